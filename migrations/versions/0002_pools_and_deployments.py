"""Name each deployment, tell a vanished host from a dead process, and keep progress by time."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # Not in batch mode: SQLite does each of these in place, and a copy of `jobs` would break the keys that refer to it.
    op.alter_column("jobs", "anchor", new_column_name="checkpoint")
    op.alter_column("chunks", "crew", new_column_name="pool")
    op.alter_column("workers", "crew", new_column_name="pool")
    op.add_column("jobs", sa.Column("fraction_done", sa.Double(), nullable=True))
    op.add_column("chunks", sa.Column("lapses", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("workers", sa.Column("reaches_broker", sa.Boolean(), nullable=False, server_default=sa.true()))
    op.drop_index("ix_jobs_state", table_name="jobs")
    op.create_index("ix_jobs_state", "jobs", ["state", "user_number", "served_at"])
    deployment = op.create_table(
        "deployment", sa.Column("id", sa.Text(), nullable=False), sa.PrimaryKeyConstraint("id", name="pk_deployment")
    )
    op.bulk_insert(deployment, [{"id": secrets.token_hex(8)}])
