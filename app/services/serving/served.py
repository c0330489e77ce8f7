"""The version that answers a request, and its view of the request's items."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
import sqlalchemy as sa

from app.engine.arrays import Floats, Ints
from app.engine.distribution.demand import Demand
from app.engine.distribution.pools import EVERYONE
from app.engine.distribution.ranks import highest_level, scores_needed
from app.engine.risk.joint import JointModel
from app.engine.series.model import Outlook, SeriesModel
from app.engine.tabular.model import Promise, TableModel
from app.errors import Invalid, Notice
from app.limits import Limits
from app.services.context import Context
from app.services.decisions.schemas import CalibrationUsed, Reply
from app.services.serving import series_model
from app.services.serving.items import Item, table_features
from app.services.serving.series_model import Catalogue
from app.services.upkeep.segments import Adapted, labels_of, segments_of
from app.storage import models
from app.storage.models import Serving

T = TypeVar("T")
AnyItem = TypeVar("AnyItem", bound=Item)


@dataclass(frozen=True)
class Prediction:
    """One version's view of a request's items."""

    version: int
    demand: Demand
    promise: Promise
    warnings: list[list[Notice]]
    """Those of each item."""
    outlook: Outlook | None = None

    def calibrations(self, levels: Floats, field: str) -> list[CalibrationUsed]:
        """What stands behind each item's answer at its level. A level that nothing can promise is refused."""
        if not self.demand.supports(levels).all():
            raise Invalid("too_few_calibration_rows", self._out_of_reach(float(levels.max())), field=field)
        promise = self.promise
        overall = CalibrationUsed(kind=promise.kind, size=promise.size, guarantee=promise.guarantee)
        if not promise.segmented:
            return [overall] * len(self.demand)
        sizes, pool = self.demand.pools.sizes.tolist(), self.demand.pool_for(levels)
        used = [CalibrationUsed(kind=promise.kind, size=size, guarantee=promise.guarantee) for size in sizes]
        # The scores of all rows promise nothing for the rows of one small group.
        used[EVERYONE].update({"kind": "global", "guarantee": "none" if promise.guarantee == "none" else "approximate"})
        for row in np.flatnonzero(pool == EVERYONE):
            detail = f"This item's {promise.kind} is new, or too small for the level, so all rows calibrate it."
            self.warnings[row].append(Notice(code="pooled_calibration", detail=detail))
        return [used[number] for number in pool.tolist()]

    def interval_warnings(self, confidence: float) -> list[Notice]:
        tail = (1 + confidence) / 2
        if self.demand.supports(np.array([tail])).all():
            return []
        detail = (
            f"An interval at confidence {confidence:g} needs {scores_needed(tail)} calibration rows, and this version "
            f"has {self.demand.pools.sizes[EVERYONE]}. `lower` and `upper` are only the extremes seen, and demand "
            "will leave them more often than that. Ask for a lower confidence, or train on more history."
        )
        return [Notice(code="interval_not_guaranteed", detail=detail)]

    def _out_of_reach(self, level: float) -> str:
        size = int(self.demand.pools.sizes[EVERYONE])
        if size != self.promise.size:
            return f"Version {self.version} has no level above {highest_level(size)}. Ask for that or less."
        return (
            f"A service level of {level:.10g} needs {scores_needed(level)} calibration rows, and version "
            f"{self.version} has {size}. Ask for {highest_level(size)} or less, or train on more history."
        )


@dataclass(frozen=True)
class Served:
    """The version that answers a request."""

    name: str
    version: int
    model: TableModel | Catalogue | JointModel
    limits: Limits
    adapted: Adapted | None = None
    stale: bool = False
    """Whether the monitor calls for retraining."""

    @property
    def source(self) -> TableModel | Catalogue:
        """Of demand."""
        if isinstance(self.model, JointModel):
            detail = (
                f"{self.name!r} is a model of several outcomes, which answers only `plan-risk`. Train with `target`."
            )
            raise Invalid("not_a_demand_model", detail)
        return self.model

    def items(self, given: list[AnyItem] | None, kind: type[AnyItem]) -> list[AnyItem]:
        if given is not None:
            return given
        if isinstance(self.source, TableModel):
            detail = 'A table model needs `items`, such as [{"features": {...}}], or a `dataset`.'
            raise Invalid("items_needed", detail, field="items")
        return [kind.model_validate({"key": key}) for key in self.source.keys]

    def series(self, field: str) -> Catalogue:
        if isinstance(self.source, TableModel):
            detail = f"{self.name!r} is a table model, which knows one period only. Train with `series` for this."
            raise Invalid("not_a_series_model", detail, field=field)
        return self.source

    def predict(self, items: Sequence[Item], periods: int) -> Prediction:
        if isinstance(self.source, TableModel) and periods == 1:
            columns, warnings = table_features(items, self.source)
            demand = self.source.demand(columns, len(items))
            if self.adapted is not None:
                by = [labels_of(columns[name]) for name in self.source.monitoring.by]
                demand = self.adapted.adjustment(segments_of(by, len(items))).apply(demand)
            return Prediction(self.version, demand, self.source.promise, warnings)
        return self.total(*self.outlook(items, np.full(len(items), periods), "periods"), periods)

    def outlook(self, items: Sequence[Item], periods: Ints, field: str) -> tuple[Outlook, list[list[Notice]]]:
        """`periods` is how far each item looks ahead, and `field` where it says so, with {} for its index."""
        series = self.series(field)
        refuse_beyond(series.present.model.horizon, int(periods.max()), self.version, field.format(periods.argmax()))
        return series.outlook(items, periods, self.adapted)

    def total(self, outlook: Outlook, warnings: list[list[Notice]], periods: int) -> Prediction:
        demand = outlook.total(range(periods))
        promise = Promise("group", int(demand.pools.sizes[EVERYONE]), "none", segmented=True)
        return Prediction(self.version, demand, promise, warnings, outlook)

    def reply(self, items: list[T], warnings: Sequence[Notice] = ()) -> Reply[T]:
        about: dict[str, Any] = {"model": self.name, "version": self.version}
        if isinstance(self.model, Catalogue):
            about["first_period"], warnings = self.model.next_period, [*self.model.warnings, *warnings]
        if self.adapted is not None:
            about["adapted_through"] = self.adapted.through
        if self.stale:
            detail = "Demand has changed since this version was trained. See the model's monitor, and train again."
            warnings = [*warnings, Notice(code="retrain_advised", detail=detail)]
        return cast(Reply[T], {**about, "items": items, "warnings": list(warnings)})


def serve(context: Context, name: str, pin: int | None) -> Served:
    with context.database.read() as connection:
        serving = models.serving(connection, name, pin)
        model = loaded(context, connection, serving)
        if isinstance(model, SeriesModel):
            model = series_model.current(context, connection, serving, model)
    return _served(context, serving, model)


def at_hand(context: Context, name: str, pin: int | None) -> Served | None:
    """The same without ever waiting: None unless the database is a local file and all else is in memory."""
    if not context.database.is_sqlite:
        return None
    with context.database.connection() as connection:
        serving = models.serving(connection, name, pin)
    model = context.models.loaded.peek(serving.checksum)
    if isinstance(model, SeriesModel):
        model = context.catalogues.peek(*serving.identity)
    return None if model is None else _served(context, serving, model)


def _served(context: Context, serving: Serving, model: TableModel | Catalogue | JointModel) -> Served:
    adapted = None if serving.adaptation is None else Adapted.read(serving.adaptation)
    return Served(serving.name, serving.version, model, context.settings, adapted, bool(serving.retrain))


def loaded(context: Context, connection: sa.Connection, serving: Serving) -> Any:
    return context.models.get(serving.checksum, lambda: models.artifact(connection, serving.name, serving.version))


def refuse_beyond(horizon: int, periods: int, version: int, field: str) -> None:
    if periods > horizon:
        detail = (
            f"This looks {periods} periods ahead, and version {version} has a horizon of {horizon}. "
            f"Train again with a `series.horizon` of {periods} or more."
        )
        raise Invalid("beyond_horizon", detail, field=field)
