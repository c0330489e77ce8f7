"""Artifacts in pieces. PostgreSQL takes a value of over 512 MiB, but then cannot send it as text, nor dump it."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

PIECE_BYTES = 32 * 2**20


def upgrade() -> None:
    op.create_table(
        "artifact_pieces",
        sa.Column("model", sa.String, primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("first_byte", sa.BigInteger, primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.ForeignKeyConstraint(["model", "version"], ["versions.model", "versions.version"], ondelete="CASCADE"),
    )
    # SQLite can read whatever it has stored.
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            f"""
            INSERT INTO artifact_pieces (model, version, first_byte, content)
            SELECT model, version, first_byte, substr(artifact, first_byte + 1, {PIECE_BYTES})
            FROM versions, generate_series({PIECE_BYTES}, length(artifact) - 1, {PIECE_BYTES}) AS first_byte
            """
        )
        op.execute(
            f"UPDATE versions SET artifact = substr(artifact, 1, {PIECE_BYTES}) WHERE length(artifact) > {PIECE_BYTES}"
        )
