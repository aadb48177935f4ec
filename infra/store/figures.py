"""Each netting set's latest figures, and a history of them that does not grow with the tick rate."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection, delete, exists, func

from xvamon.infra.settings import DatabaseSettings
from xvamon.infra.store import claims
from xvamon.infra.store.database import replace_rows
from xvamon.infra.store.tables import dead_letters, exposure_history, exposures, sensitivities
from xvamon.schemas.risk import Exposure, Sensitivities

_HEADLINE = ("netting_set", "ts", "valuation_date", "counterparty", "currency", "engine")
_AMOUNTS = ("npv", "cva", "dva", "peak_pfe")


def write(
    connection: Connection,
    claim: claims.Claim,
    figures: Sequence[Exposure | Sensitivities],
    history_interval: float,
) -> None:
    """Stores figures: at most one of each type for a netting set."""
    claims.hold(connection, claim)
    latest, history, deltas = [], [], []
    for figure in figures:
        if isinstance(figure, Exposure):
            row = {name: getattr(figure, name) for name in _HEADLINE + _AMOUNTS} | {"doubtful": bool(figure.problems)}
            period = figure.ts.timestamp() // history_interval * history_interval
            latest.append(row | {"message": figure})
            history.append(row | {"period": datetime.fromtimestamp(period, UTC)})
        else:
            deltas.append({"netting_set": figure.netting_set, "ts": figure.ts, "message": figure})
    replace_rows(connection, exposures, latest)
    replace_rows(connection, exposure_history, history)
    replace_rows(connection, sensitivities, deltas)


def thin(connection: Connection, settings: DatabaseSettings) -> None:
    """Ages are counted from when a row was stored, so that a file of old events keeps its history for a while."""
    row, later = exposure_history.c, exposure_history.alias().c
    superseded = exists().where(
        later.netting_set == row.netting_set, later.period > row.period, later.valuation_date == row.valuation_date
    )
    detail, retention = (
        func.now() - timedelta(days) for days in (settings.history_detail_days, settings.retention_days)
    )
    connection.execute(delete(exposure_history).where(row.stored_at < retention))
    connection.execute(delete(exposure_history).where(row.stored_at < detail, superseded))
    connection.execute(delete(dead_letters).where(dead_letters.c.published_at < retention))
    for table in (exposures, sensitivities):  # heartbeats renew every row but those of deleted netting sets
        connection.execute(delete(table).where(table.c.stored_at < detail))
