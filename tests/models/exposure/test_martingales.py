"""A discounted price is on average today's, whatever the base currency."""

import numpy as np
import pytest

from tests.models.exposure.books import (
    MIXED,
    after,
    equity_option,
    exposure,
    forward,
    fx_option,
    profiles,
    snapshot_of,
    strip,
    swap,
    swaption,
)
from tests.models.market.markets import discounts

IN_DOLLARS = {"USD": 1, "EUR": 1.17, "GBP": 1.34}
OVERNIGHT = {"USD": "USD-SOFR", "EUR": "EUR-ESTR", "GBP": "GBP-SONIA"}
DATES, END, DAYS = after("1M", "1Y", "5Y", "10Y", "14Y"), "2041-02-26", 15 * 365


@pytest.mark.parametrize("base", IN_DOLLARS)
@pytest.mark.parametrize("currency", IN_DOLLARS)
def test_bonds_and_exchange_rates(base, currency):
    snapshot = snapshot_of(base=base)
    bond = forward(currency, 1e6, "USD" if currency != "USD" else "EUR", 1e-6, END)
    discount = discounts(snapshot.blocks[f"CURVE/{OVERNIGHT[currency]}"], [DAYS])[0]
    epe = exposure([bond], snapshot, dates=DATES, paths=16384).profile.epe
    np.testing.assert_allclose(epe, 1e6 * discount * IN_DOLLARS[currency] / IN_DOLLARS[base], rtol=5e-4)


@pytest.mark.parametrize("base", IN_DOLLARS)
def test_a_share(base):
    epe = exposure([equity_option("call", 1e-6, END)], snapshot_of(base=base), dates=DATES, paths=16384).profile.epe
    np.testing.assert_allclose(epe, 2e4 * 100 * np.exp(-0.02 * 15) / IN_DOLLARS[base], rtol=3e-3)


@pytest.mark.parametrize("base", IN_DOLLARS)
@pytest.mark.parametrize(
    "option",
    [
        fx_option("EURGBP", "call", 0.95, "2031-03-04"),
        equity_option("put", 100, "2031-03-04"),
        swaption(swap("GBP-SONIA", rate=0.05, start="2031-03-04", end="2051-03-04"), "2031-03-04", "cash"),
        swaption(swap("USD-SOFR", rate=0.045, start="2031-03-04", end="2036-03-04"), "2028-03-02"),
        strip("cap", "USD-SOFR", 0.045, "2030-03-04", "2031-03-04"),
        strip("floor", "EUR-EURIBOR-6M", 0.03, "2030-09-04", "2031-03-04"),
    ],
    ids=lambda option: option["kind"],
)
def test_options_up_to_their_first_payment(base, option):
    result = exposure([option], snapshot_of(base=base), dates=after("1M", "3Y", "52M", "59M"), paths=65536)
    epe, ene, _ = profiles(result)
    np.testing.assert_allclose(epe - ene, result.npv, rtol=3e-3)


@pytest.mark.parametrize("trade", MIXED, ids=lambda trade: trade["kind"])
def test_the_base_currency_only_converts_a_discounted_figure(trade):
    euros, pounds = (exposure([trade], snapshot_of(base=b), dates=DATES[:3], paths=16384) for b in ("EUR", "GBP"))
    expected = profiles(euros)[:2]
    np.testing.assert_allclose(profiles(pounds)[:2] * 1.34 / 1.17, expected, atol=4e-3 * expected.max())
