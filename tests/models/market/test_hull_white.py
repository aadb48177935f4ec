from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql
from scipy.interpolate import CubicSpline
from scipy.stats import norm

from tests.models.market.markets import (
    DIAGONAL,
    ESTR,
    EURIBOR,
    MATRIX,
    PAR,
    TODAY,
    as_ql,
    assert_matches_bumps,
    keyed,
    market,
    ql_curve,
)
from xvamon.models.market.settings import MarketSettings

NEGATIVE = keyed("PAR/EUR-ESTR", PAR, -0.03)


def quantlib_volatility(snapshot, key, a=None, sigma=None, term=False):
    """The normal volatility of QuantLib's swap, priced by integrating over its Gsr model's zero bonds."""
    curve, calendar, roll = ql_curve(snapshot.blocks["CURVE/EUR-ESTR"]), ql.TARGET(), ql.ModifiedFollowing
    forward = ql_curve(snapshot.blocks["CURVE/EUR-EURIBOR-6M"]) if term else curve
    a = snapshot.blocks["REVERSION/EUR"].values[0] if a is None else a
    block = snapshot.blocks.get("VOL/IR:EUR")
    steps, sigmas = ([], [sigma]) if sigma else ([as_ql(TODAY) + int(day) for day in block.days], block.values)
    _, _, expiry, tenor = key.split("/")
    expiry = calendar.advance(as_ql(TODAY), ql.Period(expiry), roll)
    years = (expiry - as_ql(TODAY)) / 365
    model = ql.Gsr(curve, steps, [ql.makeQuoteHandle(s) for s in sigmas], [ql.makeQuoteHandle(a)], 16.0)
    start = calendar.advance(expiry, 2, ql.Days)
    fixed, floating = (
        list(ql.Schedule(start, start + ql.Period(tenor), ql.Period(every), calendar, roll, roll, 0, False))
        for every in ("1Y", "6M" if term else "1Y")
    )
    counter = ql.Thirty360(ql.Thirty360.BondBasis) if term else ql.Actual360()

    def legs(bond, forward_bond):
        annuity = sum(counter.yearFraction(s, e) * bond(e) for s, e in pairwise(fixed))
        return annuity, sum((forward_bond(s) / forward_bond(e) - 1) * bond(e) for s, e in pairwise(floating))

    annuity, interest = legs(curve.discount, forward.discount)
    knots = np.linspace(-7, 7, 57)
    deflated = []
    for y in knots:
        later = legs(lambda d, y=y: model.zerobond(d, expiry, y), lambda d, y=y: model.zerobond(d, expiry, y, forward))
        deflated.append((later[1] - interest / annuity * later[0]) / model.numeraire(years, y))
    y = np.linspace(-7, 7, 40_001)
    price = np.trapezoid(np.maximum(CubicSpline(knots, deflated)(y), 0) * norm.pdf(y), y) * model.numeraire(0.0, 0.0)
    return price / annuity / np.sqrt(years / (2 * np.pi))


@pytest.mark.parametrize(("curve", "a"), [(ESTR, 0.03), (ESTR, 0.0), (ESTR, 1e-9), (ESTR, -0.01), (NEGATIVE, 0.1)])
def test_calibrated_model_reprices_its_swaptions(curve, a, evaluation_date):
    snapshot = market(curve | DIAGONAL | {"HW/EUR/a": a})
    for key, quote in DIAGONAL.items():
        assert quantlib_volatility(snapshot, key) == pytest.approx(quote, rel=1e-5)
    assert snapshot.blocks["VOL/IR:EUR"].problems == ()
    assert not snapshot.blocks["REVERSION/EUR"].fitted


def test_swaptions_on_a_term_index_are_repriced(evaluation_date):
    settings = MarketSettings(swaption_indices={"EUR": "EUR-EURIBOR-6M"})
    quotes = ESTR | EURIBOR | DIAGONAL | {"HW/EUR/a": 0.03}
    snapshot = market(quotes, settings=settings)
    for key, quote in DIAGONAL.items():
        assert quantlib_volatility(snapshot, key, term=True) == pytest.approx(quote, rel=1e-5)
    jacobian = snapshot.blocks["VOL/IR:EUR"].jacobian
    assert_matches_bumps(jacobian, lambda s: s.blocks["VOL/IR:EUR"].values, quotes, settings=settings)


@pytest.mark.parametrize("given", [{}, {"HW/EUR/sigma": 0.009}])
@pytest.mark.parametrize("a", [-0.02, 0.0, 0.07, 0.4])
def test_the_parameters_behind_a_matrix_are_recovered(a, given, evaluation_date):
    keys = [f"SWAPTION/EUR/{expiry}/{tenor}" for expiry in ("1Y", "5Y") for tenor in ("2Y", "10Y")]
    blocks = market(ESTR | given | {key: quantlib_volatility(market(ESTR), key, a, 0.009) for key in keys}).blocks
    assert blocks["REVERSION/EUR"].fitted
    assert blocks["REVERSION/EUR"].values == pytest.approx(a, abs=1e-5)
    assert blocks["VOL/IR:EUR"].values == pytest.approx(0.009, rel=1e-4)


@pytest.mark.parametrize("name", ["REVERSION/EUR", "VOL/IR:EUR"])
@pytest.mark.parametrize(
    "own",
    [DIAGONAL, DIAGONAL | {"HW/EUR/a": 0.0}, MATRIX, MATRIX | {"HW/EUR/a": 0.05}, MATRIX | {"HW/EUR/sigma": 0.009}],
)
def test_jacobian_matches_bumps(name, own):
    assert_matches_bumps(market(ESTR | own).blocks[name].jacobian, lambda s: s.blocks[name].values, ESTR | own)


def test_noisy_matrices_converge():
    random = np.random.default_rng(3)
    for _ in range(200):
        slope, level = random.uniform(-0.03, 0.1), random.uniform(0.001, 0.02)
        tenors = {key: int(key.split("/")[3][:-1]) for key in MATRIX}
        quotes = {key: level * np.exp(random.normal(-slope * tenor, 0.1)) for key, tenor in tenors.items()}
        assert market(ESTR | quotes).absent == {}


def test_one_swap_per_expiry_cannot_identify_the_mean_reversion():
    block = market(ESTR | DIAGONAL, settings=MarketSettings(mean_reversion=0.04)).blocks["REVERSION/EUR"]
    assert (block.values.tolist(), block.fitted) == ([0.04], False)
    assert "HW/EUR/a is not quoted" in block.problems[0]


@pytest.mark.parametrize("scale", [0.0, 1e-9, 1e-4])
def test_volatilities_near_zero_give_sigma_near_zero(scale):
    block = market(ESTR | {key: scale * value for key, value in MATRIX.items()}).blocks["VOL/IR:EUR"]
    assert block.values == pytest.approx(0.0085 * scale, rel=0.1, abs=1e-12)
    assert np.isfinite(block.jacobian[1]).all()


def test_given_parameters_are_not_calibrated():
    blocks = market(MATRIX | {"HW/EUR/a": 0.0, "HW/EUR/sigma": 0.0}).blocks
    assert [blocks[name].values.tolist() for name in ("REVERSION/EUR", "VOL/IR:EUR")] == [[0.0], [0.0]]


def test_what_is_missing_is_named():
    assert "HW/EUR/sigma" in market({"HW/EUR/a": 0.03}).absent["VOL/IR:EUR"]
    assert "EUR-ESTR" in market(MATRIX).absent["VOL/IR:EUR"]


def test_a_slight_fall_in_variance_is_floored_and_a_steep_one_fails():
    quotes = ESTR | {"HW/EUR/a": 0.0, "SWAPTION/EUR/1Y/5Y": 0.01}
    block = market(quotes | {"SWAPTION/EUR/4Y/5Y": 0.0049}).blocks["VOL/IR:EUR"]
    assert block.values[1] == 0
    assert "SWAPTION/EUR/4Y/5Y" in block.problems[0]
    assert "SWAPTION/EUR/4Y/5Y" in market(quotes | {"SWAPTION/EUR/4Y/5Y": 0.003}).absent["VOL/IR:EUR"]


def test_a_quote_far_from_the_fit_is_named():
    problems = market(ESTR | MATRIX | {"SWAPTION/EUR/10Y/5Y": 0.002}).blocks["VOL/IR:EUR"].problems
    assert "SWAPTION/EUR/10Y/5Y poorly" in problems[0]
