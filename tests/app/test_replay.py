import random

import pytest

from tests.app.recorded import BOOK, MARKET, curve, event, messages, run, trade, ts, write

RATES = [0.025, 0.0251, 0.0275, 0.033, 0.0329, 0.0275, 0.024]


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    """A path of rates that takes a limit through a warning and a breach, and back."""
    path = write(tmp_path_factory.mktemp("replay") / "start.jsonl", MARKET + BOOK)
    amount = 1.3 * messages(run("price", path, "--json"))[0]["peak_pfe"]
    limit = event("limit", id="L", counterparty="ACME", metric="pfe", amount=amount, warn_at=0.85)
    return [*MARKET[2:], *BOOK, limit, *(quote for minute, rate in enumerate(RATES) for quote in curve(minute, rate))]


@pytest.mark.parametrize("engine", ["surrogate", "reference"])
def test_each_change_of_status_answers_its_tick_with_the_figure_that_price_gives(tmp_path, events, engine):
    result = run("replay", write(tmp_path / "all.jsonl", events), "--json", "--engine", engine)
    breaches = messages(result, "breach")
    assert result.exit_code == 0
    assert [(b["ts"], b["status"]) for b in breaches] == [
        (ts(2), "warning"),
        (ts(3), "breached"),
        (ts(5), "warning"),
        (ts(6), "cleared"),
    ]
    for breach in breaches:
        so_far = write(tmp_path / "so_far.jsonl", [e for e in events if e["ts"] <= breach["ts"]])
        (priced,) = messages(run("price", so_far, "--json"))
        assert breach["value"] == pytest.approx(priced["peak_pfe"], rel=1e-9)
        assert (breach["snapshot"], breach["book_versions"]) == (priced["snapshot"], {"N": priced["book_version"]})


def test_the_reference_flag_turns_surrogates_off(tmp_path, events):
    result = run("replay", write(tmp_path / "all.jsonl", events), "--json", "--engine", "reference")
    for kind in ("exposure", "sensitivities"):
        assert [(m["ts"], m["engine"]) for m in messages(result, kind)] == [(ts(n), "reference") for n in range(7)]


def test_unsorted_events_in_several_files_and_time_zones_replay_the_same(tmp_path, events):
    shuffled = random.Random(2).sample(events, len(events))
    in_paris = [e | {"ts": e["ts"].replace("T09", "T10").replace("Z", "+01:00")} for e in shuffled[9:]]
    files = write(tmp_path / "a.jsonl", in_paris), write(tmp_path / "b.jsonl", shuffled[:9])
    assert run("replay", *files, "--json").stdout == run("replay", write(tmp_path / "c.jsonl", events), "--json").stdout


def test_early_events_wait_and_a_dead_letter_takes_its_place_in_time(tmp_path):
    late = [e | {"ts": ts(1)} for e in MARKET] + ["nonsense", BOOK[0] | {"ts": ts(2)}, trade("T2", "TYPO", 3)]
    result = run("replay", write(tmp_path / "all.jsonl", [trade(), *late]), "--json")
    told = [(m["type"], m["ts"]) for m in messages(result) if m["type"] != "sensitivities"]
    assert told == [("dead_letter", ts(1)), ("exposure", ts(2)), ("exposure", ts(3)), ("dead_letter", ts(3))]
    assert messages(result, "exposure")[0]["cva"] > 0
    assert result.exit_code == 2


def test_a_pfe_breach_clears_without_a_credit_curve(tmp_path, events):
    path = write(tmp_path / "all.jsonl", [e for e in events if "HAZARD" not in e.get("key", "")])
    assert messages(run("replay", path, "--json"), "breach")[-1]["status"] == "cleared"


def test_deleting_a_netting_set_closes_its_breach_and_its_figures(tmp_path, events):
    path = write(tmp_path / "all.jsonl", [*events, event("netting_set", 4, id="N", deleted=True)])
    result = run("replay", path, "--json")
    breach, exposure = messages(result)[-2:]
    assert (breach["ts"], breach["status"], exposure["ts"], exposure["peak_pfe"]) == (ts(4), "cleared", ts(4), 0)
    assert "Netting set N was deleted" in result.stderr


def test_the_table_lists_the_changes_and_the_last_figures(tmp_path, events):
    lines = [line.split() for line in run("replay", write(tmp_path / "all.jsonl", events)).stdout.splitlines()]
    assert ["2026-03-02", "09:03:00", "L", "breached"] in [line[:4] for line in lines]
    assert lines[-1][:2] == ["N", "ACME"]
