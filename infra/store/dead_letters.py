"""Refused messages: each is stored once, however many workers read it, and then published from here."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, Text, cast, func, select, update
from sqlalchemy.dialects.postgresql import insert

from xvamon.infra.store.tables import dead_letters
from xvamon.schemas.results import DeadLetter


@dataclass(frozen=True)
class Refusal:
    """A dead letter, and the whole of the message, which the letter may have had to shorten."""

    letter: DeadLetter
    original: bytes


def add(connection: Connection, refusals: Sequence[Refusal]) -> int:
    """Returns how many were new."""
    if not refusals:
        return 0
    rows = [
        {
            "source": refusal.letter.source,
            "digest": hashlib.sha256(refusal.original).hexdigest()[:32],
            "reason": refusal.letter.reason.replace("\0", "\\0"),
            "original": refusal.original,
            "message": refusal.letter,
        }
        # In one order on every worker, or two that store the same letters could deadlock.
        for refusal in sorted(refusals, key=lambda refusal: refusal.letter.source)
    ]
    return len(
        connection.execute(insert(dead_letters).on_conflict_do_nothing().returning(dead_letters.c.id), rows).all()
    )


def unpublished(connection: Connection, at_most: int = 500) -> list[tuple[int, str, str]]:
    """Id, source and message, oldest first."""
    table = dead_letters.c
    query = select(table.id, table.source, cast(table.message, Text)).where(table.published_at.is_(None))
    return list(connection.execute(query.order_by(table.id).limit(at_most)).tuples())


def mark_published(connection: Connection, ids: Sequence[int]) -> None:
    connection.execute(update(dead_letters).where(dead_letters.c.id.in_(ids)).values(published_at=func.now()))
