"""Rules' leads, the headers that objects were asked with, reads in parts, and rules over items."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def upgrade() -> None:
    for table in ("ass_rule", "ass_rule_max", "group_rule"):
        op.add_column(table, sa.Column("lead", sa.Double))
    for table in ("access_log", "first_frequency"):
        op.add_column(table, sa.Column("variant_id", sa.Integer))
    op.add_column(
        "first_frequency", sa.Column("in_parts", sa.SmallInteger, nullable=False, server_default="0")
    )
    op.create_table(
        "request_variant",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("accept_encoding", sa.Text),
        sa.Column("accept", sa.Text),
        _required("start_ms", sa.BigInteger),
    )
    op.create_table(
        "partial_request",
        sa.Column(
            "id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True, autoincrement=False
        ),
        _required("ip_address", sa.Text),
        _required("time_stamp", sa.Double),
        _required("request_url", sa.Text),
        sa.Column("user_name", sa.Text),
        _required("start_ms", sa.BigInteger),
        _required("source_id", sa.Integer),
    )
    op.create_index("partial_request_by_start", "partial_request", ["start_ms"], postgresql_include=["id"])
    op.create_table(
        "item_frequency",
        _required("request_url", sa.Text),
        _required("frequency", sa.Integer),
        _required("clients", sa.Integer),
        _required("from_cache", sa.SmallInteger),
        sa.Column("size", sa.BigInteger),
        sa.Column("origin_ms", sa.BigInteger),
        sa.Column("variant_id", sa.Integer),
        sa.Column("in_parts", sa.SmallInteger, nullable=False, server_default="0"),
        _required("item", sa.Text),
    )
    op.create_table(
        "item_rule",
        _required("antecedent", sa.Text),
        _required("descendant", sa.Text),
        _required("frequency", sa.Integer),
        _required("confidence", sa.Double),
        sa.Column("lead", sa.Double),
        _required("place", sa.Integer),
    )
