"""The tables. A change here needs a migration in `migrations/versions`."""

from datetime import UTC, datetime

import sqlalchemy as sa


class Moment(sa.TypeDecorator[datetime]):
    """A time in UTC, on databases that keep zones and on those that do not."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


def now() -> datetime:
    return datetime.now(UTC)


metadata = sa.MetaData()

datasets = sa.Table(
    "datasets",
    metadata,
    sa.Column("name", sa.String, primary_key=True),
    sa.Column("revision", sa.Integer, nullable=False),
    sa.Column("rows", sa.BigInteger, nullable=False),
    sa.Column("columns", sa.JSON, nullable=False),
    sa.Column("read_as", sa.JSON, nullable=False),
    sa.Column("warnings", sa.JSON, nullable=False),
    sa.Column("updated_at", Moment, nullable=False),
)

chunks = sa.Table(
    "chunks",
    metadata,
    sa.Column("dataset", sa.ForeignKey("datasets.name", ondelete="CASCADE"), primary_key=True),
    sa.Column("first_row", sa.BigInteger, primary_key=True),
    sa.Column("rows", sa.Integer, nullable=False),
    sa.Column("revision", sa.Integer, nullable=False),
    sa.Column("parquet", sa.LargeBinary, nullable=False),
)

models = sa.Table(
    "models",
    metadata,
    sa.Column("name", sa.String, primary_key=True),
    sa.Column("specification", sa.JSON, nullable=False),
    sa.Column("active_version", sa.Integer),
    sa.Column("created_at", Moment, nullable=False),
)

versions = sa.Table(
    "versions",
    metadata,
    sa.Column("model", sa.ForeignKey("models.name", ondelete="CASCADE"), primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("specification", sa.JSON, nullable=False),
    sa.Column("dataset", sa.String, nullable=False),
    sa.Column("dataset_revision", sa.Integer, nullable=False),
    sa.Column("report", sa.JSON, nullable=False),
    sa.Column("warnings", sa.JSON, nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Column("activated_at", Moment),
    sa.Column("checksum", sa.String, nullable=False),
    # The first piece, which for most models is the whole.
    sa.Column("artifact", sa.LargeBinary, nullable=False),
)

artifact_pieces = sa.Table(
    "artifact_pieces",
    metadata,
    sa.Column("model", sa.String, primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("first_byte", sa.BigInteger, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
    sa.ForeignKeyConstraint(["model", "version"], ["versions.model", "versions.version"], ondelete="CASCADE"),
)

outcomes = sa.Table(
    "outcomes",
    metadata,
    sa.Column("model", sa.String, primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("dataset_revision", sa.Integer, nullable=False),
    sa.Column("adaptation", sa.Text),
    sa.Column("tally", sa.LargeBinary, nullable=False),
    sa.Column("retrain", sa.Boolean, nullable=False),
    sa.ForeignKeyConstraint(["model", "version"], ["versions.model", "versions.version"], ondelete="CASCADE"),
)

forecasts = sa.Table(
    "forecasts",
    metadata,
    sa.Column("model", sa.ForeignKey("models.name", ondelete="CASCADE"), primary_key=True),
    sa.Column("basis", sa.String, primary_key=True),
    sa.Column("is_served", sa.Boolean, primary_key=True),
    sa.Column("origin", sa.BigInteger, primary_key=True),
    sa.Column("steps", sa.Integer, nullable=False),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("rows", sa.Integer, nullable=False),
    sa.Column("parquet", sa.LargeBinary, nullable=False),
)

schedules, plan_schedules = (
    sa.Table(
        name,
        metadata,
        sa.Column("model", sa.ForeignKey("models.name", ondelete="CASCADE"), primary_key=True),
        sa.Column("cron", sa.String, nullable=False),
        sa.Column("timezone", sa.String, nullable=False),
        sa.Column("action", sa.String, nullable=False),
        sa.Column("next_run", Moment, nullable=False),
        sa.Column("last_job", sa.String),
    )
    for name in ("schedules", "plan_schedules")
)

plan_books = sa.Table(
    "plan_books",
    metadata,
    sa.Column("model", sa.String, primary_key=True),
    sa.Column("changes", sa.Integer, nullable=False),
)

plans = sa.Table(
    "plans",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("model", sa.String, nullable=False, index=True),
    sa.Column("status", sa.String, nullable=False),
    sa.Column("revision", sa.Integer, nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Column("changes", sa.Integer, nullable=False),
    sa.Column("stock_list", sa.String),
    sa.Column("summary", sa.JSON, nullable=False),
    sa.Column("basis", sa.JSON, nullable=False),
    sa.Column("orders", sa.JSON, nullable=False),
)

plan_lines = sa.Table(
    "plan_lines",
    metadata,
    sa.Column("plan", sa.ForeignKey("plans.id", ondelete="CASCADE"), primary_key=True),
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
    sa.Index("ix_plan_lines_open", "state", "counts_until"),
)

plan_paths = sa.Table(
    "plan_paths",
    metadata,
    sa.Column("plan", sa.ForeignKey("plans.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("place", sa.Integer, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

plan_events = sa.Table(
    "plan_events",
    metadata,
    sa.Column("plan", sa.ForeignKey("plans.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("revision", sa.Integer, primary_key=True),
    sa.Column("event", sa.JSON, nullable=False),
)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.String, primary_key=True),
    sa.Column("kind", sa.String, nullable=False),
    sa.Column("subject", sa.String, nullable=False),
    sa.Column("request", sa.JSON, nullable=False),
    sa.Column("status", sa.String, nullable=False),
    sa.Column("progress", sa.Float, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("result", sa.JSON),
    sa.Column("error", sa.JSON),
    sa.Column("created_at", Moment, nullable=False, index=True),
    sa.Column("ended_at", Moment),
)

workers = sa.Table(
    "workers", metadata, sa.Column("id", sa.String, primary_key=True), sa.Column("beats", sa.BigInteger, nullable=False)
)

idempotency_keys = sa.Table(
    "receipts",
    metadata,
    sa.Column("key", sa.String, primary_key=True),
    sa.Column("fingerprint", sa.String, nullable=False),
    sa.Column("reply", sa.JSON),
    sa.Column("created_at", Moment, nullable=False),
)

sessions = sa.Table(
    "sessions",
    metadata,
    sa.Column("digest", sa.String, primary_key=True),
    sa.Column("proof", sa.String, nullable=False),
    sa.Column("ends_at", Moment, nullable=False),
)
