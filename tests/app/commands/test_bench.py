import json
import os
import subprocess
import sys

SMALL = "--netting-sets 8 --trades 3 --rate 200 --flood-rate 1000 --probes 10 --seconds 1 --skip restart --json"


def test_a_tiny_bench_answers_every_probe_and_reports(java):
    environment = os.environ | {"XVAMON_SURROGATES_TRAIN": "false", "XVAMON_KAFKA_BROKERS": "127.0.0.1:1"}
    command = [sys.executable, "-m", "xvamon", "bench", *SMALL.split()]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600, check=False)
    assert run.returncode == 0, run.stderr
    *trials, summary = map(json.loads, run.stdout.splitlines())
    assert [trial["trial"] for trial in trials] == ["load", "breaches", "trades", "shock", "flood", "memory"]
    assert (summary["netting_sets"], summary["trades"]) == (8, 24)
    assert (summary["breaches"], summary["breaches_missed"]) == (10, 0)
    assert (summary["new_trades"], summary["trades_missed"]) == (10, 0)
    assert 0 < summary["tick_to_breach_p50_ms"] <= summary["tick_to_breach_p99_ms"]
    assert 0 < summary["ticks_per_second"] < summary["flood_ticks_per_second"]
    assert summary["shock_seconds"] > 0
    assert summary["worker_peak_mb"] > 50
