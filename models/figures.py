"""Every netting set's current figures as arrays, so that a snapshot's limits are checked in one pass."""

from enum import IntEnum

import numpy as np

from xvamon.models.arrays import Flags, Floats, Ints
from xvamon.models.compiled import inner


class Source(IntEnum):
    """Where a row's figures come from."""

    PENDING = 0
    """The row is out of date, and only the reference engine can renew it."""
    SURROGATE = 1
    REFERENCE = 2


@inner
def _weigh(out: Floats, profiles: Floats, rows: Ints, weights: Floats, party: Ints) -> None:
    for k in range(len(rows)):
        profile, weight, total = profiles[rows[k]], weights[party[k]], 0.0
        for date in range(len(profile)):
            total += profile[date] * weight[date]
        out[rows[k]] = total


@inner
def _peaks(out: Floats, pfe: Floats, bounds: Floats, rows: Ints, bands: Flags) -> None:
    """No PFE is negative, so its bits are in the same order as its value, and a maximum of integers vectorises."""
    for k in range(len(rows)):
        profile, bound, band = pfe[rows[k]], bounds[rows[k]], bands[k]
        peak = highest = np.int64(0)
        for date in range(len(profile)):
            size, read = abs(profile[date]), np.int64(band[date])
            peak = max(peak, read * np.float64(size).view(np.int64))
            highest = max(highest, read * np.float64(abs(size + bound[date])).view(np.int64))
        out[0, k], out[1, k] = np.int64(peak).view(np.float64), np.int64(highest).view(np.float64)


class Figures:
    """One row per netting set. Profiles share `days` and are zero after a netting set's last flow.

    A netting set keeps its row until it is dropped. The arrays are replaced when the table grows or the date rolls,
    so read them from this object each time.
    """

    def __init__(self) -> None:
        self.rows: dict[str, int] = {}
        self._free: list[int] = []
        self.days: Ints = np.zeros(1, np.int64)
        self.epe = np.zeros((0, 1))
        self.ene = np.zeros((0, 1))
        self.pfe = np.zeros((0, 1))
        self.length = np.zeros(0, np.int64)
        """How many of the dates the published profile has."""
        self.npv = np.zeros(0)
        self.cva = np.zeros(0)
        self.at_horizon = np.zeros((0, 2))
        """The CVA of a counterparty with a firm value, with its correlations and without. Zero for any other."""
        self.dva = np.zeros(0)
        self.peak_pfe = np.zeros(0)
        self.cva_bound = np.zeros(0)
        self.peak_bound = np.zeros(0)
        self.pfe_bound = np.zeros((0, 1))
        """Bounds on a surrogate's errors. They are zero from the reference engine."""
        self.source = np.zeros(0, np.int8)
        self.behind: Ints = np.zeros(0, np.int64)
        """By how many snapshots a surrogate's figures are behind. Their bounds allow for the moves since."""
        self.unanchored = np.zeros(0, np.bool_)
        """The reference engine last ran with no derivatives, to save time, so it must run again."""
        self.fleeting = np.zeros(0, np.bool_)
        """The row never has an anchor, so any move in its market leaves it pending."""
        self.partial = np.zeros(0, np.bool_)
        """A trade or the counterparty's credit curve is left out."""
        self.unpriced = np.zeros(0, np.bool_)
        """A trade is left out, so the profiles are partial too."""
        self.problems_version = np.zeros(0, np.int64)
        """Changes whenever the row's problems do."""

    @property
    def cva_uncorrelated(self) -> Floats:
        uncorrelated: Floats = self.cva - self.at_horizon[:, 0] + self.at_horizon[:, 1]
        return uncorrelated

    def sum_up(self, rows: Ints, party: Ints, weights: Floats, own_weights: Floats) -> None:
        """From the profiles. `party` is each row's place in `weights`. A row that is behind needs only its CVA."""
        _weigh(self.cva, self.epe, rows, weights, party)
        self.cva[rows] += self.at_horizon[rows, 0]
        rows = rows[self.behind[rows] == 0]
        _weigh(self.dva, self.ene, rows, own_weights[None], np.zeros_like(rows))
        self.peak_pfe[rows] = self.pfe[rows].max(axis=1)

    def peaks(self, rows: Ints, bands: Flags) -> Floats:
        """(2, rows): the largest PFE on each row's dates in `bands`, and the largest that its bounds allow."""
        out = np.empty((2, len(rows)))
        _peaks(out, self.pfe, self.pfe_bound, rows, bands)
        return out

    def add(self, netting_set: str) -> int:
        """The netting set's row, new if it has none."""
        if netting_set not in self.rows:
            if not self._free:
                self._grow()
            self.rows[netting_set] = self._free.pop()
        return self.rows[netting_set]

    def drop(self, netting_set: str) -> None:
        row = self.rows.pop(netting_set)
        for column in self._columns().values():
            column[row] = 0
        self._free.append(row)

    def set_days(self, days: Ints) -> None:
        """Starts the profiles afresh on other dates."""
        self.days = days
        self.epe, self.ene, self.pfe, self.pfe_bound = np.zeros((4, len(self.npv), len(days)))
        self.source[:] = Source.PENDING

    def _columns(self) -> dict[str, np.ndarray]:
        return {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray) and name != "days"}

    def _grow(self) -> None:
        size = len(self.npv)
        extra = max(16, size // 2)
        for name, column in self._columns().items():
            setattr(self, name, np.concatenate([column, np.zeros((extra, *column.shape[1:]), column.dtype)]))
        self._free = list(range(size + extra - 1, size - 1, -1))
