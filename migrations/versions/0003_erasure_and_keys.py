"""Who was forgotten, which key each node hashes clients under, and how far the history was pruned."""

import time

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    forgotten = op.create_table(
        "forgotten_client",
        sa.Column("name_hash", sa.Text, primary_key=True),
        sa.Column("until", sa.Double, nullable=False),
    )
    op.create_table(
        "node_key",
        sa.Column("node", sa.Text, primary_key=True),
        sa.Column("key_check", sa.Text, nullable=False),
    )
    op.add_column("store_state", sa.Column("pruned_before_ms", sa.BigInteger))

    # Hashed rows show that there is a key, but not which.
    op.execute(
        "INSERT INTO node_key SELECT DISTINCT node, '?' FROM log_source"
        " WHERE id IN (SELECT source_id FROM access_log WHERE substr(ip_address, 1, 5) = 'anon-')"
    )
    op.execute(
        "INSERT INTO node_key SELECT DISTINCT node, '' FROM log_source"
        " WHERE node NOT IN (SELECT node FROM node_key)"
    )
    # Ids have no gaps, so fewer rows than ids means that some were deleted.
    op.execute(
        "UPDATE store_state SET pruned_before_ms = (SELECT min(start_ms) FROM access_log) WHERE erasures = 0"
        " AND next_id - 1 > (SELECT count(*) FROM access_log) + (SELECT count(*) FROM failed_request)"
        " + (SELECT count(*) FROM partial_request)"
    )
    connection = op.get_bind()
    if connection.scalar(sa.text("SELECT erasures FROM store_state")):
        # Nothing says who was forgotten, so no line that was read until now may be stored again.
        times = "SELECT last_time AS at FROM log_source UNION ALL SELECT time_stamp FROM access_log"
        latest = sa.text(f"SELECT max(at) FROM ({times}) AS times WHERE at <= :now")
        until = connection.scalar(latest, {"now": time.time()}) or time.time()
        op.bulk_insert(forgotten, [{"name_hash": "*", "until": until}])
