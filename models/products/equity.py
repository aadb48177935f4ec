"""Equity options."""

from xvamon.models.products.claims import Claim, exchange, payments
from xvamon.models.products.context import Context
from xvamon.schemas.products import EquityOption


def equity_option_claims(option: EquityOption, context: Context) -> list[Claim]:
    day = context.days_to(option.expiry)
    if day <= 0:
        return []
    if option.name not in context.equity_currencies:
        raise LookupError(f"no quote EQ/{option.name}/<ccy>")
    shares = payments(f"EQ:{option.name}", option.quantity, day)
    strike = payments(context.equity_currencies[option.name], option.quantity * option.strike, day)
    return exchange(shares, strike, option.right == "call", option.position)
