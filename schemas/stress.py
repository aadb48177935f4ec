"""The result of one stress scenario. `before` is on today's market, and `after` on the scenario's."""

from datetime import date

from msgspec import Struct

from xvamon.schemas.checks import Totals
from xvamon.schemas.fields import SCHEMA_VERSION
from xvamon.schemas.results import Status


class StressedLimit(Struct, frozen=True, kw_only=True):
    limit: str
    metric: str
    netting_set: str | None
    counterparty: str | None
    group: str | None
    amount: float
    before: float
    after: float
    utilisation: float
    status_before: Status


class StressedNettingSet(Struct, frozen=True, kw_only=True):
    netting_set: str
    counterparty: str
    before: Totals
    after: Totals


class Stress(Struct, frozen=True, kw_only=True, tag_field="type", tag="stress"):
    """The whole book under one scenario. Limits are listed with the most used first."""

    scenario: str
    description: str
    quotes_moved: int
    before: Totals
    after: Totals
    breaches: list[StressedLimit]
    warnings: list[StressedLimit]
    netting_sets: list[StressedNettingSet]
    problems: list[str]
    valuation_date: date
    currency: str
    snapshot: str
    schema_version: int = SCHEMA_VERSION
