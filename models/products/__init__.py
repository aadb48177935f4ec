"""Trades resolved into the cash flows and options that the engine values."""
