"""Limits: what each one measures, and when its status changes."""
