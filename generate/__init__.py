"""Builds the files that are committed but not written by hand. `python -m generate` rewrites them."""
