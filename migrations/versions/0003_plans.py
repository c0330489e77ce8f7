"""Plans, with their lines and what was done to them, and the schedules that draft them."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    moment = sa.DateTime(timezone=True)
    op.create_table(
        "plan_books",
        sa.Column("model", sa.String, primary_key=True),
        sa.Column("changes", sa.Integer, nullable=False),
    )
    op.create_table(
        "plans",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("model", sa.String, nullable=False, index=True),
        sa.Column("status", sa.String, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("created_at", moment, nullable=False),
        sa.Column("changes", sa.Integer, nullable=False),
        sa.Column("stock_list", sa.String),
        sa.Column("summary", sa.JSON, nullable=False),
        sa.Column("basis", sa.JSON, nullable=False),
        sa.Column("orders", sa.JSON, nullable=False),
    )
    op.create_table(
        "plan_lines",
        sa.Column("plan", sa.String, sa.ForeignKey("plans.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("place", sa.Integer, primary_key=True),
        sa.Column("code", sa.Text, nullable=False),
        sa.Column("supplier", sa.Integer, nullable=False),
        sa.Column("state", sa.String, nullable=False),
        sa.Column("change", sa.Integer, nullable=False),
        sa.Column("is_seen", sa.Boolean, nullable=False),
        sa.Column("quantity", sa.Double, nullable=False),
        sa.Column("value", sa.Double),
        sa.Column("spend", sa.Double),
        sa.Column("volume", sa.Double),
        sa.Column("weight", sa.Double),
        sa.Column("counts_until", sa.Double, nullable=False),
        sa.Column("delivery", sa.Text, nullable=False),
        sa.Column("answer", sa.Text, nullable=False),
        sa.Column("item", sa.Text, nullable=False),
        sa.Column("terms", sa.Text, nullable=False),
    )
    op.create_index("ix_plan_lines_open", "plan_lines", ["state", "counts_until"])
    op.create_table(
        "plan_paths",
        sa.Column("plan", sa.String, sa.ForeignKey("plans.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("place", sa.Integer, primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "plan_events",
        sa.Column("plan", sa.String, sa.ForeignKey("plans.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("revision", sa.Integer, primary_key=True),
        sa.Column("event", sa.JSON, nullable=False),
    )
    op.create_table(
        "plan_schedules",
        sa.Column("model", sa.String, sa.ForeignKey("models.name", ondelete="CASCADE"), primary_key=True),
        sa.Column("cron", sa.String, nullable=False),
        sa.Column("timezone", sa.String, nullable=False),
        sa.Column("action", sa.String, nullable=False),
        sa.Column("next_run", moment, nullable=False),
        sa.Column("last_job", sa.String),
    )
