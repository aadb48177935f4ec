"""Every message type, once."""
