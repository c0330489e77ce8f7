"""What all decisions share: the request, the version that answers it, and the reply."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from pydantic import Field
from typing_extensions import TypedDict

from app.engine.arrays import Floats
from app.engine.demand import Demand
from app.engine.model import TableModel
from app.engine.options import Level, Options
from app.engine.ranks import highest_level, scores_needed
from app.engine.splits import Guarantee
from app.errors import Invalid, Notice
from app.services.items import Item, read_features
from app.services.store import Store
from app.storage import models

T = TypeVar("T")

VersionNumber = Annotated[int, Field(ge=1, lt=2**31)]


class DecisionRequest(Options):
    version: VersionNumber | None = None
    """Answer from this version, and not from the active one."""
    confidence: Level = 0.9
    """The level of every interval."""


class Reply(TypedDict, Generic[T]):
    model: str
    version: int
    items: list[T]
    warnings: list[Notice]


class CalibrationUsed(TypedDict):
    kind: str
    size: int
    guarantee: Guarantee


@dataclass(frozen=True)
class Prediction:
    """One version's view of a request's items."""

    name: str
    version: int
    model: TableModel
    demand: Demand
    warnings: list[list[Notice]]
    """Those of each item."""

    def require(self, levels: Floats, field: str) -> None:
        """Refuses a level that the version has too few scores to promise."""
        if not self.demand.supports(levels).all():
            level, size = float(levels.max()), int(self.demand.pools.sizes.max())
            raise Invalid(
                "too_few_calibration_rows",
                f"A service level of {level:.10g} needs {scores_needed(level)} calibration rows, and version "
                f"{self.version} has {size}. Ask for {highest_level(size)} or less, or train on more history.",
                field=field,
            )

    def calibrations(self) -> list[CalibrationUsed]:
        kind, guarantee = self.model.calibration_kind, self.model.guarantee
        return [{"kind": kind, "size": size, "guarantee": guarantee} for size in self.demand.pool_size.tolist()]

    def reply(self, items: list[T], warnings: Sequence[Notice] = ()) -> Reply[T]:
        return {"model": self.name, "version": self.version, "items": items, "warnings": list(warnings)}


def predict(store: Store, name: str, request: DecisionRequest, items: Sequence[Item]) -> Prediction:
    with store.database.read() as connection:
        version, checksum = models.serving(connection, name, request.version)
        model: TableModel = store.cache.get(checksum, lambda: models.artifact(connection, name, version))
    columns, warnings = read_features(items, model.encoder.features, model.unused_columns)
    return Prediction(name, version, model, model.demand(columns, len(items)), warnings)
