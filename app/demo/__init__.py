"""The demo: the local stack, one worker and the simulator, with a live view of the limits."""
