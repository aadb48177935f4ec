"""Lets a pre-deal check, which someone is waiting for, have the interpreter to itself for a moment."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

LONGEST = 0.04
"""Seconds from a check's start, after which it shares the interpreter with the ticks."""
SHARE, MOST_SAVED = 0.25, 0.25
"""However many checks come, they hold ticks up for this share of the time, of which so many seconds can be saved up."""


class RightOfWay:
    def __init__(self) -> None:
        self._clear = asyncio.Event()
        self._until = 0.0
        self._saved, self._counted = MOST_SAVED, time.monotonic()

    @contextmanager
    def taken(self) -> Iterator[None]:
        self._clear.clear()
        self._until = time.monotonic() + LONGEST
        try:
            yield
        finally:
            self._until = 0.0
            self._clear.set()

    async def give(self) -> None:
        """Waits for the check under way, if there is one and its time is not up."""
        now = time.monotonic()
        self._saved, self._counted = min(self._saved + SHARE * (now - self._counted), MOST_SAVED), now
        if (seconds := min(self._until - now, self._saved)) > 0:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._clear.wait(), seconds)
            self._saved -= time.monotonic() - now
