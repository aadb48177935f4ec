"""Quotes in, immutable market snapshots out."""
