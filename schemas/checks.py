"""A pre-deal check's request and its reply. Amounts are in the base currency."""

from datetime import date, datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from xvamon.schemas.events import NettingSet, Trade
from xvamon.schemas.fields import SCHEMA_VERSION, Name, SchemaVersion

MAX_TRADES = 500

Decision = Literal["approve", "warn", "reject"]


class CheckRequest(
    Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="type", tag="check_request"
):
    """Trade events to judge together, as one deal. Nothing is booked."""

    trades: Annotated[list[Trade], Meta(min_length=1, max_length=MAX_TRADES)]
    id: Name | None = None
    """Repeated in the reply."""
    netting_sets: Annotated[list[NettingSet], Meta(max_length=MAX_TRADES)] = []
    """Declarations that would be sent with the trades, as for a new client."""
    largest_size: bool = True
    """Whether to search for the largest size that fits, which takes further valuations."""
    schema_version: SchemaVersion = SCHEMA_VERSION


class Totals(Struct, frozen=True, kw_only=True):
    """Of one netting set, or of several summed date by date."""

    cva: float
    peak_pfe: float
    npv: float


class NettingSetEffect(Struct, frozen=True, kw_only=True):
    """What the deal does to one netting set. `book_version` is the one that its exposures will have once booked."""

    netting_set: str
    counterparty: str
    before: Totals
    after: Totals
    book_version: str


class Headroom(Struct, frozen=True, kw_only=True):
    """One limit that the deal touches. `headroom` is `amount` less `after`, and `utilisation` is their ratio."""

    limit: str
    metric: str
    netting_set: str | None = None
    counterparty: str | None = None
    group: str | None = None
    amount: float
    before: float
    after: float
    headroom: float
    utilisation: float
    decision: Decision


class LargestSize(Struct, frozen=True, kw_only=True):
    """The largest multiple of the deal that no limit rejects."""

    scale: float
    """1 is the deal as it was proposed."""
    limit: str | None
    """The limit that rejects a little more. With none, `scale` is only where the search stopped."""
    sizes: dict[str, float]
    """By trade: its notional, bought amount or quantity at that scale."""


class CheckReply(Struct, frozen=True, kw_only=True, tag_field="type", tag="check"):
    """The answer to a pre-deal check. A request that cannot be valued is rejected, with null for every figure."""

    id: str | None = None
    decision: Decision
    reasons: list[str]
    """Why the decision is not `approve`, the gravest first."""
    before: Totals | None = None
    """Over the netting sets that the deal touches."""
    after: Totals | None = None
    incremental: Totals | None = None
    netting_sets: list[NettingSetEffect] = []
    limits: list[Headroom] = []
    """The most used first."""
    largest_size: LargestSize | None = None
    problems: list[str] = []
    """What makes the figures doubtful. With any, the decision is not `approve`."""
    ts: datetime | None = None
    """Of the newest quote."""
    valuation_date: date | None = None
    currency: str | None = None
    snapshot: str | None = None
    schema_version: int = SCHEMA_VERSION
