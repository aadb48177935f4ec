"""Quotes and shortcuts that the market's tests share."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import QuantLib as ql

from xvamon.models.market.builder import MarketBuilder, rebuild
from xvamon.models.market.conventions import Conventions
from xvamon.models.market.settings import MarketSettings
from xvamon.models.market.swaps import log_discounts
from xvamon.schemas.events import Quote
from xvamon.schemas.keys import bump_size

TODAY = date(2026, 3, 2)
START = datetime(2026, 3, 2, 9, tzinfo=UTC)
SETTINGS = MarketSettings()
PAR = {"1W": 0.0192, "1M": 0.0193, "6M": 0.0198, "1Y": 0.0203, "18M": 0.0208, "2Y": 0.0212, "5Y": 0.0237}
PAR |= {"10Y": 0.0268, "20Y": 0.0293, "30Y": 0.0291}


def keyed(prefix, values, shift=0.0):
    return {f"{prefix}/{tenor}": value + shift for tenor, value in values.items()}


ESTR = keyed("PAR/EUR-ESTR", PAR)
EURIBOR = keyed("PAR/EUR-EURIBOR-6M", dict(list(PAR.items())[2:]), 0.002)
SOFR = keyed("PAR/USD-SOFR", PAR, 0.015)
CDS = keyed("CDS/ACME", {"6M": 0.006, "1Y": 0.007, "3Y": 0.011, "5Y": 0.015, "10Y": 0.019})
DIAGONAL = keyed("SWAPTION/EUR", {"1Y/9Y": 0.0072, "3Y/7Y": 0.0075, "5Y/5Y": 0.0074, "9Y/1Y": 0.007})
MATRIX = {
    f"SWAPTION/EUR/{expiry}Y/{tenor}Y": 0.008 - 0.00008 * tenor - 0.00006 * expiry + 0.0002 * (expiry * tenor % 3)
    for expiry in (1, 2, 5, 10)
    for tenor in (2, 5, 20)
}
FX = {"FX/EURUSD": 1.17, "HW/USD/a": 0.05, "HW/USD/sigma": 0.0105}
FX |= keyed("FXVOL/EURUSD", {"3M": 0.07, "1Y": 0.075, "5Y": 0.085, "12Y": 0.1})
FX |= {"CORR/IR:EUR/IR:USD": 0.55, "CORR/IR:EUR/FX:EURUSD": 0.2, "CORR/IR:USD/FX:EURUSD": -0.3}
EQUITY = {"EQ/ACME/USD": 100.0, "DIV/ACME": 0.02, "CORR/EQ:ACME/IR:USD": 0.25}
EQUITY |= keyed("EQVOL/ACME", {"6M": 0.3, "2Y": 0.27, "7Y": 0.26})
EVERYTHING = ESTR | EURIBOR | SOFR | CDS | MATRIX | FX | EQUITY | keyed("FUNDING/borrow", {"1Y": 0.004, "5Y": 0.006})


def market(quotes, today=TODAY, settings=SETTINGS, fixings=None):
    return rebuild(settings, today, quotes, fixings or {})


def tick(builder, quotes, seconds=0):
    ts = START + timedelta(seconds=seconds)
    return [builder.apply(Quote(ts=ts, key=key, value=value)) for key, value in quotes.items()]


def live(quotes, settings=SETTINGS):
    builder = MarketBuilder(settings, Conventions(settings))
    tick(builder, quotes)
    return builder


def discounts(block, days):
    return np.exp(log_discounts(block.days, block.values, np.asarray(days)))


def as_ql(day):
    return ql.Date(day.day, day.month, day.year)


def ql_curve(block, today=TODAY):
    dates = [as_ql(today) + int(day) for day in (0, *block.days)]
    curve = ql.DiscountCurve(dates, [1.0, *np.exp(-block.values * block.days / 365)], ql.Actual365Fixed())
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def assert_matches_bumps(jacobian, read, quotes, **options):
    """Every quote is bumped, so that one missing from the Jacobian shows too."""
    columns = dict(zip(jacobian[0], jacobian[1].T, strict=True))
    assert columns.keys() <= quotes.keys()
    for key, value in quotes.items():
        if not key.startswith(("CORR/", "RECOVERY/")):
            step = 0.01 * bump_size(key, value)
            up, down = (read(market(quotes | {key: value + move}, **options)) for move in (step, -step))
            expected = (up - down) / 0.02
            tolerance = 1e-3 * np.abs(expected).max() + 1e-6 * np.abs(jacobian[1]).max(initial=0) + 1e-13
            np.testing.assert_allclose(columns.get(key, 0 * expected), expected, rtol=0, atol=tolerance, err_msg=key)
