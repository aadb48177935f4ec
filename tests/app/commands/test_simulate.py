import json

import pytest
from confluent_kafka import Consumer
from typer.testing import CliRunner

from xvamon.cli import app

SMALL = ["--netting-sets", "6", "--trades", "10"]


def xvamon(*arguments, **environment):
    return CliRunner().invoke(app, list(map(str, arguments)), env=environment)


@pytest.mark.parametrize("seed", [0, 1])
def test_replayed_the_shock_breaches_some_limits_and_its_reversal_clears_them(tmp_path, seed):
    file = tmp_path / "day.jsonl"
    day = ("2026-03-02", "2027-12-26")[seed]  # the second is a Sunday
    assert xvamon("simulate", *SMALL, "--seed", seed, "--date", day, "--seconds", 38, "--output", file).exit_code == 0
    replay = xvamon("replay", file, "--json", "--engine", "reference")
    assert replay.exit_code == 0
    results = [json.loads(line) for line in replay.stdout.splitlines()]
    changes = [result for result in results if result["type"] == "breach"]
    assert not [result["problems"] for result in results if result["problems"]]
    assert 1 <= len({change["limit"] for change in changes if change["status"] == "breached"}) <= 4
    assert min(change["ts"] for change in changes) >= f"{day}T09:00:10"
    assert set({change["limit"]: change["status"] for change in changes}.values()) == {"cleared"}


def test_the_same_seed_writes_the_same_file(tmp_path):
    for name in "ab":
        assert xvamon("simulate", *SMALL, "--seconds", 2, "--output", tmp_path / name).exit_code == 0
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_events_reach_their_topics(kafka, topic_prefix):
    settings = {"XVAMON_KAFKA_BROKERS": kafka.brokers, "XVAMON_KAFKA_TOPIC_PREFIX": topic_prefix}
    assert xvamon("simulate", *SMALL, "--seconds", 1, **settings).exit_code == 0
    consumer = Consumer({"bootstrap.servers": kafka.brokers, "group.id": topic_prefix, "auto.offset.reset": "earliest"})
    consumer.subscribe([f"{topic_prefix}trade.events", f"{topic_prefix}reference.events"])
    kinds = [json.loads(message.value())["type"] for message in consumer.consume(77, 60)]
    consumer.close()
    assert [kinds.count(kind) for kind in ("trade", "netting_set", "limit")] == [60, 6, 11]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--output", "."], "cannot write ."),
        (["--output", "-", "--date", "2300-01-01"], "1960 to 2089"),
        (["--output", "-", "--rate", "nan"], "--rate"),
        (["--output", "-", "--currencies", "9"], "--currencies"),
    ],
)
def test_a_mistake_is_named(options, cause):
    result = xvamon("simulate", *options)
    assert result.exit_code == 2
    assert cause in result.stderr
