"""The forecasts that are kept to be scored, and the console's sessions."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "forecasts",
        sa.Column("model", sa.String, sa.ForeignKey("models.name", ondelete="CASCADE"), primary_key=True),
        sa.Column("basis", sa.String, primary_key=True),
        sa.Column("is_served", sa.Boolean, primary_key=True),
        sa.Column("origin", sa.BigInteger, primary_key=True),
        sa.Column("steps", sa.Integer, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("rows", sa.Integer, nullable=False),
        sa.Column("parquet", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "sessions",
        sa.Column("digest", sa.String, primary_key=True),
        sa.Column("proof", sa.String, nullable=False),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=False),
    )
