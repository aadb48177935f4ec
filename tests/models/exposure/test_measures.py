"""Collateral, the figures derived from a profile, and the simulation error."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.models.exposure.books import GIVEN, MIXED, after, exposure, forward, profiles, scaled, snapshot_of, swap
from tests.models.market.markets import TODAY, discounts, keyed

BOND = forward("EUR", 1e6, "USD", 1e-6, "2036-02-28")
OWED = [swap(rate=0.01)]


def years(result):
    return np.array([(day - TODAY).days for day in result.profile.dates]) / 365


def test_each_quantile_of_a_bond_matches_the_closed_form():
    result = exposure([BOND], dates=after("1Y", "5Y"), quantile=0.9, further_quantiles=(0.5, 0.99), paths=8192)
    t, a, sigma, curve = years(result), 0.03, 0.009, snapshot_of().blocks["CURVE/EUR-ESTR"]
    b, variance = -np.expm1(-a * (10 - t)) / a, sigma**2 * -np.expm1(-2 * a * t) / (2 * a)
    mean = (sigma * np.expm1(-a * t) / a) ** 2 / 2
    centre = 1e6 * discounts(curve, [3650]) / discounts(curve, 365 * t) * np.exp(-b * mean - b * b * variance / 2)
    for level, got in {"0.9": result.profile.pfe, **result.profile.pfe_at}.items():
        np.testing.assert_allclose(got, centre * np.exp(b * np.sqrt(variance) * norm.ppf(float(level))), rtol=2e-4)


def test_credit_and_funding_adjustments_match_their_integrals():
    """A bond's EPE is constant, so each integral has a closed form."""
    quotes = GIVEN | keyed("HAZARD", {"ACME/2Y": 0.03, "US/1Y": 0.01}) | {"RECOVERY/US": 0.25}
    market = snapshot_of(quotes | keyed("FUNDING", {"borrow/1Y": 0.005, "lend/1Y": 0.002}))
    dates = after(*(f"{10 * k}D" for k in range(1, 184)))
    debt = forward("USD", 1e-6, "EUR", 1e6, BOND["maturity"])
    owed, owing = (exposure([trade], market, own="US", dates=dates) for trade in (BOND, debt))
    horizon = years(owed)[-1]
    both = owed.npv * -np.expm1(-0.04 * horizon) / 0.04
    assert owed.cva == pytest.approx(0.6 * owed.npv * -np.expm1(-0.03 * horizon), rel=1e-4)
    assert owing.dva == pytest.approx(0.75 * owed.npv * -np.expm1(-0.01 * horizon), rel=1e-4)
    assert owed.cva_first_to_default == pytest.approx(0.6 * 0.03 * both, rel=1e-4)
    assert owing.dva_first_to_default == pytest.approx(0.75 * 0.01 * both, rel=1e-4)
    assert (owed.fca, owing.fba) == pytest.approx((0.005 * both, 0.002 * both), rel=1e-3)
    assert owed.dva == owed.fba == owing.cva == owing.fca == 0


def test_effective_epe_does_not_fall_when_a_trade_matures():
    short, lasting = (forward("EUR", 1e6, "USD", 1e-6, day) for day in ("2026-09-03", "2028-03-02"))
    result = exposure([short, lasting], snapshot_of(GIVEN | {"HW/EUR/sigma": 0.0}))
    # It grows at 1.9 % for half a year, and is then held.
    assert result.effective_epe == pytest.approx(result.npv * (1 + 0.019 * 0.375), rel=1e-3)


@pytest.mark.parametrize(("csa", "tolerance"), [(None, 0.01), ({}, 0.02)])
def test_contributions_match_a_change_in_each_trades_size(csa, tolerance):
    def cva(k, factor):
        return exposure([scaled(t, factor) if j == k else t for j, t in enumerate(MIXED)], csa=csa, paths=4096).cva

    shares = list(exposure(MIXED, csa=csa, contributions=True, paths=4096).cva_by_trade.values())
    bumped = np.array([(cva(k, 1.01) - cva(k, 0.99)) / 0.02 for k in range(len(MIXED))])
    np.testing.assert_allclose(shares, bumped, atol=tolerance * np.abs(bumped).max())


@pytest.mark.parametrize("csa", [None, {"threshold_receive": 2e5, "independent_amount": 5e4}])
def test_contributions_sum_to_the_total(csa):
    result = exposure(MIXED, csa=csa, contributions=True)
    assert sum(result.cva_by_trade.values()) == pytest.approx(result.cva, rel=1e-9)


@pytest.mark.parametrize("csa", [None, {}, {"threshold_receive": 2e5}])
@pytest.mark.parametrize("trades", [MIXED[:1], MIXED[:3], MIXED[7:], MIXED], ids=len)
def test_the_simulation_error_covers_the_distance_to_many_more_paths(trades, csa):
    dates = after(*(f"{months}M" for months in range(2, 72, 7)))
    usual, exact = (exposure(trades, csa=csa, dates=dates, paths=paths) for paths in (2048, 1 << 17))
    assert abs(usual.cva - exact.cva) <= 3 * usual.simulation_error.cva < 0.1 * exact.cva
    assert abs(usual.peak_pfe - exact.peak_pfe) <= 3 * usual.simulation_error.peak_pfe < 0.15 * exact.peak_pfe


def test_with_no_margin_period_exposure_stops_at_the_threshold_plus_the_minimum_transfer():
    result = exposure(OWED, csa={"threshold_receive": 1e5, "mta": 2e4, "mpor_days": 0})
    assert (result.current_exposure, result.peak_pfe) == pytest.approx((1.2e5, 1.2e5), rel=1e-4)


def test_thresholds_out_of_reach_are_no_collateral():
    options = {"dates": after("1Y", "3Y"), "paths": 16384}
    expected = profiles(exposure(MIXED, **options))
    got = profiles(exposure(MIXED, csa={"threshold_receive": 1e12, "threshold_pay": 1e12}, **options))
    np.testing.assert_allclose(got, expected, rtol=0.01)


def test_an_independent_amount_lowers_pfe_by_itself():
    without, held = (exposure(OWED, csa={"independent_amount": amount}) for amount in (0, 3e4))
    assert held.peak_pfe == pytest.approx(without.peak_pfe - 3e4, rel=1e-4)
    assert held.npv == without.npv


def test_a_reported_balance_holds_for_one_margin_period():
    dates = after("14D", "15D")
    bare, called = exposure(OWED, dates=dates), exposure(OWED, csa={}, dates=dates)
    reported = exposure(OWED, csa={}, balance=4e5, dates=dates)
    np.testing.assert_allclose(reported.profile.pfe[:2], np.array(bare.profile.pfe[:2]) - 4e5, rtol=1e-3)
    assert reported.profile.pfe[2] == called.profile.pfe[2]
    assert called.current_exposure == pytest.approx(0, abs=1)


def test_a_balance_with_no_agreement_is_flagged():
    assert exposure(OWED, balance=4e5).problems == ["the collateral balance is not counted: there is no CSA"]
