"""What depends on the path, against a simulation that follows every path step by step."""

import numpy as np
import pytest

from tests.models.exposure.books import (
    after,
    cross_currency,
    equity_option,
    exposure,
    forward,
    fra,
    profiles,
    snapshot_of,
    strip,
    swap,
    swaption,
)
from tests.models.exposure.brute_force import simulated_profiles

PAYER = swap(start="2027-03-04", end="2030-03-04")
RECEIVER = swap("USD-SOFR", "receive_fixed", 0.038, "2026-09-04", "2029-09-04")
STAGGERED = [
    swap(direction=("pay_fixed", "receive_fixed")[k % 3 == 0], start=f"2026-04-{k:02}", end=f"2028-04-{k:02}")
    for k in range(1, 29, 3)
]
TERMS = {"threshold_receive": 2e5, "threshold_pay": 5e4, "mta": 3e4, "independent_amount": -2e4, "mpor_days": 30}
CASES = {
    "the last term coupon": ([swap(end="2028-03-04")], None, ("17M", "19M", "23M")),
    "the last overnight coupon": ([swap("EUR-ESTR", rate=0.022, end="2028-03-04")], None, ("13M", "18M", "730D")),
    "a seasoned overnight swap": ([swap("USD-SOFR", rate=0.035, start="2025-11-04", end="2026-11-04")], None, ("8M",)),
    "a payment lag": ([swap("EUR-ESTR", rate=0.02, end="2027-03-04", payment_lag=5)], None, ("6M", "372D")),
    "staggered fixings": (STAGGERED, None, ("14M", "20M", "24M")),
    "an FRA that has fixed": ([fra()], None, ("6M", "366D")),
    "a caplet that has fixed": ([strip("cap", "EUR-EURIBOR-6M", 0.022, "2027-03-04", "2027-09-04")], None, ("17M",)),
    "exercise": ([swaption(PAYER, "2027-03-02")], None, ("12M", "15M", "26M", "45M")),
    "exercise in two currencies": (
        [swaption(PAYER, "2027-03-02"), swaption(RECEIVER, "2026-09-02", position="short"), swap(end="2029-03-04")],
        TERMS,
        ("14M", "19M", "31M"),
    ),
    "a foreign share": ([equity_option("call", 1e-3, "2030-03-04")], None, ("1Y", "47M")),
    "a cross-currency swap": ([cross_currency()], None, ("2M", "20M", "50M")),
    "margined swaps": ([swap(end="2029-03-04"), RECEIVER], {}, ("1W", "10M", "20M", "29M")),
    "a coupon inside the margin period": ([swap(end="2029-03-04")], {}, ("372D", "560D")),
    "a final exchange inside it": ([forward("USD", 1.2e7, "EUR", 1e7, "2027-03-02")], TERMS, ("11M", "375D")),
}


@pytest.mark.parametrize("case", CASES)
def test_profiles_match_a_step_by_step_simulation(case):
    trades, csa, tenors = CASES[case]
    expected = simulated_profiles(trades, snapshot_of(), after(*tenors), csa)
    got = profiles(exposure(trades, csa=csa, dates=after(*tenors), paths=16384))[:, 1:]
    scale = np.array([expected[:2].max(), expected[:2].max(), expected.max()])[:, None]
    assert np.abs((got - expected) / scale).max() < 0.015
