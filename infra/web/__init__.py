"""The live page, and the routes behind it."""
