"""Looks for what would stop a worker or the demo, and changes nothing: the work of `xvamon doctor`."""
