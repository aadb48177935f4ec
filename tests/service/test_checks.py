"""Pre-deal checks against real workers."""

import json
from contextlib import closing

import pytest

from tests.service import events
from tests.service.events import event, limit, swap
from tests.service.harness import Deployment

SETS = 6


def limits():
    return [
        event(0, "group", id="G", counterparties=[f"C{n}" for n in range(SETS)]),
        limit("ALL", amount=9e6, group="G"),
        event(0, "limit", id="CVA", counterparty="C1", metric="cva", amount=1e5),
    ]


@pytest.fixture(scope="module")
def desk(kafka, postgres, tmp_path_factory):
    """Two workers, so that each is asked about netting sets that it does not own."""
    url, folder = postgres.create_database("checks"), tmp_path_factory.mktemp("checks")
    with closing(Deployment(kafka.brokers, "checks.", url, folder, monitor_stale_after_seconds=1e9)) as deployment:
        deployment.start_worker()
        second = deployment.start_worker(wait=False)
        deployment.send(events.market(SETS) + events.book(SETS) + limits())
        deployment.until(second.ready)
        deployment.until(lambda: sum(len(worker.limits()) for worker in deployment.workers) == SETS + 2)
        yield deployment
    postgres.drop_database("checks")


def by_kafka(desk, request, key=None):
    desk.produce("risk.check-requests", json.dumps(request), key)
    desk.flush()
    return desk.until(lambda: [m for m in desk.messages("risk.check-replies") if m["id"] == request["id"]])[0]


def test_a_reply_by_kafka(desk):
    reply = by_kafka(desk, {"id": "a", "trades": [swap("NEW", "N1", notional=1e6)]})
    print(reply)
    assert reply["decision"] == "approve"
