"""Interest-rate swaps and European swaptions."""

import numpy as np

from xvamon.models.market import conventions as dates
from xvamon.models.products.claims import AMOUNT, Claim, Flows, RateOption, position_sign
from xvamon.models.products.context import Context
from xvamon.models.products.legs import fixed_leg, floating_leg, unpaid
from xvamon.schemas.products import Swap, Swaption


def swap_flows(swap: Swap, context: Context) -> list[Flows]:
    index = context.conventions.index(swap.index)
    start, maturity = swap.start.toordinal(), swap.maturity.toordinal()
    lag = index.payment_lag if swap.payment_lag is None else swap.payment_lag
    fixed_dates = dates.schedule(index, start, maturity, swap.fixed_frequency or index.fixed_frequency)
    float_dates = dates.schedule(index, start, maturity, swap.float_frequency or index.float_frequency)
    count = len(fixed_dates) - 1
    if swap.notionals and len(swap.notionals) != count:
        raise ValueError(f"notionals has {len(swap.notionals)} entries for {count} fixed periods")
    received = np.full(count, swap.notionals or swap.notional, float) * (1 if swap.direction == "pay_fixed" else -1)

    fixed, floating = (unpaid(context, d, index.calendar, lag) for d in (fixed_dates, float_dates))
    # A floating period takes the notional of the fixed period in which it starts.
    on_floating = received[fixed_dates[1:-1].searchsorted(floating.starts, side="right")]
    coupons = -swap.fixed_rate * received[count - len(fixed.paid) :]
    return [
        fixed_leg(context, index.currency, fixed, swap.fixed_day_count or index.fixed_day_count, coupons),
        *floating_leg(context, index, floating, on_floating, swap.spread, index.float_day_count),
    ]


def swaption_claims(swaption: Swaption, context: Context) -> list[Claim]:
    expiry, physical = context.days_to(swaption.expiry), swaption.settlement == "physical"
    if expiry <= 0 and (not physical or swaption.exercised is False):
        return []
    underlying, sign = swap_flows(swaption.swap, context), position_sign(swaption.position)
    if not any(len(flows.rows) for flows in underlying):
        return []
    if expiry <= 0 and swaption.exercised:
        for flows in underlying:
            flows.rows[:, AMOUNT] *= sign
        return list(underlying)
    if expiry < 0:
        context.doubts.append(
            f"expired on {swaption.expiry} with no `exercised` field: taken as exercised if it is in the money now"
        )
    return [RateOption(tuple(underlying), max(expiry, 0), physical, sign)]
