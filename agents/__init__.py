"""Faust agents: they take messages, call a model and publish."""
