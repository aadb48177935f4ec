"""Plans for netting sets that differ by a few trades. Resolving trades is most of a plan's cost, so it is kept."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from xvamon.models.arrays import Ints
from xvamon.models.exposure.plan import Plan, Resolved, plan_of, resolve_portfolio
from xvamon.models.market.conventions import Conventions
from xvamon.models.market.snapshot import Snapshot
from xvamon.models.portfolio import Portfolio
from xvamon.models.products.context import Context
from xvamon.models.products.resolve import prepare
from xvamon.schemas.products import Product

TRADES_KEPT = 8192


class Planner:
    def __init__(self, conventions: Conventions) -> None:
        self._conventions = conventions
        self._facts: tuple[object, ...] = ()
        self._prepare: Callable[[Product], Any]  # what it gives is only ever passed to `resolve`

    def plan(self, portfolio: Portfolio, snapshot: Snapshot, days: Ints) -> Plan:
        """The same as `plan_of` gives."""
        return plan_of(self._prepared(portfolio, snapshot), snapshot, self._conventions, days)

    def resolve(self, portfolio: Portfolio, snapshot: Snapshot) -> Resolved:
        return resolve_portfolio(self._prepared(portfolio, snapshot), snapshot, self._conventions)

    def _prepared(self, portfolio: Portfolio, snapshot: Snapshot) -> Portfolio:
        facts = snapshot.date.toordinal(), snapshot.fixings, snapshot.equity_currencies
        if facts != self._facts:
            self._prepare = lru_cache(TRADES_KEPT)(partial(prepare, context=Context(self._conventions, *facts)))
        self._facts = facts
        return replace(portfolio, trades={name: self._prepare(product) for name, product in portfolio.trades.items()})
