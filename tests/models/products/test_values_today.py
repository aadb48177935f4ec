"""Each product's value today against QuantLib under the same model, and the calibration's own instruments."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

from tests.models.exposure import books
from tests.models.exposure.books import FIXINGS, exposure, snapshot_of, strip, swap, swaption
from tests.models.market.markets import DIAGONAL, EQUITY, ESTR, FX, SOFR, TODAY, as_ql, ql_curve

MARKET, YEARS = snapshot_of(), ql.Actual365Fixed()
OVERNIGHT = {"EUR": "EUR-ESTR", "USD": "USD-SOFR", "GBP": "GBP-SONIA"}
INDICES = {"EUR-ESTR": ql.Estr, "USD-SOFR": ql.Sofr, "GBP-SONIA": ql.Sonia}
INDICES |= {"EUR-EURIBOR-3M": ql.Euribor3M, "EUR-EURIBOR-6M": ql.Euribor6M}
IN_EUROS = {"EUR": 1, "USD": 1 / 1.17, "GBP": 1.34 / 1.17}
DAY_COUNTS = {"30/360": ql.Thirty360(ql.Thirty360.BondBasis), "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA)}
day = ql.DateParser.parseISO


@pytest.fixture(autouse=True)
def quantlib_today():
    before, ql.Settings.instance().evaluationDate = ql.Settings.instance().evaluationDate, as_ql(TODAY)
    for name, rates in FIXINGS.items():
        INDICES[name]().addFixings([as_ql(known) for known in rates], list(rates.values()), True)
    yield
    ql.IndexManager.instance().clearHistories()
    ql.Settings.instance().evaluationDate = before


def curve(name, market=MARKET):
    return ql_curve(market.blocks[f"CURVE/{OVERNIGHT.get(name, name)}"])


def schedule(trade, frequency, calendar):
    roll, start, end = ql.ModifiedFollowing, day(trade["start"]), day(trade["maturity"])
    return ql.Schedule(start, end, ql.Period(frequency), calendar, roll, roll, ql.DateGeneration.Backward, False)


def worth(leg, currency, market=MARKET):
    return ql.CashFlows.npv(leg, curve(currency, market), False) * IN_EUROS[currency]


def legs(trade, market=MARKET):
    """The fixed and the floating leg."""
    index = INDICES[trade["index"]](curve(trade["index"], market))
    overnight, calendar, lag = trade["index"] in OVERNIGHT.values(), index.fixingCalendar(), trade.get("payment_lag", 0)
    fixed = schedule(trade, trade.get("fixed_frequency", "1Y"), calendar)
    floating = schedule(trade, trade.get("float_frequency", "1Y" if overnight else str(index.tenor())), calendar)
    day_count = DAY_COUNTS.get(trade.get("fixed_day_count"), index.dayCounter() if overnight else DAY_COUNTS["30/360"])
    notionals, paid = trade.get("notionals", [trade["notional"]]), {"paymentLag": lag, "paymentCalendar": calendar}
    repeated = np.repeat(notionals, max((len(floating) - 1) // (len(fixed) - 1), 1)).tolist()[: len(floating) - 1]
    build = ql.OvernightLeg if overnight else ql.IborLeg
    return (
        ql.FixedRateLeg(fixed, day_count, notionals, [trade["fixed_rate"]], **paid),
        build(repeated, floating, index, index.dayCounter(), spreads=[trade.get("spread", 0.0)], **paid),
    )


@pytest.mark.parametrize("index", INDICES)
@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"start": "2028-05-31", "end": "2035-05-31", "spread": 0.002},
        {"start": "2024-11-15", "end": "2029-11-15", "direction": "receive_fixed"},
        {"start": "2025-03-02", "end": "2028-03-02"},
        {"start": "2026-01-20", "end": "2029-09-05"},
        {"start": "2025-02-27", "end": "2030-02-27", "payment_lag": 3},
        {"start": "2025-01-15", "end": "2029-01-15", "notionals": [4e7, 3e7, 2e7, 1e7]},
        {"fixed_frequency": "6M", "fixed_day_count": "ACT/ACT", "float_frequency": "3M"},
    ],
    ids=["spot", "forward", "seasoned", "paid today", "stub", "lag", "amortising", "frequencies"],
)
def test_swaps(index, terms):
    trade = swap(index, **terms)
    fixed, floating = (worth(leg, index[:3]) for leg in legs(trade))
    assert exposure([trade]).npv == pytest.approx((floating - fixed) * (-1 if "direction" in terms else 1), abs=0.01)


@pytest.mark.parametrize("settlement", ["physical", "cash"])
@pytest.mark.parametrize(("direction", "rate"), [("pay_fixed", 0.03), ("receive_fixed", 0.025), ("pay_fixed", 0.05)])
def test_swaptions(settlement, direction, rate):
    trade = swap(direction=direction, rate=rate, start="2029-03-06", end="2039-03-06")
    fixed, floating = (schedule(trade, frequency, ql.TARGET()) for frequency in ("1Y", "6M"))
    side, index = ql.Swap.Payer if direction == "pay_fixed" else ql.Swap.Receiver, ql.Euribor6M(curve(trade["index"]))
    underlying = ql.VanillaSwap(side, 1e7, fixed, rate, DAY_COUNTS["30/360"], floating, index, 0, ql.Actual360())
    option = ql.Swaption(underlying, ql.EuropeanExercise(day("2029-03-02")))
    model = ql.Gsr(curve("EUR"), [], [ql.makeQuoteHandle(0.009)], [ql.makeQuoteHandle(0.03)], 20)
    option.setPricingEngine(ql.Gaussian1dSwaptionEngine(model, 1024, 8, True, False, curve("EUR")))
    got = exposure([swaption(trade, "2029-03-02", settlement, "short")]).npv
    # That engine projects each rate over the index's own tenor, where ours spans the accrual period.
    assert -got == pytest.approx(option.NPV(), abs=50)

    one_curve = snapshot_of(books.GIVEN | books.keyed("ZERO/EUR-EURIBOR-6M", books.ZEROS))
    index = ql.Euribor6M(curve("EUR"))
    underlying = ql.VanillaSwap(side, 1e7, fixed, rate, DAY_COUNTS["30/360"], floating, index, 0, ql.Actual360())
    option = ql.Swaption(underlying, ql.EuropeanExercise(day("2029-03-02")))
    option.setPricingEngine(ql.JamshidianSwaptionEngine(ql.HullWhite(curve("EUR"), 0.03, 0.009)))
    assert exposure([swaption(trade, "2029-03-02", settlement)], one_curve).npv == pytest.approx(option.NPV(), abs=2)


def test_an_fra():
    index, start, end = ql.Euribor6M(curve("EUR-EURIBOR-6M")), day("2027-03-04"), day("2027-09-06")
    expected = ql.ForwardRateAgreement(index, start, end, ql.Position.Long, 0.022, 1e7, curve("EUR")).NPV()
    assert exposure([books.fra()]).npv == pytest.approx(expected, abs=0.01)


def loading(a, years):
    return -np.expm1(-a * max(years, 0)) / a


@pytest.mark.parametrize("kind", ["cap", "floor"])
@pytest.mark.parametrize("start", ["2026-01-15", "2027-01-15"])
@pytest.mark.parametrize("index", ["EUR-EURIBOR-6M", "EUR-ESTR", "USD-SOFR"])
def test_caps_and_floors(kind, start, index):
    """QuantLib's coupons in Black's formula. A term rate's variance stops at its fixing; an overnight one's runs on."""
    currency, strike = index[:3], 0.04 if "USD" in index else 0.022
    trade, expected = strip(kind, index, strike, start, "2031-01-15"), 0
    a, sigma = (MARKET.quotes[f"HW/{currency}/{name}"] for name in ("a", "sigma"))
    for coupon in map(ql.as_floating_rate_coupon, legs(trade | {"fixed_rate": 0.0})[1]):
        dates = coupon.accrualStartDate(), coupon.accrualEndDate(), coupon.fixingDate()
        first, last, fixing = (max(when - as_ql(TODAY), 0) / 365 for when in dates)
        variance = quad(
            lambda u, s=first, e=last: (sigma * (loading(a, e - u) - loading(a, s - u))) ** 2,
            0,
            fixing if "EURIBOR" in index else last,
        )[0]
        side, accrual = ql.Option.Call if kind == "cap" else ql.Option.Put, coupon.accrualPeriod()
        black = ql.blackFormula(side, 1 + strike * accrual, 1 + coupon.rate() * accrual, variance**0.5)
        expected += 1e7 * black * curve(currency).discount(coupon.date()) * IN_EUROS[currency]
    assert exposure([trade]).npv == pytest.approx(expected, abs=20)


def test_a_cap_on_one_curve_matches_the_hull_white_engine():
    market = snapshot_of(books.GIVEN | books.keyed("ZERO/EUR-EURIBOR-6M", books.ZEROS))
    trade = strip("cap", "EUR-EURIBOR-6M", 0.025, "2028-01-17", "2033-01-17")
    cap = ql.Cap(legs(trade | {"fixed_rate": 0.0}, market)[1], [0.025])
    cap.setPricingEngine(ql.AnalyticCapFloorEngine(ql.HullWhite(curve("EUR"), 0.03, 0.009)))
    # That engine lets the rate move until the period starts, two business days after it has fixed.
    assert exposure([trade], market).npv == pytest.approx(cap.NPV(), rel=2e-3)


@pytest.mark.parametrize("start", ["2026-06-04", "2025-12-04"])
def test_a_cross_currency_swap(start):
    trade, calendar = books.cross_currency(start), ql.JointCalendar(ql.TARGET(), ql.Sofr().fixingCalendar())
    half_years, years = (schedule(trade, frequency, calendar) for frequency in ("6M", "1Y"))
    paid = ql.IborLeg([1e7], half_years, ql.Euribor6M(curve("EUR-EURIBOR-6M")), spreads=[0.001])
    received = ql.FixedRateLeg(years, ql.Actual360(), [1.17e7], [0.038])
    euros, dollars = (
        worth([ql.SimpleCashFlow(-size, years[0]), *leg, ql.SimpleCashFlow(size, years.endDate())], currency)
        for leg, size, currency in ((paid, 1e7, "EUR"), (received, 1.17e7, "USD"))
    )
    assert exposure([trade]).npv == pytest.approx(dollars - euros, abs=0.01)


def test_an_fx_forward_on_a_cross():
    pounds, euros = (worth([ql.SimpleCashFlow(n, day("2029-05-02"))], c) for n, c in ((9e6, "GBP"), (1e7, "EUR")))
    assert exposure([books.forward("GBP", 9e6, "EUR", 1e7, "2029-05-02")]).npv == pytest.approx(
        pounds - euros, abs=0.01
    )


@pytest.mark.parametrize("right", ["call", "put"])
@pytest.mark.parametrize("kind", ["fx", "equity"])
def test_fx_and_equity_options(kind, right):
    """QuantLib's hybrid has one Hull-White rate, so the euro's is held still."""
    market = snapshot_of(books.GIVEN | {"HW/EUR/sigma": 0.0})
    if kind == "fx":
        trade, size = books.fx_option("EURUSD", right, 1.25, "2031-03-04"), 1e7
        spot, sigma, rho, carry = 1.17, 0.09, -0.3, curve("EUR")
    else:
        trade, size = books.equity_option(right, 110, "2031-03-04"), 2e4
        spot, sigma, rho, carry = (
            100,
            0.25,
            0.25,
            ql.YieldTermStructureHandle(ql.FlatForward(as_ql(TODAY), 0.02, YEARS)),
        )
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(as_ql(TODAY), ql.NullCalendar(), sigma, YEARS))
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(spot), carry, curve("USD"), volatility)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, trade["strike"])
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(day(trade["expiry"])))
    option.setPricingEngine(ql.AnalyticBSMHullWhiteEngine(rho, process, ql.HullWhite(curve("USD"), 0.06, 0.012)))
    assert exposure([trade], market).npv == pytest.approx(size * option.NPV() / 1.17, rel=1e-5)


CALIBRATED = snapshot_of(ESTR | SOFR | DIAGONAL | FX | EQUITY | {"HW/EUR/a": 0.03})


@pytest.mark.parametrize("key", DIAGONAL)
def test_the_calibrated_model_reprices_its_swaptions(key):
    term, tenor = map(ql.Period, key.split("/")[2:])
    expiry = ql.TARGET().advance(as_ql(TODAY), term, ql.ModifiedFollowing)
    start = ql.TARGET().advance(expiry, 2, ql.Days)
    trade = swap("EUR-ESTR", rate=0.01, start=start.ISO(), end=(start + tenor).ISO())
    fixed, floating = (worth(leg, "EUR", CALIBRATED) for leg in legs(trade, CALIBRATED))
    option = swaption(trade | {"fixed_rate": floating / fixed / 100}, expiry.ISO())
    expected = 100 * fixed * DIAGONAL[key] * np.sqrt((expiry - as_ql(TODAY)) / 365 / (2 * np.pi))
    assert exposure([option], CALIBRATED).npv == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("key", [key for key in FX | EQUITY if "VOL/" in key])
def test_the_calibrated_model_reprices_its_fx_and_equity_options(key):
    expiry = books.after(key.split("/")[2])[0]
    years, dollar = (expiry - TODAY).days / 365, curve("USD", CALIBRATED).discount(as_ql(expiry))
    if key.startswith("FX"):
        strike = 1.17 * curve("EUR", CALIBRATED).discount(as_ql(expiry)) / dollar
        trade, size = books.fx_option("EURUSD", "call", strike, str(expiry)), 1e7
    else:
        strike = float(100 * np.exp(-0.02 * years) / dollar)
        trade, size = books.equity_option("call", strike, str(expiry)), 2e4
    black = ql.blackFormula(ql.Option.Call, strike, strike, CALIBRATED.quotes[key] * years**0.5, dollar)
    assert exposure([trade], CALIBRATED).npv == pytest.approx(size * black / 1.17, rel=1e-4)
