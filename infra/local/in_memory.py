"""librdkafka's in-memory cluster, for a machine with no Java."""

from typing import Self

from confluent_kafka import Producer


class InMemoryKafka:
    """Speaks Kafka's protocol on a loopback port, from threads of this process. Use it in a `with` block.

    It serves one worker, keeps about 5 MB of each partition, and makes a topic on first use but not on request.
    """

    name = "librdkafka's in-memory cluster"
    creates_topics = False
    brokers: str

    def __enter__(self) -> Self:
        # The cluster lives as long as the client that asked for it.
        self._owner = Producer({"test.mock.num.brokers": 1, "log_level": 3})
        (broker,) = self._owner.list_topics(timeout=30).brokers.values()
        self.brokers = f"{broker.host}:{broker.port}"
        return self

    def __exit__(self, *_: object) -> None:
        del self._owner
