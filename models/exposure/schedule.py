"""From claims to the engine's arrays: flows are netted per currency, and options kept as groups of their own."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xvamon.models.arrays import Floats, Ints
from xvamon.models.exposure import layout
from xvamon.models.exposure.layout import Records, Schedule
from xvamon.models.exposure.model import Scope
from xvamon.models.market.conventions import Conventions
from xvamon.models.products.claims import AMOUNT, END, FIXES, PAY, POWER, START, Claim, Exchange, Flows, RateOption

_CURVE, _GROUP, _OWNER = 6, 7, 8
_DECADE = 3660
"""Horizons are rounded up to this, so that many netting sets share one model."""
_MONTH = 31


class _Group(NamedTuple):
    kind: int
    asset: str
    sign: float = 1.0
    expiry: int = 0


class Gathered(NamedTuple):
    """Every flow before netting: the columns of `Flows.rows`, then its curve, its group and its claim's number."""

    scope: Scope
    groups: list[_Group]
    rows: Floats
    compounded: list[bool]
    """By curve."""

    @property
    def last_payment(self) -> int:
        return int(self.rows[:, PAY].max())

    @property
    def owners(self) -> tuple[Ints, Ints]:
        """Each row's group and claim."""
        return self.rows[:, _GROUP].astype(np.int64), self.rows[:, _OWNER].astype(np.int64)


def gather(claims: Sequence[Claim], base: str, conventions: Conventions) -> Gathered:
    plain: defaultdict[str, list[tuple[Flows, int]]] = defaultdict(list)
    options: list[tuple[_Group, list[tuple[Flows, int]]]] = []
    for owner, claim in enumerate(claims):
        if isinstance(claim, RateOption):
            kind = layout.PHYSICAL_SWAPTION if claim.physical else layout.CASH_SWAPTION
            group = _Group(kind, claim.underlying[0].asset, claim.sign, claim.expiry)
            options.append((group, [(flows, owner) for flows in claim.underlying]))
        elif isinstance(claim, Exchange):
            legs = claim.receive.rows[0], claim.pay.rows[0]
            expiry = int(min(leg[END] if leg[POWER] and leg[END] < leg[PAY] else leg[PAY] for leg in legs))
            for kind, leg in (layout.RECEIVED, claim.receive), (layout.PAID, claim.pay):
                options.append((_Group(kind, leg.asset, claim.sign, expiry), [(leg, owner)]))
        else:
            plain[claim.asset].append((claim, owner))
    members = [(_Group(layout.LINEAR, asset), plain[asset]) for asset in sorted(plain)] + options
    parts = [(flows, g, owner) for g, (_, held) in enumerate(members) for flows, owner in held]

    assets = sorted({group.asset for group, _ in members} - {base})
    shares = tuple(a for a in assets if a.startswith("EQ:"))
    currencies = (base, *(a for a in assets if a not in shares))
    overnight = [conventions.overnight(c).name for c in currencies]
    others = sorted({flows.index for flows, _, _ in parts if flows.index}.difference(overnight))
    curve = {name: k for k, name in enumerate([*overnight, *shares, *others])}
    labels = [(curve[flows.index] if flows.index else 0, g, owner) for flows, g, owner in parts]
    rows = np.hstack(
        [
            np.concatenate([flows.rows for flows, _, _ in parts]),
            np.repeat(labels, [len(p[0].rows) for p in parts], axis=0),
        ]
    )
    rows[rows[:, POWER] == 0, _CURVE] = 0
    horizon = -(-int(rows[:, [PAY, END]].max() + 400) // _DECADE) * _DECADE
    compounded = [name not in shares and conventions.index(name).overnight for name in curve]
    return Gathered(
        Scope(currencies, shares, (*overnight, *others), horizon), [g for g, _ in members], rows, compounded
    )


def flow_records(rows: Floats, compounded: list[bool]) -> Records:
    """The rows as the engine reads them, but for the fixing."""
    flows = np.zeros(len(rows), layout.FLOW)
    for name, column in zip(("amount", "pay", "start", "end", "power"), (AMOUNT, PAY, START, END, POWER), strict=True):
        flows[name] = rows[:, column]
    flows["curve"] = rows[:, _CURVE]
    flows["compounded"] = np.array(compounded)[flows["curve"]]
    return flows


def schedule_of(gathered: Gathered, look_days: Ints) -> Schedule:
    """`look_days` is (dates, 1 or 2): each date and, with collateral, its margin date."""
    rows = _netted(gathered.rows)
    group_of = rows[:, _GROUP].astype(np.int64)
    groups = np.zeros(len(gathered.groups), layout.GROUP)
    assets = gathered.scope.currencies + gathered.scope.shares
    groups["kind"], groups["sign"] = [g.kind for g in gathered.groups], [g.sign for g in gathered.groups]
    groups["asset"] = [assets.index(g.asset) for g in gathered.groups]
    groups["slot"] = -1
    groups["first"] = group_of.searchsorted(np.arange(len(groups)))
    groups["stop"] = np.append(groups["first"][1:], len(rows))
    groups["last_day"] = rows[groups["stop"] - 1, PAY]

    floating, fixes = rows[:, POWER] != 0, rows[:, FIXES].astype(np.int64)
    groups["longest_period"] = np.maximum.reduceat(np.where(floating, rows[:, PAY] - fixes, 0), groups["first"])
    for g in np.flatnonzero(groups["kind"] == layout.LINEAR):
        chosen = floating & (group_of == g)
        fixes[chosen] = _pooled(fixes[chosen], np.unique(look_days))
    expiries = [g.expiry for g in gathered.groups]
    times = np.unique(np.concatenate([look_days.ravel(), expiries, fixes[floating]]))
    groups["expiry"] = times.searchsorted(expiries)
    flows = flow_records(rows, gathered.compounded)
    flows["fixes"] = np.where(floating, times.searchsorted(fixes), len(times))
    return Schedule(flows, groups, times, times.searchsorted(look_days))


def _netted(rows: Floats) -> Floats:
    """Sorted by group and payment, with flows that differ only in amount added up."""
    keys = rows[:, [FIXES, POWER, _CURVE, END, START, PAY, _GROUP]]
    order = np.lexsort((rows[:, AMOUNT], *keys.T))
    keys = keys[order]
    firsts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
    netted = rows[order[firsts]]
    netted[:, AMOUNT] = np.add.reduceat(rows[order, AMOUNT], firsts)
    return netted


def _pooled(fixes: Ints, look_days: Ints) -> Ints:
    """Moves fixing days that lie within a month of each other to their mean, never across a day that is looked at.

    A coupon's value today and its fixing's covariance with later dates barely change, and the cost of a date stops
    growing with the number of trades.
    """
    days, inverse = np.unique(fixes, return_inverse=True)
    cell = look_days.searchsorted(days, side="right") - 1
    width = np.minimum(np.append(np.diff(look_days), 3 * _MONTH)[cell] // 3 + 1, _MONTH)
    _, pool = np.unique(look_days[cell] + (days - look_days[cell]) // width * width, return_inverse=True)
    return np.rint(np.bincount(pool, days) / np.bincount(pool)).astype(np.int64)[pool][inverse]


def most_variables(book: Schedule, scope: Scope) -> int:
    """An upper bound on one date's variables, the bank account included."""
    groups, looks = book.groups, book.looks.shape[1]
    legs = groups[groups["kind"] >= layout.RECEIVED]
    running = (book.flows["fixes"][legs["first"]] < book.looks[..., None]) & (
        book.times[book.looks][..., None] < legs["last_day"]
    )
    swaptions = groups[groups["kind"] == layout.PHYSICAL_SWAPTION]
    exercised = (swaptions["expiry"] <= book.looks[:, :1]) & (book.times[book.looks[:, -1:]] < swaptions["last_day"])
    varying = running.sum(axis=(1, 2)) + (1 + looks) * exercised.sum(axis=1)
    return int(looks * (3 * len(scope.currencies) + len(scope.shares) - 1) + varying.max() + 1)
