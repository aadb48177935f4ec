"""Fast stand-ins for the reference engine, one per netting set."""
