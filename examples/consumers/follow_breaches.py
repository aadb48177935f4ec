"""Keeps each limit's status in SQLite, from the monitor's breach topic. It needs the confluent-kafka package.

python follow_breaches.py BROKERS TOPIC GROUP statuses.db
"""

import json
import sqlite3
import sys
from contextlib import closing, suppress

from confluent_kafka import Consumer, KafkaException

CREATE = "CREATE TABLE IF NOT EXISTS statuses (limit_id TEXT PRIMARY KEY, sequence INTEGER, status TEXT)"
# A repeat can arrive after a later change, so only a higher sequence counts.
APPLY = """
    INSERT INTO statuses VALUES (:limit, :sequence, :status)
    ON CONFLICT (limit_id) DO UPDATE SET sequence = excluded.sequence, status = excluded.status
    WHERE excluded.sequence > statuses.sequence"""


def follow(consumer: Consumer, database: sqlite3.Connection) -> None:
    while True:
        if (message := consumer.poll(1.0)) is None:
            continue
        if error := message.error():
            if error.fatal():
                raise KafkaException(error)
            print(error.str(), file=sys.stderr)  # the client retries by itself
            continue
        breach = json.loads(message.value())
        with database:
            if database.execute(APPLY, breach).rowcount:
                print(breach["id"], breach["status"], flush=True)  # your own writes go here, in the same transaction
        consumer.store_offsets(message)  # last, so that a crash repeats a message and never loses one


def main(brokers: str, topic: str, group: str, path: str) -> None:
    settings = {
        "bootstrap.servers": brokers,
        "group.id": group,
        "auto.offset.reset": "earliest",
        "enable.auto.offset.store": False,  # only the offsets that `follow` stores are committed
        "auto.commit.interval.ms": 500,
    }
    with closing(sqlite3.connect(path)) as database, closing(Consumer(settings)) as consumer:
        database.execute(CREATE)
        consumer.subscribe([topic])
        with suppress(KeyboardInterrupt):
            follow(consumer, database)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*sys.argv[1:])
