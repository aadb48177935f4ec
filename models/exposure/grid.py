"""The dates of a profile. They depend on no trade, so that netting sets add up date by date."""

from datetime import date
from functools import lru_cache

import numpy as np

from xvamon.models.arrays import Ints
from xvamon.models.market.conventions import add_tenor

_MONTHS = (*range(1, 12), *range(12, 240, 3), *range(240, 360, 6), *range(360, 600, 12), *range(600, 1201, 60))


@lru_cache(maxsize=8)
def profile_days(today: date, chosen: tuple[date, ...] = ()) -> Ints:
    """Days from today, starting at 0: the chosen dates that lie ahead, or else the default grid."""
    start = today.toordinal()
    ahead = [d.toordinal() for d in chosen] or [start + 7, start + 14, *(add_tenor(start, f"{m}M") for m in _MONTHS)]
    days = np.unique(np.maximum(np.array([start, *ahead]) - start, 0))
    days.flags.writeable = False
    return days
