"""Where Kafka is, and what the topics are called."""

from typing import Annotated

from msgspec import Meta, Struct


class KafkaSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[kafka]` table."""

    brokers: Annotated[str, Meta(min_length=1)] = "127.0.0.1:9092"
    """host:port pairs, separated by commas."""
    topic_prefix: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{0,100}\Z")] = ""
    """Put before the name of every topic, and of the consumer group."""
    group: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,100}\Z")] = "xvamon"
    create_topics: bool = True
    """Off where topics are managed elsewhere, and on librdkafka's in-memory cluster, which makes them on first use."""
    partitions: Annotated[int, Meta(ge=1, le=4096)] = 8
    """Of a topic that is created. The trade topic's count is the largest useful number of workers."""
    replication_factor: Annotated[int, Meta(ge=1, le=9)] | None = None
    """Of a topic that is created: by default 3, or the number of brokers if that is smaller."""
    session_timeout: Annotated[float, Meta(ge=1, le=300)] = 10.0
    """Seconds after which a silent worker's netting sets go to the others. Brokers accept 6 or more by default."""
