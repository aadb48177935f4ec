import json
import random
import subprocess
import sys

import pytest

from tests.app.recorded import BOOK, MARKET, curve, event, messages, run, trade, ts, write


@pytest.fixture
def price(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def price(events, *flags):
        write(tmp_path / "events.jsonl", events)
        return run("price", "events.jsonl", *flags)

    return price


def test_every_netting_set_gets_one_exposure_even_an_empty_one(price):
    result = price([*MARKET, *BOOK, event("netting_set", id="EMPTY", counterparty="ACME")], "--json")
    empty, full = messages(result)
    assert (result.exit_code, result.stderr) == (0, "")
    assert (empty["netting_set"], empty["cva"], empty["peak_pfe"]) == ("EMPTY", 0, 0)
    assert (full["engine"], full["problems"], full["ts"], full["dva"]) == ("reference", [], ts(0), 0)
    assert full["cva"] > 0


def test_the_flags_reach_the_engine(price):
    flags = "--json", "--own", "US", "--dates", "2027-03-02, 2028-03-02", "--sensitivities", "--contributions"
    events = [*MARKET, *BOOK, trade("T2", fixed_rate=0.02)]
    exposure, risk = messages(price(events, *flags))
    assert exposure["profile"]["dates"] == ["2026-03-02", "2027-03-02", "2028-03-02"]
    assert exposure["dva"] > 0
    assert sum(exposure["cva_by_trade"][name] for name in ("T1", "T2")) == pytest.approx(exposure["cva"], rel=1e-4)
    assert risk["cva"]["HAZARD/ACME/5Y"] == pytest.approx(exposure["cva"] / 200, rel=0.05)
    assert messages(price(events, *flags, "--paths", "256"))[0]["cva"] != exposure["cva"]


def test_order_and_repetition_change_nothing(price):
    events = [*MARKET, *curve(1, 0.03), *BOOK, trade("T2", minute=2, direction="receive_fixed", notional=3e6)]
    assert (
        price(random.Random(1).sample(events * 2, 2 * len(events)), "--json").stdout == price(events, "--json").stdout
    )


def test_refused_events_are_listed_and_the_rest_is_priced(price):
    bad = {
        "not valid JSON": "nonsense",
        "2.5 % is 0.025": curve(0, 2.51)[0],
        "unknown index 'LIBOR'": event("quote", key="PAR/LIBOR/1Y", value=0.01),
        "trade T2: unknown index": trade("T2", index="LIBOR"),
        "no netting_set event declares TYPO": trade("T3", "TYPO"),
    }
    result = price([*bad.values(), *MARKET, *BOOK], "--json")
    assert result.exit_code == 2
    letters = messages(result, "dead_letter")
    for line, (letter, (reason, original)) in enumerate(zip(letters, bad.items(), strict=True), 1):
        assert reason in letter["reason"]
        assert letter["source"] == f"events.jsonl:{line}"
        assert letter["original"] in (original, json.dumps(original))
    assert messages(result, "exposure") == messages(price(MARKET + BOOK, "--json"))


@pytest.mark.parametrize(
    ("stamp", "copies", "first", "date"),
    [
        ("2036-03-02", 1, False, "2026-03-02"),
        ("2027-03-02", 1, True, "2026-03-02"),
        ("2027-03-02", 1, False, "2027-03-02"),
        ("2028-03-02", 2, True, "2028-03-02"),
    ],
)
def test_one_stray_quote_cannot_roll_the_date(price, stamp, copies, first, date):
    late = [quote | {"ts": f"{stamp}T09:00:00Z"} for quote in curve(0, 0.03)[:copies]]
    result = price(late + MARKET + BOOK if first else MARKET + BOOK + late, "--json")
    assert messages(result, "exposure")[0]["valuation_date"] == date
    assert result.exit_code == 2 * len(messages(result, "dead_letter")) == (0 if date == stamp else 2)


def test_a_quote_that_breaks_the_curve_leaves_the_last_good_one_flagged(price):
    good = [event("quote", key=f"PAR/EUR-ESTR/{tenor}", value=0.025) for tenor in ("1Y", "9Y", "10Y")] + MARKET[2:]
    (before,) = messages(price(good + BOOK, "--json"))
    (after,) = messages(price([event("quote", 1, key="PAR/EUR-ESTR/10Y", value=0.49), *good, *BOOK], "--json"))
    assert after["cva"] == pytest.approx(before["cva"], rel=1e-9)
    assert any("PAR/EUR-ESTR/10Y" in problem for problem in after["problems"])


def test_the_table_shows_figures_problems_and_names_as_they_are(price):
    name = "[bold]" + "N" * 90
    events = [*MARKET, *BOOK, event("netting_set", id=name, counterparty="NOBODY"), trade("T2", name), "nonsense"]
    events.append(event("limit", id="L", netting_set="TYPO", metric="pfe", amount=1.0))
    figures = messages(price(events, "--json"), "exposure")[0]
    result = price(events, "--sensitivities", "--contributions")
    for text in (f"{figures['cva']:,.0f}", f"{figures['peak_pfe']:,.0f}", f"* {name}: ", "HAZARD/ACME/5Y", "T1"):
        assert text in result.stdout
    assert "Refused events.jsonl:11: " in result.stderr
    assert "Limit L measures nothing: there is no netting set TYPO." in result.stderr


def test_events_can_come_from_standard_input():
    result = run("price", "-", "--json", stdin="\n".join(map(json.dumps, MARKET + BOOK)))
    assert [m["netting_set"] for m in messages(result)] == ["N"]


@pytest.mark.parametrize("command", ["price", "replay"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.jsonl"], "cannot read absent.jsonl"),
        (["."], "Is a directory"),
        (["book.jsonl"], "no usable quote"),
        (["empty.jsonl"], "no usable quote"),
        (["book.jsonl", "--paths", "3"], "paths: Expected `int` >= 64"),
        (["book.jsonl", "--dates", "02/03/2027"], "dates: Invalid RFC3339 encoded date"),
        (["book.jsonl", "--base", "xyz"], "no overnight index for XYZ"),
        (["book.jsonl", "--config", "absent.toml"], "absent.toml"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(tmp_path, monkeypatch, command, arguments, cause):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "book.jsonl", BOOK)
    write(tmp_path / "empty.jsonl", [])
    result = run(command, *arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert cause in result.stderr


def test_the_command_line_loads_nothing_heavy_until_a_command_runs():
    code = "import sys, xvamon.cli; print(*{'numpy', 'faust', 'sqlalchemy', 'aiokafka', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
