"""Holds surrogates to their bounds, whenever the reference engine values what one of them has answered for."""

from typing import NamedTuple

import numpy as np

from xvamon.models.figures import Figures, Source
from xvamon.models.heston.school import School
from xvamon.models.positions import Position
from xvamon.models.surrogates.fleet import Audit, Fleet


class Claimed(NamedTuple):
    """What a surrogate said."""

    cva: float
    cva_bound: float
    peak_pfe: float
    peak_pfe_bound: float


class Auditor:
    def __init__(self, figures: Figures, fleet: Fleet, school: School) -> None:
        self._figures, self._fleet, self._school = figures, fleet, school
        self._turn = 0

    def next_row(self) -> int | None:
        """One that a surrogate answers for: by turns, the most strained and the next in line."""
        rows = np.flatnonzero(self._figures.source == Source.SURROGATE)
        if not len(rows):
            return None
        self._turn += 1
        strained = self._fleet.bank.entries["strain"][rows].argmax()
        return int(rows[strained if self._turn % 2 else self._turn // 2 % len(rows)])

    def claimed(self, row: int) -> Claimed | None:
        f = self._figures
        columns = f.cva, f.cva_bound, f.peak_pfe, f.peak_bound
        return Claimed(*(float(column[row]) for column in columns)) if f.source[row] == Source.SURROGATE else None

    def record(self, position: Position, snapshot_id: str, claimed: Claimed, cva: float, peak_pfe: float) -> bool:
        """Notes the errors against these true figures, and returns whether they are within the bounds."""
        served = self._fleet.bank.served.get(position.row)
        kind = "anchor" if served and not served.surrogate.curvature.network else "network"
        by_cva = cva, claimed.cva - cva, claimed.cva_bound
        by_pfe = peak_pfe, claimed.peak_pfe - peak_pfe, claimed.peak_pfe_bound
        audit = Audit(position.portfolio.id, snapshot_id, kind, *by_cva, *by_pfe)
        if served:
            self._fleet.record(audit)
        else:
            self._fleet.audits.append(audit)
            if audit.excess > 1 and position.plan and position.plan.simulated:
                self._school.shun(position.plan.simulated)
        return audit.excess <= 1
