"""The rule by which a limit's status follows its utilisation."""

from dataclasses import dataclass

import numpy as np

from xvamon.models.arrays import Flags, Floats, Ints
from xvamon.schemas.results import Status

STATUSES: tuple[Status, ...] = ("cleared", "warning", "breached")
"""By level."""
CLEARED, WARNING, BREACHED = range(3)


@dataclass(frozen=True)
class Thresholds:
    """The utilisations at which limits change level. Every array is (limits,)."""

    warn_at: Floats
    """Infinite for a limit that gives no warning."""
    hysteresis: float

    def next_levels(self, levels: Ints, utilisation: Floats, partial: Flags) -> Ints:
        """max(level(u), min(present, level(u / (1 - hysteresis)))). It never falls on a partial figure."""
        held = np.where(partial, levels, np.minimum(levels, self._level(utilisation / (1 - self.hysteresis))))
        return np.maximum(self._level(utilisation), held)

    def margin(self, levels: Ints, utilisation: Floats) -> Floats:
        """The distance in utilisation to the nearest threshold that would change the level."""
        above = np.choose(levels, [np.minimum(self.warn_at, 1.0), 1.0, np.inf])
        below = np.choose(levels, [-np.inf, self.warn_at, 1.0]) * (1 - self.hysteresis)
        return np.maximum(np.fmin(above - utilisation, utilisation - below), 0.0)

    def _level(self, utilisation: Floats) -> Ints:
        return np.where(utilisation > 1, BREACHED, np.where(utilisation >= self.warn_at, WARNING, CLEARED))
