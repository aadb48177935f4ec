"""Causes and drivers on the real engine. Effects are compared with revaluing the book with and without the change."""

import pytest

from tests.app.recorded import curve, event, trade, ts
from tests.models.limits.group import BOOK, MARKET, MEASURES, figures, limit, quote

START = MARKET + BOOK


@pytest.fixture
def after(command):
    """The changes of status of a limit that stands at `used` before the events, and its figure then."""

    def replay(measure, used, *events):
        value = figures(command, START)[measure]
        found = command("replay", [*START, limit(measure, value / used), *events], "breach")
        return [breach for breach in found if breach["ts"] > ts(0)], value

    return replay


def named(breach):
    return breach["cause"], [driver["name"] for driver in breach["drivers"]]


@pytest.mark.parametrize("measure", ["pfe", "band", "cva", "current", "effective"])
def test_the_quotes_effects_add_up_to_the_move_and_the_last_tick_is_not_blamed(after, measure):
    moves = quote(1, "ZERO/EUR-ESTR/10Y", 0.0252), quote(1, "HAZARD/US/5Y", 0.5), quote(1, "HW/EUR/sigma", 0.00801)
    (early,), start = after(measure, 0.99999, *moves)
    assert sum(d["effect"] for d in early["drivers"]) == pytest.approx(early["value"] - start, rel=0.05)

    last = quote(2, "ZERO/EUR-ESTR/1Y", 0.025001), quote(2, "HW/EUR/sigma", 0.008011)
    (breach,), _ = after(measure, start / early["value"] / 1.000001, *moves, *last)
    assert (breach["cause"], breach["ts"], breach["since"]) == ("market", ts(2), ts(0))
    assert [breach["drivers"][0][part] for part in ("name", "change")] == ["ZERO/EUR-ESTR/10Y", "from 0.025 to 0.0252"]
    assert "HAZARD/US/5Y" not in named(breach)[1]


def test_a_credit_move_is_named_before_the_noise_in_rates(after):
    (breach,), start = after("cva", 0.99, quote(1, "HAZARD/ACME/5Y", 0.021), *curve(1, 0.02501))
    assert named(breach)[1][0] == "HAZARD/ACME/5Y"
    assert breach["drivers"][0]["effect"] == pytest.approx(breach["value"] - start, rel=0.1)


def test_what_has_no_sensitivity_is_named_without_an_effect(after):
    (breach,), _ = after("cva", 0.9, quote(1, "RECOVERY/ACME", 0.1), *curve(1, 0.025001))
    first = {"kind": "quote", "name": "RECOVERY/ACME", "change": "first quoted, at 0.1", "effect": None}
    assert (breach["cause"], breach["drivers"][0]) == ("market", first)


def test_a_new_day_is_named(after):
    tomorrow = [q | {"ts": "2026-03-03T09:00:00Z"} for q in curve(0, 0.03)]
    (breach,), _ = after("pfe", 0.9, *tomorrow)
    assert named(breach)[1][0] == "ZERO/EUR-ESTR/10Y"
    assert "2026-03-03" in named(breach)[1]


@pytest.mark.parametrize("measure", [name for name in MEASURES if name != "credit"])
def test_a_trade_is_the_cause_although_the_market_ticks_with_it(command, after, measure):
    ticks = curve(1, 0.02505)
    (breach,), _ = after(measure, 0.9, trade("NEW", "N", 1, fixed_rate=0.02), *ticks)
    assert named(breach) == ("trade", ["NEW"])
    assert breach["drivers"][0]["effect"] == pytest.approx(breach["value"] - figures(command, START + ticks)[measure])


def test_a_small_trade_is_not_blamed_for_a_shock(after):
    (breach,), _ = after("pfe", 0.9, trade("SMALL", "N", 1, notional=1e4), *curve(1, 0.035))
    cause, names = named(breach)
    assert (cause, names[0], names[-1]) == ("market", "ZERO/EUR-ESTR/10Y", "SMALL")


@pytest.mark.parametrize("measure", ["pfe", "cva"])
def test_of_several_trades_the_largest_comes_first_and_a_hedge_last(after, measure):
    hedge = trade("HEDGE", "N", 1, notional=4e6, direction="receive_fixed")
    (breach,), start = after(measure, 0.9, hedge, trade("MID", "N", 1, notional=3e6), trade("TOP", "N", 1))
    assert named(breach) == ("trade", ["TOP", "MID", "HEDGE"])
    assert sum(d["effect"] for d in breach["drivers"]) == pytest.approx(breach["value"] - start, rel=0.15)


def test_a_cancellation_is_the_cause_of_a_clearing(after):
    cancel = event("trade", 1, action="cancel", trade_id="T1", version=2, netting_set="N")
    (breach,), start = after("cva", 1.1, cancel)
    assert (breach["status"], breach["cause"]) == ("cleared", "trade")
    effect = pytest.approx(breach["value"] - start)
    assert breach["drivers"] == [{"kind": "trade", "name": "T1", "change": "taken out of N", "effect": effect}]


@pytest.mark.parametrize(
    ("events", "cause", "name", "change"),
    [
        ([event("collateral", 1, netting_set="Z", balance=-1e6)], "netting_set", "Z", "new collateral balance"),
        ([event("netting_set", 1, id="OUT", counterparty="ZED")], "netting_set", "OUT", "now counts towards the limit"),
        ([event("netting_set", 1, id="M", counterparty="ZED"), trade("T9", "M", 1)], "trade", "T9", "booked in M"),
        ([event("group", 1, id="G", counterparties=["ACME", "ZED", "US"])], "limit", "G", "US joined"),
    ],
)
def test_other_changes_to_the_book_are_told_apart(after, events, cause, name, change):
    (breach,), _ = after("pfe", 0.95, *events, *curve(1, 0.02501))
    assert (*named(breach), breach["drivers"][0]["change"]) == (cause, [name], change)


def test_a_fixing_is_named(command):
    def fixing(minute, value):
        return event("fixing", minute, index="EUR-EURIBOR-6M", date="2026-01-12", value=value)

    running = trade("R", "N", index="EUR-EURIBOR-6M", start="2026-01-14", maturity="2031-01-14")
    events = [*START, quote(0, "ZERO/EUR-EURIBOR-6M/5Y", 0.025), fixing(0, 0.02), running]
    events.append(limit("current", 1.01 * figures(command, events)["current"]))
    (breach,) = command("replay", [*events, fixing(1, 0.03)], "breach")
    assert named(breach) == ("market", ["EUR-EURIBOR-6M/2026-01-12"])
