"""Which log files were seen while Squid wrote them."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("log_source", sa.Column("live_path", sa.Text))
