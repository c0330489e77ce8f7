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
from app.engine.pools import EVERYONE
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

    def calibrations(self, levels: Floats, field: str) -> list[CalibrationUsed]:
        """What stands behind each item's answer at its level. A level that nothing can promise is refused."""
        if not self.demand.supports(levels).all():
            raise Invalid("too_few_calibration_rows", self._out_of_reach(float(levels.max())), field=field)
        promise = self.model.promise
        overall = CalibrationUsed(kind=promise.kind, size=promise.size, guarantee=promise.guarantee)
        if not promise.segmented:
            return [overall] * len(self.demand)
        # The scores of all rows promise nothing for the rows of one small group.
        overall.update({"kind": "global", "guarantee": "none" if promise.guarantee == "none" else "approximate"})
        used = []
        for row, pool in enumerate(self.demand.pool_for(levels).tolist()):
            if pool == EVERYONE:
                detail = f"This item's {promise.kind} is new, or too small for the level, so all rows calibrate it."
                self.warnings[row].append(Notice(code="pooled_calibration", detail=detail))
            size = int(self.demand.pools.sizes[pool])
            own = CalibrationUsed(kind=promise.kind, size=size, guarantee=promise.guarantee)
            used.append(overall if pool == EVERYONE else own)
        return used

    def _out_of_reach(self, level: float) -> str:
        size = int(self.demand.pools.sizes[EVERYONE])
        if size != self.model.promise.size:
            return f"Version {self.version} has no level above {highest_level(size)}. Ask for that or less."
        return (
            f"A service level of {level:.10g} needs {scores_needed(level)} calibration rows, and version "
            f"{self.version} has {size}. Ask for {highest_level(size)} or less, or train on more history."
        )

    def reply(self, items: list[T], warnings: Sequence[Notice] = ()) -> Reply[T]:
        return {"model": self.name, "version": self.version, "items": items, "warnings": list(warnings)}


def predict(store: Store, name: str, request: DecisionRequest, items: Sequence[Item]) -> Prediction:
    with store.database.read() as connection:
        version, checksum = models.serving(connection, name, request.version)
        model: TableModel = store.cache.get(checksum, lambda: models.artifact(connection, name, version))
    columns, warnings = read_features(items, model)
    return Prediction(name, version, model, model.demand(columns, len(items)), warnings)
