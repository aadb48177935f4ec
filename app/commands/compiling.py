"""Tells the user when a command is slow because the engine is being compiled."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_FIRST_SECONDS, _EVERY_SECONDS = 1.0, 15.0


@contextmanager
def announced() -> Iterator[None]:
    """Loading from the cache is not announced, nor is a compilation that is over at once."""
    from numba.core import event

    class Announcer(event.Listener):
        depth, began, spent, due = 0, 0.0, 0.0, _FIRST_SECONDS

        def on_start(self, _: object) -> None:
            if not self.depth:
                self.began = time.monotonic()
            self.depth += 1

        def on_end(self, _: object) -> None:
            self.depth -= 1
            spent = self.spent + time.monotonic() - self.began
            if spent >= self.due:
                if self.due == _FIRST_SECONDS:
                    print("Compiling the engine. This is done once, and takes a minute or two.", file=sys.stderr)
                else:
                    print(f"Still compiling, after {spent:.0f} s.", file=sys.stderr)
                self.due = spent + _EVERY_SECONDS
            if not self.depth:
                self.spent = spent

    with event.install_listener("numba:compile", Announcer()):
        yield
