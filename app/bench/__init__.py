"""The load test behind `xvamon bench`."""
