"""What an operator can choose about alerts."""

from typing import Annotated, Any

from msgspec import Meta, Struct

Seconds = Annotated[float, Meta(gt=0, le=1e9)]


class AlertSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[alerts]` table."""

    subscriptions: dict[str, dict[str, Any]] = {}
    """By name. Only a worker reads further, so no other command needs their secrets."""
    defaults: dict[str, dict[str, Any]] = {}
    """By channel, the keys that its subscriptions share."""
    allowed_hosts: tuple[str, ...] = ()
    escalate_after_seconds: Seconds = 900.0
    timeout_seconds: Annotated[float, Meta(gt=0, le=600)] = 10.0
    first_retry_seconds: Seconds = 1.0
    longest_retry_seconds: Seconds = 300.0
    give_up_after_seconds: Seconds = 259_200.0
    max_limit_series: Annotated[int, Meta(ge=0)] = 5000

    def __rich_repr__(self) -> list[tuple[str, object]]:
        return []

    def __repr__(self) -> str:
        return "AlertSettings(...)"  # subscriptions hold secrets
