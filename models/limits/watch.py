"""The status of every limit, and the messages that announce its changes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from xvamon.models.arrays import Flags, Floats, Ints
from xvamon.models.book import Book
from xvamon.models.figures import Figures, Source
from xvamon.models.limits.scope import owner_key
from xvamon.models.limits.status import CLEARED, STATUSES, Thresholds
from xvamon.models.limits.table import LimitTable, Reading
from xvamon.models.market.snapshot import Snapshot
from xvamon.schemas.events import Limit
from xvamon.schemas.results import Breach, Status

CROSSED = -2.0
"""The urgency of a row whose surrogate says that a status has changed. Other urgencies are margins, from 0 up."""


class Standing(NamedTuple):
    """Where a limit stands. While a member is pending it keeps its last figure, or None if it never had one."""

    limit: Limit
    status: Status
    value: float | None
    utilisation: float | None


@dataclass(frozen=True)
class Occasion:
    """What a breach message says about the moment of the change."""

    ts: datetime
    snapshot: Snapshot
    versions: Mapping[str, str]
    problems: Callable[[list[str]], list[str]]
    """Of a sum over these netting sets."""


class LimitWatch:
    """Follows the limits that one worker owns. A limit's whole state is its last message."""

    def __init__(self, book: Book, figures: Figures, hysteresis: float) -> None:
        self._book, self._figures, self._hysteresis = book, figures, hysteresis
        self._last: dict[str, Breach] = {}
        self._known: Floats = np.zeros(0)
        self._limits: list[Limit] = []
        self.arrange([], [], date.min, lambda key: False)

    def restore(self, breaches: Iterable[Breach]) -> None:
        """Replaces the state of all limits with these messages. `arrange` must follow."""
        self._last = {breach.limit: breach for breach in sorted(breaches, key=lambda breach: breach.sequence)}

    def arrange(self, limits: list[Limit], members: list[list[str]], today: date, owns: Callable[[str], bool]) -> None:
        """Starts to follow these limits. Every member must have a row in the figures."""
        known = dict(zip(self._limits, self._known.tolist(), strict=True))
        self._limits, self._known = limits, np.array([known.get(limit, np.nan) for limit in limits])
        self.table = LimitTable(limits, members, self._figures, today)
        self._thresholds = Thresholds(np.array([limit.warn_at or np.inf for limit in limits]), self._hysteresis)
        self._levels: Ints = np.array([self._level(limit.id) for limit in limits], np.int64)
        declared = self._book.netting_sets
        self._undeclared = np.array([bool(x.netting_set) and x.netting_set not in declared for x in limits], bool)
        self._deleted = [
            last
            for name, last in sorted(self._last.items())
            if last.status != "cleared" and name in self._book.limits and self._book.limits[name].deleted
            if owns(owner_key(last))
        ]

    def demand(self) -> tuple[Flags, Floats]:
        """By row: whether the reference engine must answer for it, and how urgently (least first)."""
        reading = self.table.read()
        self._known = np.where(reading.pending | reading.broken | self._undeclared, self._known, reading.value)
        utilisation, bound = reading.value / self.table.amount, reading.bound / self.table.amount
        # The next level never falls as utilisation rises, so the two ends of the interval settle all of it.
        doubtful = self._changes(reading, utilisation - bound) | self._changes(reading, utilisation + bound)
        doubtful &= ~reading.pending
        margin = self._thresholds.margin(self._levels, utilisation)
        urgency = np.where(self._changes(reading, utilisation) & ~reading.pending, CROSSED, margin)
        in_doubt = self.table.least_by_row(np.where(doubtful, 0.0, np.inf)) == 0
        return in_doubt & (self._figures.source == Source.SURROGATE), self.table.least_by_row(urgency)

    def settle(self, occasion: Occasion) -> list[Breach]:
        """Changes the statuses that the reference engine has confirmed, and returns their messages."""
        reading = self.table.read()
        levels = self._next_levels(reading, reading.value / self.table.amount)
        changed = np.flatnonzero((levels != self._levels) & reading.confirmed)
        breaches = [self._announce(i, STATUSES[levels[i]], float(reading.value[i]), occasion) for i in changed.tolist()]
        breaches += [_withdraw(last, occasion) for last in self._deleted]
        self._levels[changed], self._deleted = levels[changed], []
        self._last.update((breach.limit, breach) for breach in breaches)
        return breaches

    def standings(self) -> list[Standing]:
        unknown = np.isnan(self._known).tolist()
        columns = self._limits, self._levels.tolist(), self._known.tolist(), self.table.amount.tolist(), unknown
        return [
            Standing(limit, STATUSES[level], *((None, None) if hidden else (value, value / amount)))
            for limit, level, value, amount, hidden in zip(*columns, strict=True)
        ]

    def _level(self, limit: str) -> int:
        return STATUSES.index(self._last[limit].status) if limit in self._last else CLEARED

    def _next_levels(self, reading: Reading, utilisation: Floats) -> Ints:
        return self._thresholds.next_levels(self._levels, utilisation, reading.partial | self._undeclared)

    def _changes(self, reading: Reading, utilisation: Floats) -> Flags:
        return self._next_levels(reading, utilisation) != self._levels

    def _announce(self, index: int, status: Status, value: float, occasion: Occasion) -> Breach:
        limit, members, amount = self.table.limits[index], self.table.members[index], float(self.table.amount[index])
        last = self._last.get(limit.id)
        sequence = last.sequence + 1 if last else 1
        problems = occasion.problems(members)
        if not members:
            gone = f"netting set {limit.netting_set} was deleted"
            problems.append(gone if limit.netting_set else f"{limit.counterparty} has no netting set")
        if not self.table.band_has_dates[index]:
            problems.append("no profile date lies in the limit's band, so the nearest dates stand in")
        return Breach(
            id=_breach_id(limit.id, sequence),
            limit=limit.id,
            sequence=sequence,
            status=status,
            previous=last.status if last else "cleared",
            value=value,
            amount=amount,
            utilisation=value / amount,
            metric=str(limit.metric),
            netting_set=limit.netting_set,
            counterparty=limit.counterparty or self._book.netting_sets[owner_key(limit)].counterparty,
            ts=occasion.ts,
            valuation_date=occasion.snapshot.date,
            currency=occasion.snapshot.base,
            snapshot=occasion.snapshot.id,
            book_versions={name: occasion.versions[name] for name in members},
            problems=problems,
        )


def _withdraw(last: Breach, occasion: Occasion) -> Breach:
    """Closes the open warning or breach of a deleted limit, which no longer measures anything."""
    return replace(
        last,
        id=_breach_id(last.limit, last.sequence + 1),
        sequence=last.sequence + 1,
        status="cleared",
        previous=last.status,
        value=0.0,
        utilisation=0.0,
        ts=occasion.ts,
        valuation_date=occasion.snapshot.date,
        snapshot=occasion.snapshot.id,
        book_versions={},
        problems=[f"limit {last.limit} was deleted"],
    )


def _breach_id(limit: str, sequence: int) -> str:
    return f"{limit}:{sequence}"
