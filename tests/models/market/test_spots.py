import numpy as np
import pytest
from scipy.integrate import quad

from tests.models.market.markets import DIAGONAL, EQUITY, ESTR, EVERYTHING, FX, assert_matches_bumps, live, market, tick
from xvamon.models.market.settings import MarketSettings


def implied_volatility(snapshot, factor, currencies, days):
    """Of the forward, spot × P(priced) / P(price), by adaptive quadrature."""
    factors = [factor, *(f"IR:{currency}" for currency in currencies)]
    blocks, rho = [snapshot.blocks[f"VOL/{name}"] for name in factors], snapshot.correlations.matrix(factors)
    reversions = [snapshot.blocks[f"REVERSION/{currency}"].values[0] for currency in currencies]
    expiry = days / 365

    def variance(t):
        bonds = [(1 - np.exp(-a * (expiry - t))) / a if a else expiry - t for a in reversions]
        sigmas = [block.values[np.searchsorted(block.days, 365 * t)] for block in blocks]
        loads = np.array([1, *bonds]) * sigmas * [1, 1, -1][: len(factors)]
        return loads @ rho @ loads

    steps = [day / 365 for block in blocks for day in block.days if day < days]
    return np.sqrt(quad(variance, 0, expiry, points=steps, limit=200)[0] / expiry)


@pytest.mark.parametrize("a", [0.05, 0.0, 2.0])
def test_calibrated_spots_reprice_their_options(a):
    snapshot = market(EVERYTHING | {"HW/USD/a": a})
    for tenor, days in {"3M": 92, "1Y": 365, "5Y": 1826, "12Y": 4383}.items():
        found = implied_volatility(snapshot, "FX:EURUSD", ["USD", "EUR"], days)
        assert found == pytest.approx(FX[f"FXVOL/EURUSD/{tenor}"], rel=1e-8)
    for tenor, days in {"6M": 184, "2Y": 731, "7Y": 2557}.items():
        found = implied_volatility(snapshot, "EQ:ACME", ["USD"], days)
        assert found == pytest.approx(EQUITY[f"EQVOL/ACME/{tenor}"], rel=1e-8)


def test_simulated_exchange_rate_has_the_quoted_volatility():
    """Pins the signs to the dynamics: d ln(dollars per euro) = (r_USD - r_EUR) dt + σ dW + what is certain."""
    snapshot = market(FX | {"HW/EUR/a": 0.03, "HW/EUR/sigma": 0.008})
    block, random, paths, step = snapshot.blocks["VOL/FX:EURUSD"], np.random.default_rng(0), 40_000, 5 / 120
    root = np.linalg.cholesky(snapshot.correlations.matrix(["FX:EURUSD", "IR:USD", "IR:EUR"]))
    spot, usd, eur = np.zeros((3, paths))
    for k in range(120):
        shocks = root @ random.normal(size=(3, paths)) * np.sqrt(step)
        spot += (usd - eur) * step + block.values[np.searchsorted(block.days, 365 * (k + 0.5) * step)] * shocks[0]
        usd += -0.05 * usd * step + 0.0105 * shocks[1]
        eur += -0.03 * eur * step + 0.008 * shocks[2]
    assert spot.std() / np.sqrt(5) == pytest.approx(0.085, rel=0.015)


@pytest.mark.parametrize(
    "name",
    ["VOL/FX:EURUSD", "VOL/EQ:ACME", "SPOT/FX:EURUSD", "SPOT/FX:EURGBP", "SPOT/EQ:ACME", "DIV/ACME", "FUNDING/borrow"],
)
def test_jacobian_matches_bumps(name):
    quotes = EVERYTHING | {"FX/GBPEUR": 1.15}
    assert_matches_bumps(market(quotes).blocks[name].jacobian, lambda s: s.blocks[name].values, quotes)


def test_pairs_may_be_written_either_way_round():
    flipped = {key.replace("EURUSD", "USDEUR"): -v if "/FX:" in key else v for key, v in FX.items()}
    one, other = market(ESTR | DIAGONAL | FX), market(ESTR | DIAGONAL | flipped | {"FX/USDEUR": 1 / 1.17})
    for name in ("SPOT/FX:EURUSD", "VOL/FX:EURUSD"):
        np.testing.assert_allclose(one.blocks[name].values, other.blocks[name].values, rtol=1e-14)
    assert other.correlations.matrix(["FX:EURUSD", "IR:EUR"])[0, 1] == 0.2


def test_the_newest_direction_wins():
    builder = live({"FX/EURUSD": 1.17})
    builder.snapshot()
    assert tick(builder, {"FX/USDEUR": 0.8}, 2) + tick(builder, {"FX/EURUSD": 1.1}, 1) == [True, False]
    assert builder.snapshot().quotes == {"FX/USDEUR": 0.8}
    assert np.exp(builder.snapshot().blocks["SPOT/FX:EURUSD"].values) == pytest.approx(1.25)


def test_crosses_are_triangulated_and_a_direct_quote_comes_first():
    def rate(snapshot, currency):
        return np.exp(
            sum(power * snapshot.blocks[f"SPOT/{f}"].values[0] for f, power in snapshot.spot_routes[currency])
        )

    quotes = {"FX/EURUSD": 1.25, "FX/USDJPY": 150.0, "FX/GBPJPY": 210.0, "FX/CHFSEK": 11.0}
    assert rate(market(quotes), "GBP") == pytest.approx(210 / 150 / 1.25)
    assert rate(market(quotes, settings=MarketSettings(base="JPY")), "EUR") == pytest.approx(187.5)
    assert rate(market(quotes | {"FX/EURGBP": 0.8}), "GBP") == pytest.approx(1.25)
    assert "CHF" not in market(quotes).spot_routes


def test_sigma_is_not_calibrated_and_may_name_a_six_letter_share():
    blocks = market(EVERYTHING | {"SIGMA/USDEUR": 0.08, "SIGMA/GOOGLE": 0.3}).blocks
    assert [blocks[name].values.tolist() for name in ("VOL/FX:EURUSD", "VOL/EQ:GOOGLE")] == [[0.08], [0.3]]


def test_quotes_for_a_cross_that_have_no_effect_are_named():
    quotes = {"SIGMA/EURUSD": 0.08, "SIGMA/EURGBP": 0.06, "FXVOL/GBPUSD/1Y": 0.07}
    legs = ["FX:EURUSD", "FX:EURGBP"]
    assert "GBPUSD is not used" in market(quotes).correlations.problems(legs)[0]
    assert market(quotes).correlations.problems(legs[:1]) == ()
    quotes["CORR/FX:EURUSD/FX:EURGBP"] = 0.5
    assert market(quotes).correlations.problems(legs) == ()
    (problem,) = market(quotes | {"CORR/FX:GBPUSD/IR:USD": 0.1}).correlations.problems([*legs, "IR:USD"])
    assert "CORR/FX:GBPUSD/IR:USD is not used" in problem


def test_a_volatility_below_what_rates_alone_give_is_flagged():
    snapshot = market({"HW/EUR/a": 0.0, "HW/EUR/sigma": 0.01, "HW/CHF/sigma": 0.0, "FXVOL/EURCHF/3650D": 0.01})
    block = snapshot.blocks["VOL/FX:CHFEUR"]
    assert block.values.tolist() == [0.0]
    assert f"at least {0.1 / np.sqrt(3):.4f}" in block.problems[0]


def test_missing_inputs_are_named():
    assert "no EQ quote" in market({"EQVOL/ACME/1Y": 0.3}).absent["VOL/EQ:ACME"]
    assert "USD rates were certain" in market(EQUITY).blocks["VOL/EQ:ACME"].problems[0]
