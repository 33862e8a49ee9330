"""The history, the log positions and the rule tables."""

import secrets
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _request_columns() -> list[sa.Column[Any]]:
    return [
        sa.Column(
            "id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True, autoincrement=False
        ),
        _required("ip_address", sa.Text),
        _required("time_stamp", sa.Double),
        _required("request_url", sa.Text),
        sa.Column("user_name", sa.Text),
        _required("start_ms", sa.BigInteger),
        _required("source_id", sa.Integer),
    ]


def _pair_columns() -> list[sa.Column[Any]]:
    return [
        _required("antecedent", sa.Text),
        _required("descendant", sa.Text),
        _required("frequency", sa.Integer),
    ]


def upgrade() -> None:
    state = op.create_table(
        "store_state",
        _required("seed", sa.BigInteger),
        _required("next_id", sa.BigInteger),
        _required("history_version", sa.BigInteger),
        _required("rules_version", sa.BigInteger),
        _required("erasures", sa.BigInteger),
        sa.Column("trained_at", sa.Double),
    )
    counters = {"next_id": 1, "history_version": 0, "rules_version": 0, "erasures": 0}
    op.bulk_insert(state, [{"seed": secrets.randbits(63), **counters}])
    op.create_table(
        "log_source",
        sa.Column("id", sa.Integer, primary_key=True),
        _required("node", sa.Text),
        _required("head", sa.Text),
        _required("position", sa.BigInteger),
        _required("tail", sa.Text),
        _required("first_time", sa.Double),
        _required("last_time", sa.Double),
        sa.Column("signature", sa.Text),
    )
    op.create_table(
        "access_log",
        *_request_columns(),
        sa.Column("transaction_id", sa.BigInteger),
        sa.Column("content_type", sa.Text),
        sa.Column("size", sa.BigInteger),
        sa.Column("origin_ms", sa.BigInteger),
        _required("from_cache", sa.SmallInteger),
    )
    op.create_table("failed_request", *_request_columns())
    for table in ("access_log", "failed_request"):
        op.create_index(f"{table}_by_start", table, ["start_ms"], postgresql_include=["id"])
    op.create_table(
        "first_frequency",
        _required("request_url", sa.Text),
        _required("frequency", sa.Integer),
        _required("clients", sa.Integer),
        _required("from_cache", sa.SmallInteger),
        sa.Column("size", sa.BigInteger),
        sa.Column("origin_ms", sa.BigInteger),
    )
    op.create_table("pre_rule", *_pair_columns())
    op.create_table(
        "ass_rule", *_pair_columns(), _required("confidence", sa.Double), _required("place", sa.Integer)
    )
    op.create_table("ass_rule_max", *_pair_columns(), _required("confidence", sa.Double))
    op.create_table(
        "group_rule",
        *_pair_columns(),
        _required("confidence", sa.Double),
        _required("place", sa.Integer),
        _required("client_group", sa.Text),
    )
