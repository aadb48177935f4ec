from datetime import date

import numpy as np
import pytest
import QuantLib as ql

from tests.models.market.markets import (
    CDS,
    ESTR,
    TODAY,
    as_ql,
    assert_matches_bumps,
    keyed,
    live,
    market,
    ql_curve,
    tick,
)

DAYS = np.arange(0, 5000, 61)
DISTRESSED = keyed("CDS/ACME", {"6M": 1.1, "1Y": 1.0, "3Y": 0.95})
INVERTED = keyed("CDS/ACME", {"1Y": 0.1, "3Y": 0.02, "5Y": 0.03})


def survival(snapshot, name="ACME"):
    return snapshot.credit.survival([name], DAYS)[0]


def quantlib_survival(quotes, recovery, snapshot):
    today = snapshot.date
    discount = ql_curve(snapshot.blocks["CURVE/EUR-ESTR"], today)
    standard = 0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360()
    rest = recovery, discount, True, True, ql.Date(), ql.Actual360(True)
    helpers = [ql.SpreadCdsHelper(s, ql.Period(key.split("/")[2]), *standard, *rest) for key, s in quotes.items()]
    bootstrap = ql.IterativeBootstrap(1e-13, 1e-9, 10.0)
    curve = ql.PiecewiseFlatHazardRate(as_ql(today), helpers, ql.Actual365Fixed(), bootstrap)
    return [curve.survivalProbability(day / 365, True) for day in DAYS]


@pytest.mark.parametrize(
    "today", [TODAY, date(2026, 3, 20), date(2026, 3, 21), date(2026, 6, 20), date(2026, 9, 22), date(2026, 12, 23)]
)
@pytest.mark.parametrize(("quotes", "recovery"), [(CDS, 0.4), (CDS, 0.25), (DISTRESSED, 0.4)])
def test_bootstrap_matches_quantlib(quotes, recovery, today, evaluation_date):
    evaluation_date(today)
    snapshot = market(ESTR | quotes | ({} if recovery == 0.4 else {"RECOVERY/ACME": recovery}), today)
    np.testing.assert_allclose(survival(snapshot), quantlib_survival(quotes, recovery, snapshot), atol=1e-10, rtol=0)
    assert snapshot.credit.recovery(["ACME"]) == recovery
    assert snapshot.credit.problems("ACME") == ()


def test_a_distressed_name_has_hazard_rates_above_one():
    assert survival(market(ESTR | DISTRESSED))[6] < np.exp(-1.5)


def test_a_flat_curve_keeps_its_hazard_rate_through_every_premium_date():
    builder = live(ESTR | keyed("CDS/ACME", {"3M": 0.012, "1Y": 0.012, "5Y": 0.012}))
    for day in range(1, 400):
        tick(builder, {"DIV/OTHER": 0.0}, 86_400 * day)
        rate = -np.log(builder.snapshot().credit.survival(["ACME"], np.array([730]))[0, 0]) / 2
        assert rate == pytest.approx(0.012 / 0.6 * 365 / 360, rel=0.01), day


def test_a_negative_hazard_rate_is_floored_and_flagged():
    snapshot = market(ESTR | INVERTED)
    assert (np.diff(survival(snapshot)) <= 0).all()
    assert survival(snapshot)[7] == survival(snapshot)[15]
    assert snapshot.credit.problems("ACME") == ("CDS/ACME/3Y implies a negative hazard rate, which is floored at zero",)


def test_hazard_rates_are_piecewise_constant_and_flat_beyond_the_last():
    credit = market({"HAZARD/ACME/730D": 1.5, "HAZARD/ACME/1Y": 0.02, "RECOVERY/OTHER": 0.1}).credit
    found = credit.survival(["NOBODY", "ACME", "OTHER"], np.array([1095, 0, 365, 438]))
    np.testing.assert_allclose(-np.log(found), [[0] * 4, [3.02, 0, 0.02, 0.32], [0] * 4], atol=1e-15)
    assert [credit.known(name) for name in ("NOBODY", "ACME", "OTHER")] == [False, True, False]
    assert credit.recovery(["NOBODY", "ACME", "OTHER"]).tolist() == [0.4, 0.4, 0.1]


@pytest.mark.parametrize("own", [CDS, DISTRESSED, INVERTED, keyed("HAZARD/ACME", {"1Y": 0.01, "5Y": 0.03})])
def test_jacobian_matches_bumps(own):
    quotes = ESTR | keyed("CDS/OTHER", {"30Y": 0.01}) | own
    assert_matches_bumps(market(quotes).credit.survival_jacobian("ACME", DAYS), survival, quotes)


def test_a_stray_hazard_rate_is_named_and_not_used():
    snapshot = market(ESTR | CDS | {"HAZARD/ACME/5Y": 1.0})
    assert survival(snapshot).tolist() == survival(market(ESTR | CDS)).tolist()
    assert "not HAZARD/ACME/5Y" in snapshot.credit.problems("ACME")[0]


def test_spreads_with_no_discount_curve_are_flagged_until_it_comes():
    builder = live(CDS)
    assert "not discounted" in builder.snapshot().credit.problems("ACME")[0]
    tick(builder, ESTR)
    assert builder.snapshot().credit.problems("ACME") == ()
    assert survival(builder.snapshot()).tolist() == survival(market(ESTR | CDS)).tolist()


def test_an_unreachable_spread_with_no_good_state_leaves_the_name_unknown():
    credit = market(ESTR | CDS | {"CDS/ACME/10Y": 1.9, "CDS/OTHER/5Y": 0.01}).credit
    assert not credit.known("ACME")
    assert "CDS/ACME/10Y" in credit.problems("ACME")[0]
    assert credit.known("OTHER")


def test_hazard_rates_stay_when_a_move_in_rates_breaks_the_bootstrap():
    builder = live({"ZERO/EUR-ESTR/10Y": 0.0, "CDS/ACME/5Y": 0.01, "CDS/ACME/10Y": 0.11})
    before = builder.snapshot()
    tick(builder, {"ZERO/EUR-ESTR/10Y": 0.1}, 1)
    assert survival(builder.snapshot()).tolist() == survival(before).tolist()
    assert "last good" in builder.snapshot().credit.problems("ACME")[0]
    tick(builder, {"ZERO/EUR-ESTR/10Y": 0.0}, 2)
    assert builder.snapshot().credit.problems("ACME") == ()
