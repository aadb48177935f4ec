"""What a user can choose about a running worker."""

from typing import Annotated

from msgspec import Meta, Struct

Seconds = Annotated[float, Meta(gt=0, le=1e10)]


class WorkerSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[worker]` table."""

    max_lag_seconds: Annotated[float, Meta(ge=1, le=1e10)] = 5.0
    """A worker that is further behind its input is not ready, and changes no status until it has caught up."""
    future_tolerance_seconds: Seconds = 300.0
    """A tick stamped further ahead of the clock is refused."""
    checkpoint_seconds: Seconds = 5.0
    """How often the latest quotes are stored. A worker that starts reads the ticks since then."""
    core: Annotated[int, Meta(ge=0)] | None = None
    """The core that the interpreter's threads keep to, on Linux. Each worker on a machine needs its own."""
    watchdog_seconds: Annotated[float, Meta(ge=1, le=1e6)] = 180.0
    """A worker whose event loop or computation is stuck for this long exits."""
