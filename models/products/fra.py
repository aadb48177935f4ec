"""Forward rate agreements."""

import numpy as np

from xvamon.models.market import conventions as dates
from xvamon.models.products.claims import Flows, payments
from xvamon.models.products.context import Context
from xvamon.models.products.legs import Periods, growth
from xvamon.schemas.products import Fra


def fra_flows(fra: Fra, context: Context) -> list[Flows]:
    """At the start, the payer of fixed gets N τ (L - K) / (1 + τ L) = N - N (1 + τ K) / (1 + τ L)."""
    index = context.conventions.index(fra.index)
    if index.overnight:
        raise ValueError(f"an FRA needs a term index, and {index.name} is overnight: book a swap of one period")
    boundaries = dates.schedule(index, fra.start.toordinal(), fra.maturity.toordinal(), "100Y")
    start, end = np.split(boundaries[[0, -1]], 2)
    if start[0] <= context.today:
        return []
    size = fra.notional if fra.direction == "pay_fixed" else -fra.notional
    owed = size * (1 + fra.fixed_rate * dates.year_fractions(index.float_day_count, start, end))
    return [
        payments(index.currency, size, start - context.today),
        growth(context, index, Periods(start, end, start), -owed, power=-1),
    ]
