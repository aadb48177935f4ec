"""What a limit covers: which netting sets, which dates, and which worker answers for it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date

import numpy as np

from xvamon.models.arrays import Flags, Ints
from xvamon.models.market.conventions import add_tenor
from xvamon.schemas.events import Limit
from xvamon.schemas.keys import MAX_TENOR_YEARS
from xvamon.schemas.results import Breach

_DAYS = {"D": 1.0, "W": 7.0, "M": 365.25 / 12, "Y": 365.25}


def check_limit(limit: Limit) -> None:
    """Raises ValueError for a band that cannot mean anything."""
    if limit.deleted:
        return
    lengths = [int(tenor[:-1]) * _DAYS[tenor[-1]] for tenor in (limit.from_tenor, limit.to_tenor) if tenor]
    if lengths and limit.metric != "pfe":
        raise ValueError(f"limit {limit.id}: from and to apply to pfe only, not to {limit.metric}")
    if max(lengths, default=0) > MAX_TENOR_YEARS * _DAYS["Y"]:
        raise ValueError(f"limit {limit.id}: from and to are at most {MAX_TENOR_YEARS}Y")
    if lengths != sorted(lengths):
        raise ValueError(f"limit {limit.id}: from {limit.from_tenor} is after to {limit.to_tenor}")


def owner_key(limit: Limit | Breach) -> str:
    """The key whose owner checks the limit: the name of its netting set, its counterparty or its group."""
    return limit.netting_set or limit.counterparty or limit.group or ""


def members(limits: Iterable[Limit], counterparties: Mapping[str, str]) -> list[list[str]]:
    """The netting sets that each limit sums. `counterparties` has every declared netting set."""
    by_counterparty = defaultdict(list)
    for netting_set, counterparty in counterparties.items():
        by_counterparty[counterparty].append(netting_set)
    return [
        by_counterparty[limit.counterparty]
        if limit.counterparty
        else [name for name in [owner_key(limit)] if name in counterparties]
        for limit in limits
    ]


def band(start: str | None, end: str | None, today: date, days: Ints) -> tuple[Flags, bool]:
    """Which of the profile's `days` a band reads, ends included, and whether they lie inside it.

    A band that holds no date reads the dates on either side of it, so that it is never silently zero.
    """
    day = today.toordinal()
    first = add_tenor(day, start) - day if start else 0
    last = add_tenor(day, end) - day if end else np.inf
    read = (days >= first) & (days <= last)
    if inside := bool(read.any()):
        return read, inside
    after = int(np.searchsorted(days, first))
    read[max(after - 1, 0) : after + 1] = True
    return read, inside
