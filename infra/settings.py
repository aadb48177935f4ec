"""Where PostgreSQL is, and where HTTP is served."""

from typing import Annotated

from msgspec import Meta, Struct


class DatabaseSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[database]` table."""

    url: Annotated[str, Meta(min_length=1)] = "postgresql://127.0.0.1:5432/xvamon"
    """A libpq URL. One database serves one set of topics."""
    history_interval: Annotated[float, Meta(ge=0.001, le=1e9)] = 60.0
    """Seconds of market time for which a netting set's history keeps one row."""
    history_detail_days: Annotated[float, Meta(gt=0, le=1e6)] = 2.0
    """Older history is thinned to the last row of each day."""
    retention_days: Annotated[float, Meta(gt=0, le=1e6)] = 400.0
    """Older history and dead letters are deleted. Breaches are kept."""
    max_refused_ticks: Annotated[int, Meta(ge=1, le=10**9)] = 100_000
    """Dead letters from the tick topic that are kept once they have been published."""

    def __rich_repr__(self) -> list[tuple[str, object]]:
        return []

    def __repr__(self) -> str:
        return "DatabaseSettings(...)"  # the URL may hold a password


class HttpSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[http]` table."""

    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 6066
