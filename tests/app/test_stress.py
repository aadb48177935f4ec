"""`xvamon stress`, against `price` and `replay` on quotes that are shifted here."""

import pytest

from tests.app.recorded import BOOK, MARKET, event, messages, run, trade, write

QUOTES = {quote["key"]: quote["value"] for quote in MARKET} | {
    "ZERO/EUR-ESTR/2032-03-02": 0.025,
    "PAR/USD-SOFR/2Y": 0.04,
    "PAR/USD-SOFR/10Y": 0.041,
    "HW/USD/a": 0.03,
    "SWAPTION/USD/1Y/5Y": 0.009,
    "FX/USDEUR": 0.9,
    "FXVOL/EURUSD/1Y": 0.1,
    "CDS/BETA/5Y": 0.003,
    "EQ/SHARE/EUR": 100.0,
    "EQVOL/SHARE/1Y": 0.2,
}
FORWARD = {"kind": "fx_forward", "buy_currency": "USD", "buy_amount": 1e7, "sell_currency": "EUR", "sell_amount": 9e6}
CALL = {"kind": "equity_option", "position": "long", "name": "SHARE", "right": "call", "strike": 100, "quantity": 1e4}
EVENTS = [
    *BOOK,
    event("netting_set", id="M", counterparty="BETA"),
    trade("T2", "M") | {"product": FORWARD | {"maturity": "2029-03-02"}},
    trade("T3", "M") | {"product": CALL | {"expiry": "2027-03-02"}},
    event("limit", id="PFE", netting_set="N", metric="pfe", amount=6.2e5, warn_at=0.9),
    event("limit", id="CVA", counterparty="ACME", metric="cva", amount=8e3),
    event("group", id="G", counterparties=["ACME", "BETA"]),
    event("limit", id="NOW", group="G", metric="current_exposure", amount=1e6, warn_at=0.5),
]
RATES = [key for key in QUOTES if key.startswith(("PAR", "ZERO"))]
TWIST = {"1Y": -0.005, "2Y": -0.005, "2032-03-02": 0.0, "10Y": 0.005}
VOLATILITIES = "HW/EUR/sigma", "SWAPTION/USD/1Y/5Y", "FXVOL/EURUSD/1Y", "EQVOL/SHARE/1Y"
MINE = """
[mine]
description = "A dear euro"
shifts = [
    { quotes = "FX/EURUSD", add = 0.1 },
    { quotes = "CDS/B*", add = -0.005, floor = 0.001 },
    { quotes = "PAR/*/10Y", multiply = 2 },
    { quotes = "PAR/USD-SOFR", add = 0.001 },
]

[dollar]
shifts = [{ currency = "USD", multiply = 1.2 }]
"""
SHIFTED = {
    "parallel-up": {key: QUOTES[key] + 0.01 for key in RATES},
    "parallel-down": {key: QUOTES[key] - 0.01 for key in RATES},
    "twist-steeper": {key: QUOTES[key] + TWIST[key.split("/")[2]] for key in RATES},
    "twist-flatter": {key: QUOTES[key] - TWIST[key.split("/")[2]] for key in RATES},
    "credit-wider": {"HAZARD/ACME/5Y": 0.04, "HAZARD/US/5Y": 0.02, "CDS/BETA/5Y": 0.006},
    "fx-up": {"FX/USDEUR": 0.9 / 1.1},
    "fx-down": {"FX/USDEUR": 1.0},
    "equity-down": {"EQ/SHARE/EUR": 80.0},
    "volatility-up": {key: 1.25 * QUOTES[key] for key in VOLATILITIES},
    "mine": {"FX/USDEUR": 0.9 / 1.09, "CDS/BETA/5Y": 0.001, "PAR/USD-SOFR/10Y": 0.083, "PAR/USD-SOFR/2Y": 0.041},
    "dollar": {"FX/USDEUR": 1.08},
}


def book(folder, moved=()):
    quotes = [event("quote", key=key, value=value) for key, value in (QUOTES | dict(moved)).items()]
    return write(folder / "book.jsonl", quotes + EVENTS)


def stress(folder, scenarios, *flags):
    (path := folder / "mine.toml").write_text(scenarios)
    return run("stress", book(folder), "--scenarios", str(path), "--paths", "256", *flags)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    result = stress(tmp_path_factory.mktemp("stress"), MINE, "--json")
    assert result.exit_code == 0, result.output
    return {message["scenario"]: message for message in messages(result)}


@pytest.mark.parametrize("name", SHIFTED)
def test_a_scenario_gives_what_the_shifted_quotes_give(results, tmp_path, name):
    path, result = book(tmp_path, SHIFTED[name]), results[name]
    priced = messages(run("price", path, "--json", "--paths", "256"))
    assert result["problems"] == []
    for effect, exposure in zip(result["netting_sets"], priced, strict=True):
        assert effect["after"] == pytest.approx({key: exposure[key] for key in ("cva", "peak_pfe", "npv")}, rel=1e-5)
    said = messages(run("replay", path, "--json", "--paths", "256", "--engine", "reference"), "breach")
    for status, listed in ("breached", result["breaches"]), ("warning", result["warnings"]):
        values = {m["limit"]: m["value"] for m in said if m["status"] == status}
        assert {x["limit"]: x["after"] for x in listed} == pytest.approx(values, rel=1e-5)


def test_the_scenarios_differ_in_what_they_breach(results):
    assert list(results) == list(SHIFTED)
    assert {x["limit"] for result in results.values() for x in result["breaches"]} == {"PFE", "CVA", "NOW"}
    before = {x["limit"]: x["status_before"] for x in results["credit-wider"]["breaches"]}
    assert before == {"CVA": "cleared", "PFE": "breached"}
    assert results["parallel-down"]["breaches"] == []


def test_a_pattern_that_matches_nothing_is_flagged_in_the_table(tmp_path):
    text = '[typo]\nshifts = [{ quotes = ["CDS/BEAT", "HAZARD"], multiply = 2 }]'
    result = stress(tmp_path, text, "--only", "typo")
    assert result.exit_code == 0
    assert "* typo: no quote matches CDS/BEAT" in result.stdout
    assert "Limits breached" in result.stdout
    assert "parallel-up" not in result.stdout


@pytest.mark.parametrize(
    ("shift", "words"),
    [
        ('{ quotes = "PAR", ad = 0.01 }', "unknown field `ad`"),
        ('{ quotes = "PAR" }', "needs add or multiply"),
        ("{ add = 0.01 }", "either quotes or currency"),
        ('{ quotes = "PAR", add = nan }', "finite"),
        ('{ quotes = "PAR", add = { 2X = 0.01 } }', "2X is not a tenor"),
        ('{ quotes = "PAR", add = 1 }', "values are decimals"),
        ('{ quotes = "FX", add = { 2Y = 0.01 } }', "FX/USDEUR has no tenor"),
        ('{ currency = "EUR", multiply = 0 }', "FX/USDEUR = 0.0 is outside"),
        ("{ quotes = ", "not valid TOML"),
    ],
)
def test_a_bad_scenario_is_named(tmp_path, shift, words):
    result = stress(tmp_path, f"[bad]\nshifts = [{shift}]", "--only", "bad", "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr
