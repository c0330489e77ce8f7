"""Models and their immutable versions."""

from collections.abc import Hashable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa
from typing_extensions import TypedDict

from app.engine.risk.joint import JointReport
from app.engine.series.report import SeriesReport
from app.engine.tabular.training import Report
from app.errors import Conflict, NotFound, Notice
from app.storage import artifacts
from app.storage.database import insert_if_absent, one, page
from app.storage.schema import artifact_pieces, datasets, models, now, outcomes, versions

PIECE_BYTES = 32 * 2**20
"""PostgreSQL cannot send or dump a value of 512 MiB, and SQLite cannot store one of 1 GB."""


class Model(TypedDict):
    name: str
    specification: dict[str, Any]
    active_version: int | None
    created_at: datetime


class Version(TypedDict):
    model: str
    version: int
    active: bool
    specification: dict[str, Any]
    dataset_revision: int
    report: Report | SeriesReport | JointReport
    warnings: list[Notice]
    created_at: datetime
    activated_at: datetime | None


class Serving(NamedTuple):
    """All that a decision must read to know whether what its process has cached is current."""

    name: str
    version: int
    checksum: str
    created_at: datetime
    dataset: str
    revision: int | None
    updated_at: datetime | None
    adaptation: str | None
    retrain: bool | None
    adjusted_at: datetime | None
    """When the dataset of its kept adjustments last changed."""

    @property
    def identity(self) -> tuple[Hashable, Hashable]:
        """Of the version and of its dataset's revision. Numbers start again after a deletion, so times count too."""
        return (self.name, self.version, self.created_at), (self.revision, self.updated_at, self.adjusted_at)


_VERSIONS = sa.select(
    *(column for column in versions.c if column.name not in ("dataset", "checksum", "artifact")),
    sa.func.coalesce(versions.c.version == models.c.active_version, False).label("active"),
).join(models)

_ADJUSTMENTS = versions.c.specification["series", "adjustments"].as_string()
_kept = datasets.alias("kept_adjustments")

_SERVING = (
    sa.select(
        models.c.name,
        *versions.c["version", "checksum", "created_at", "dataset"],
        *datasets.c["revision", "updated_at"],
        *outcomes.c["adaptation", "retrain"],
        _kept.c.updated_at.label("adjusted_at"),
    )
    .join_from(models, versions)
    .outerjoin(outcomes)
    .outerjoin(datasets, datasets.c.name == versions.c.dataset)
    .outerjoin(_kept, _kept.c.name == _ADJUSTMENTS)
    .where(models.c.name == sa.bindparam("name"))
    .where(versions.c.version == sa.func.coalesce(sa.bindparam("pin", type_=sa.Integer), models.c.active_version))
)


def get(connection: sa.Connection, name: str, *, lock: bool = False) -> Model:
    query = sa.select(models).where(models.c.name == name)
    model: Model | None = one(connection, query.with_for_update() if lock else query)
    if model is None:
        raise NotFound("model_not_found", f"There is no model {name!r}. Train it with `POST /v1/models/{name}/train`.")
    return model


def listed(connection: sa.Connection, limit: int, offset: int) -> tuple[list[Model], int]:
    return page(connection, sa.select(models).order_by(models.c.name), limit, offset)


def ensure(connection: sa.Connection, name: str, specification: dict[str, Any]) -> None:
    """Creates the model if need be. One with no version yet remembers the specification last asked for."""
    insert_if_absent(connection, models, name=name, specification=specification, created_at=now())
    untrained = sa.update(models).where(models.c.name == name, models.c.active_version.is_(None))
    connection.execute(untrained.values(specification=specification))


def delete(connection: sa.Connection, name: str) -> None:
    connection.execute(sa.delete(models).where(models.c.name == name))


def add_version(
    connection: sa.Connection,
    name: str,
    specification: dict[str, Any],
    dataset_revision: int,
    report: Report | SeriesReport | JointReport,
    warnings: list[Notice],
    artifact: bytes,
) -> int:
    get(connection, name, lock=True)
    latest = connection.scalar(sa.select(sa.func.max(versions.c.version)).where(versions.c.model == name))
    number: int = (latest or 0) + 1
    connection.execute(
        sa.insert(versions).values(
            model=name,
            version=number,
            specification=specification,
            dataset=specification["dataset"],
            dataset_revision=dataset_revision,
            report=report,
            warnings=warnings,
            created_at=now(),
            checksum=artifacts.checksum(artifact),
            artifact=artifact[:PIECE_BYTES],
        )
    )
    for start in range(PIECE_BYTES, len(artifact), PIECE_BYTES):
        piece = {"first_byte": start, "content": artifact[start : start + PIECE_BYTES]}
        connection.execute(sa.insert(artifact_pieces).values(model=name, version=number, **piece))
    connection.execute(sa.update(models).where(models.c.name == name).values(specification=specification))
    return number


def activate(connection: sa.Connection, name: str, number: int) -> None:
    get(connection, name, lock=True)
    get_version(connection, name, number)
    connection.execute(sa.update(models).where(models.c.name == name).values(active_version=number))
    connection.execute(sa.update(versions).where(_is(name, number)).values(activated_at=now()))


def get_version(connection: sa.Connection, name: str, number: int) -> Version:
    version: Version | None = one(connection, _VERSIONS.where(_is(name, number)))
    if version is None:
        raise _absent(connection, name, number)
    return version


def newest_version(connection: sa.Connection, name: str) -> Version:
    number = connection.scalar(sa.select(sa.func.max(versions.c.version)).where(versions.c.model == name))
    return get_version(connection, name, number or 1)


def listed_versions(connection: sa.Connection, name: str, limit: int, offset: int) -> tuple[list[Version], int]:
    get(connection, name)
    return page(connection, _VERSIONS.where(models.c.name == name).order_by(versions.c.version), limit, offset)


def serving(connection: sa.Connection, name: str, pin: int | None) -> Serving:
    """The pinned version, or else the active one."""
    found = connection.execute(_SERVING, {"name": name, "pin": pin}).first()
    if found is None:
        raise _absent(connection, name, pin)
    return Serving._make(found)


def specification(connection: sa.Connection, name: str, number: int) -> dict[str, Any]:
    return dict(connection.execute(sa.select(versions.c.specification).where(_is(name, number))).scalar_one())


def active_on(connection: sa.Connection, dataset: str, *, lock: bool = True) -> dict[str, dict[str, Any]]:
    """Locks the models whose active version learned from the dataset, and gives that version's specification."""
    active = (
        sa.select(models.c.name, versions.c.specification)
        .join_from(models, versions)
        .where(versions.c.version == models.c.active_version, versions.c.dataset == dataset)
        .order_by(models.c.name)
    )
    return dict(connection.execute(active.with_for_update(of=models) if lock else active).all())


def active_specifications(connection: sa.Connection) -> dict[str, dict[str, Any]]:
    active = sa.select(models.c.name, versions.c.specification).join_from(models, versions)
    return dict(connection.execute(active.where(versions.c.version == models.c.active_version)).all())


def adjusted_by(connection: sa.Connection, dataset: str) -> dict[str, str]:
    """The models whose active version has its adjustments from this dataset, each with its own dataset."""
    active = sa.select(models.c.name, versions.c.dataset).join_from(models, versions)
    return dict(
        connection.execute(active.where(versions.c.version == models.c.active_version, dataset == _ADJUSTMENTS)).all()
    )


def prune(connection: sa.Connection, name: str, keep: int) -> None:
    """Keeps so many of a locked model's versions, from the one last active, and always its newest and its active."""
    theirs = sa.select(versions.c.version).where(versions.c.model == name)
    order = versions.c.activated_at.desc().nulls_last(), versions.c.version.desc()
    numbers = connection.scalars(theirs.order_by(*order)).all()
    old = set(numbers[keep:]) - {max(numbers), get(connection, name)["active_version"]}
    connection.execute(sa.delete(versions).where(versions.c.model == name, versions.c.version.in_(old)))


def artifact(connection: sa.Connection, name: str, number: int) -> bytes:
    first = sa.select(sa.literal(0), versions.c.artifact).where(_is(name, number))
    rest = sa.select(*artifact_pieces.c["first_byte", "content"]).filter_by(model=name, version=number)
    # One statement sees all pieces or none, even while the version is being pruned.
    rows: Sequence[Any] = connection.execute(sa.union_all(first, rest)).all()
    pieces: dict[int, bytes] = dict(rows)
    if not pieces:
        raise _absent(connection, name, number)
    return b"".join(pieces[start] for start in sorted(pieces))


def _is(name: str, number: int) -> sa.ColumnElement[bool]:
    return (versions.c.model == name) & (versions.c.version == number)


def _absent(connection: sa.Connection, name: str, number: int | None) -> NotFound | Conflict:
    get(connection, name)
    if number is None:
        detail = f"Model {name!r} has no version yet. See `GET /v1/jobs` for how its training is going."
        return Conflict("model_not_trained", detail)
    detail = f"Model {name!r} has no version {number}. `GET /v1/models/{name}/versions` lists those that are kept."
    return NotFound("version_not_found", detail)
