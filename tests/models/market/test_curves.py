from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from tests.models.market.markets import (
    ESTR,
    EURIBOR,
    PAR,
    TODAY,
    as_ql,
    assert_matches_bumps,
    discounts,
    keyed,
    market,
    ql_curve,
)
from xvamon.models.market.settings import IndexSettings, MarketSettings

DAYS = np.arange(0, 15_000, 97)
OVERNIGHT = {
    "EUR-ESTR": (ql.TARGET(), 2, ql.Actual360()),
    "USD-SOFR": (ql.UnitedStates(ql.UnitedStates.SOFR), 2, ql.Actual360()),
    "GBP-SONIA": (ql.UnitedKingdom(), 0, ql.Actual365Fixed()),
    "CHF-SARON": (ql.Switzerland(), 2, ql.Actual360()),
    "JPY-TONA": (ql.Japan(), 2, ql.Actual365Fixed()),
}
DATES = [TODAY, date(2026, 3, 7), date(2026, 4, 3), date(2026, 12, 29), date(2028, 2, 25)]  # Saturday, Good Friday


def assert_same_curve(block, helpers, today):
    curve = ql.PiecewiseLogLinearDiscount(as_ql(today), helpers, ql.Actual365Fixed())
    curve.enableExtrapolation()
    assert block.days.tolist() == [day - as_ql(today) for day in curve.dates()[1:]]
    np.testing.assert_allclose(discounts(block, DAYS), [curve.discount(day / 365) for day in DAYS], rtol=1e-9)
    assert block.problems == ()


def overnight_helpers(name, rates, lag=0):
    calendar, spot_lag, day_count = OVERNIGHT[name]
    index = ql.OvernightIndex(name, 0, ql.EURCurrency(), calendar, day_count)
    options = {"endOfMonth": False, "paymentLag": lag, "paymentConvention": ql.ModifiedFollowing}
    return [ql.OISRateHelper(spot_lag, ql.Period(t), rate, index, **options) for t, rate in rates.items()]


@pytest.mark.parametrize("today", DATES)
@pytest.mark.parametrize("name", OVERNIGHT)
def test_overnight_curve_matches_quantlib(name, today, evaluation_date):
    evaluation_date(today)
    rates = {tenor: rate - 0.025 * (name == "CHF-SARON") for tenor, rate in PAR.items()}  # negative at the short end
    block = market(keyed(f"PAR/{name}", rates), today).blocks[f"CURVE/{name}"]
    assert_same_curve(block, overnight_helpers(name, rates), today)


def test_configured_payment_lag_matches_quantlib(evaluation_date):
    settings = MarketSettings(indices={"EUR-ESTR": IndexSettings(payment_lag=2)})
    block = market(ESTR, settings=settings).blocks["CURVE/EUR-ESTR"]
    assert_same_curve(block, overnight_helpers("EUR-ESTR", PAR, lag=2), TODAY)


@pytest.mark.parametrize(("today", "fixing"), [*((day, None) for day in DATES), (TODAY, 0.0231)])
@pytest.mark.parametrize("months", [3, 6])
def test_term_curve_matches_quantlib(months, today, fixing, evaluation_date):
    evaluation_date(today)
    name, rates = f"EUR-EURIBOR-{months}M", {tenor: rate + 0.002 for tenor, rate in list(PAR.items())[3:]}
    quotes = ESTR | keyed(f"PAR/{name}", rates | {f"{months}M": 0.0217})
    calendar, roll = ql.TARGET(), ql.ModifiedFollowing
    fixed_on = calendar.adjust(as_ql(today))
    blocks = market(quotes, today, fixings=fixing and {name: {fixed_on.to_date(): fixing}}).blocks
    index = ql.IborIndex("X", ql.Period(f"{months}M"), 2, ql.EURCurrency(), calendar, roll, False, ql.Actual360())
    if fixing:
        index.addFixing(fixed_on, fixing)
    fixed = calendar, ql.Annual, roll, ql.Thirty360(ql.Thirty360.BondBasis)
    rest = index, ql.QuoteHandle(), ql.Period(0, ql.Days), ql_curve(blocks["CURVE/EUR-ESTR"], today)
    helpers = [ql.SwapRateHelper(rate, ql.Period(tenor), *fixed, *rest) for tenor, rate in rates.items()]
    same_day = ql.IborIndex("Y", index.tenor(), 0, ql.EURCurrency(), calendar, roll, False, ql.Actual360())
    deposit = ql.DepositRateHelper(ql.makeQuoteHandle(0.0217), index.valueDate(fixed_on), same_day)
    assert_same_curve(blocks[f"CURVE/{name}"], [deposit, *helpers], today)


def test_zero_curve_is_log_linear_and_holds_its_last_forward():
    block = market({"ZERO/EUR-ESTR/2028-03-01": 0.03, "ZERO/EUR-ESTR/1Y": -0.01}).blocks["CURVE/EUR-ESTR"]
    assert block.days.tolist() == [365, 730]
    np.testing.assert_allclose(-np.log(discounts(block, [73, 438, 1095])), [-0.002, 0.004, 0.13])


@pytest.mark.parametrize("name", ["CURVE/EUR-ESTR", "CURVE/EUR-EURIBOR-6M"])
@pytest.mark.parametrize("overnight", [ESTR, keyed("ZERO/EUR-ESTR", PAR)])
def test_jacobian_matches_bumps(name, overnight):
    quotes, fixings = overnight | EURIBOR, {"EUR-EURIBOR-6M": {TODAY: 0.025}}
    jacobian = market(quotes, fixings=fixings).blocks[name].jacobian
    assert_matches_bumps(jacobian, lambda s: s.blocks[name].values, quotes, fixings=fixings)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ({"ZERO/EUR-ESTR/7Y": 0.1}, "PAR is used, and not ZERO/EUR-ESTR/7Y"),
        ({"PAR/EUR-ESTR/60M": 0.1}, "PAR/EUR-ESTR/60M is not used: it falls on the same date as PAR/EUR-ESTR/5Y"),
    ],
)
def test_a_quote_that_cannot_join_the_curve_is_named(extra, words):
    block = market(ESTR | extra).blocks["CURVE/EUR-ESTR"]
    assert words in block.problems[0]
    assert block.values.tolist() == market(ESTR).blocks["CURVE/EUR-ESTR"].values.tolist()


def test_expired_pillars_are_left_out():
    expired = {"ZERO/EUR-ESTR/2026-03-02": 0.01}
    block = market(expired | {"ZERO/EUR-ESTR/1Y": 0.02}).blocks["CURVE/EUR-ESTR"]
    assert block.values.tolist() == [0.02]
    assert "ZERO/EUR-ESTR/2026-03-02" in block.problems[0]
    assert "ZERO/EUR-ESTR/2026-03-02" in market(expired).absent["CURVE/EUR-ESTR"]


def test_a_misplaced_decimal_point_that_still_bootstraps_is_flagged():
    (problem,) = market(ESTR | {"PAR/EUR-ESTR/2Y": 0.212}).blocks["CURVE/EUR-ESTR"].problems
    assert "PAR/EUR-ESTR/2Y" in problem


def test_a_one_day_swap_at_a_month_end_has_a_period():
    block = market({"PAR/GBP-SONIA/1D": 0.04}, date(2026, 1, 30)).blocks["CURVE/GBP-SONIA"]
    assert discounts(block, [3]) == pytest.approx(1 / (1 + 0.04 * 3 / 365), rel=1e-14)


def test_term_curve_needs_its_discount_curve():
    assert "EUR-ESTR" in market(EURIBOR).absent["CURVE/EUR-EURIBOR-6M"]
