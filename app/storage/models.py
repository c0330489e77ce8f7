"""Models and their immutable versions."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa
from typing_extensions import TypedDict

from app.engine.risk.joint import JointReport
from app.engine.series.report import SeriesReport
from app.engine.training import Report
from app.errors import Conflict, NotFound, Notice
from app.storage import artifacts
from app.storage.database import insert_if_absent, one, page
from app.storage.schema import models, now, versions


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


_VERSIONS = sa.select(
    *(column for column in versions.c if column.name not in ("checksum", "artifact")),
    sa.func.coalesce(versions.c.version == models.c.active_version, False).label("active"),
).join(models)

_SERVING = (
    sa.select(versions.c.version, versions.c.checksum)
    .join(models)
    .where(models.c.name == sa.bindparam("name"))
    .where(versions.c.version == sa.func.coalesce(sa.bindparam("pin", type_=sa.Integer), models.c.active_version))
)


def get(connection: sa.Connection, name: str, *, lock: bool = False) -> Model:
    query = sa.select(models).where(models.c.name == name)
    model: Model | None = one(connection, query.with_for_update() if lock else query)
    if model is None:
        raise NotFound("model_not_found", f"There is no model {name!r}. Train it with POST /v1/models/{name}/train.")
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
            dataset_revision=dataset_revision,
            report=report,
            warnings=warnings,
            created_at=now(),
            checksum=artifacts.checksum(artifact),
            artifact=artifact,
        )
    )
    connection.execute(sa.update(models).where(models.c.name == name).values(specification=specification))
    return number


def activate(connection: sa.Connection, name: str, number: int) -> None:
    get(connection, name, lock=True)
    get_version(connection, name, number)
    connection.execute(sa.update(models).where(models.c.name == name).values(active_version=number))


def get_version(connection: sa.Connection, name: str, number: int) -> Version:
    version: Version | None = one(connection, _VERSIONS.where(_is(name, number)))
    if version is None:
        raise _absent(connection, name, number)
    return version


def listed_versions(connection: sa.Connection, name: str, limit: int, offset: int) -> tuple[list[Version], int]:
    get(connection, name)
    return page(connection, _VERSIONS.where(models.c.name == name).order_by(versions.c.version), limit, offset)


def serving(connection: sa.Connection, name: str, pin: int | None) -> tuple[int, str]:
    """The number and checksum of the pinned version, or else of the active one."""
    found = connection.execute(_SERVING, {"name": name, "pin": pin}).first()
    if found is None:
        raise _absent(connection, name, pin)
    return found.version, found.checksum


def specification(connection: sa.Connection, name: str, number: int) -> dict[str, Any]:
    return dict(connection.execute(sa.select(versions.c.specification).where(_is(name, number))).scalar_one())


def reading(connection: sa.Connection, dataset: str) -> list[str]:
    """The models whose active version is a series model on the dataset, and so reads it to answer."""
    active = sa.select(models.c.name, versions.c.specification).join_from(models, versions)
    found = connection.execute(active.where(versions.c.version == models.c.active_version).order_by(models.c.name))
    return [name for name, asked in found if asked["series"] is not None and asked["dataset"] == dataset]


def artifact(connection: sa.Connection, name: str, number: int) -> bytes:
    return bytes(connection.execute(sa.select(versions.c.artifact).where(_is(name, number))).scalar_one())


def _is(name: str, number: int) -> sa.ColumnElement[bool]:
    return (versions.c.model == name) & (versions.c.version == number)


def _absent(connection: sa.Connection, name: str, number: int | None) -> NotFound | Conflict:
    get(connection, name)
    if number is None:
        detail = f"Model {name!r} has no version yet. See GET /v1/jobs for how its training is going."
        return Conflict("model_not_trained", detail)
    detail = f"Model {name!r} has no version {number}. See GET /v1/models/{name}/versions."
    return NotFound("version_not_found", detail)
