"""Breaches and dead letters, and the union of everything that the monitor publishes."""

from datetime import date, datetime
from typing import Literal

from msgspec import Struct

from xvamon.schemas.fields import SCHEMA_VERSION
from xvamon.schemas.risk import Exposure, Sensitivities

Status = Literal["warning", "breached", "cleared"]


class Breach(Struct, frozen=True, kw_only=True, tag_field="type", tag="breach"):
    """One change of a limit's status. `sequence` counts that limit's changes from 1."""

    id: str
    limit: str
    sequence: int
    status: Status
    previous: Status
    value: float
    amount: float
    utilisation: float
    metric: str
    netting_set: str | None
    counterparty: str | None
    ts: datetime
    valuation_date: date
    currency: str
    snapshot: str
    book_versions: dict[str, str]
    """The version of each netting set in the figure."""
    problems: list[str]
    schema_version: int = SCHEMA_VERSION


class DeadLetter(Struct, frozen=True, kw_only=True, tag_field="type", tag="dead_letter"):
    """A refused message. `source` is its place: file and line, or topic, partition and offset."""

    reason: str
    original: str
    source: str = ""
    ts: datetime | None = None
    schema_version: int = SCHEMA_VERSION


Result = Exposure | Sensitivities | Breach | DeadLetter
