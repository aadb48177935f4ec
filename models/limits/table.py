"""Limits laid out as arrays over the rows of the figures, so that all are measured in one pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.sparse import csr_array

from xvamon.models.arrays import Flags, Floats, Ints
from xvamon.models.figures import Figures, Source
from xvamon.models.limits.scope import band
from xvamon.schemas.events import Limit


@dataclass(frozen=True)
class Reading:
    """Every limit's figure at one moment. Each array is (limits,)."""

    value: Floats
    bound: Floats
    """The sum of the members' error bounds."""
    partial: Flags
    pending: Flags
    """A member's figure is out of date."""
    broken: Flags
    """A member's figure is not a number. The value is then given as zero, and as partial."""
    confirmed: Flags
    """The reference engine gave every member's figure on the current snapshot."""


class LimitTable:
    """Fixed limits and members on one valuation date. A change to any of them needs a new table."""

    def __init__(self, limits: Sequence[Limit], members: Sequence[list[str]], figures: Figures, today: date) -> None:
        self.limits, self.members = limits, members
        self.amount = np.array([limit.amount for limit in limits], float)
        self._figures = figures
        self._is_pfe = np.array([limit.metric == "pfe" for limit in limits], bool)

        # One entry per membership. Members stay in order of id, so a sum does not depend on the rows they were given.
        counts = np.array([len(names) for names in members], np.int64)
        self._row = np.array([figures.rows[name] for names in members for name in names], np.int64)
        self._limit = np.repeat(np.arange(len(limits)), counts)
        self._starts = np.concatenate([[0], np.cumsum(counts)])
        shape = len(limits), len(figures.source)
        self._sum = csr_array((np.ones(len(self._row)), self._row, self._starts), shape)

        tenors = [(limit.from_tenor, limit.to_tenor) for limit in limits]
        bands = {pair: band(*pair, today, figures.days) for pair in set(tenors)}
        self._band = np.array([bands[pair][0] for pair in tenors], float).reshape(len(limits), len(figures.days))
        self.band_has_dates = [bands[pair][1] for pair in tenors]

    def read(self) -> Reading:
        """PFE is max over the band's dates of Σ members' pfe(t); CVA is Σ members' cva."""
        f = self._figures
        cva, cva_bound = self._sum @ f.cva, self._sum @ f.cva_bound
        flags = f.unpriced, f.partial, f.source == Source.PENDING, f.source != Source.REFERENCE
        unpriced, partial, pending, unconfirmed = (self._sum @ flag > 0 for flag in flags)
        pfe, highest = ((self._sum @ p * self._band).max(axis=1, initial=0.0) for p in (f.pfe, f.pfe + f.pfe_bound))
        value, pfe_bound = np.where(self._is_pfe, pfe, cva), highest - pfe
        broken = ~np.isfinite(value)
        return Reading(
            value=np.where(broken, 0.0, value),
            bound=np.nan_to_num(np.where(self._is_pfe, pfe_bound, cva_bound), nan=np.inf) + np.where(broken, np.inf, 0),
            partial=np.where(self._is_pfe, unpriced, partial) | broken,  # PFE needs no credit curve
            pending=pending,
            broken=broken,
            confirmed=~unconfirmed,
        )

    def least_by_row(self, by_limit: Floats) -> Floats:
        """For each row, the least value among the limits that it counts towards; infinite if there are none."""
        least = np.full(len(self._figures.source), np.inf)
        np.minimum.at(least, self._row, by_limit[self._limit])
        return least

    def fellows(self, row: int) -> Ints:
        """The rows that share a limit with this one, with repeats."""
        limits = self._limit[self._row == row]
        return np.concatenate([[row], *(self._row[self._starts[i] : self._starts[i + 1]] for i in limits)])
