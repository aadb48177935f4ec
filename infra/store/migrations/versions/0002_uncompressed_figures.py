"""Rows that are overwritten every few seconds are not compressed: that took most of the server's time."""

from alembic import op

revision = "0002"
down_revision = "0001"

_COLUMNS = {"exposures": "message", "sensitivities": "message", "standings": "sheet", "market_checkpoint": "events"}


def upgrade() -> None:
    for table, column in _COLUMNS.items():
        op.execute(f"ALTER TABLE {table} ALTER COLUMN {column} SET STORAGE EXTERNAL")
