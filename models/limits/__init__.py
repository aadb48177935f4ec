"""Limits and their statuses."""
