"""A joint model: several outcomes that are uncertain together. It has no demand, and so no upkeep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import polars as pl
import sqlalchemy as sa

from app.engine.arrays import Flags
from app.engine.features.encoding import Encoder
from app.engine.risk.joint import JointModel
from app.engine.work import Work
from app.errors import Invalid
from app.services.context import Context
from app.services.models.specification import Specification
from app.services.serving.items import AnyItem, Item
from app.services.serving.protocols import ServedModel
from app.services.serving.version import ServedVersion
from app.services.upkeep.replay import DatasetSnapshot, Progress
from app.storage.models import Serving


@dataclass(frozen=True)
class ServedJoint(ServedVersion):
    model: JointModel

    key_columns = None
    item_count = 0

    @property
    def encoder(self) -> Encoder:
        return self.model.encoder

    @property
    def unused_columns(self) -> tuple[str, ...]:
        return self.model.unused_columns

    def joint_outcomes(self) -> JointModel:
        return self.model

    def items(self, given: list[AnyItem] | None, item_type: type[AnyItem]) -> list[AnyItem]:
        if given is None:
            raise self._no_demand()
        return given

    def predict(self, items: Sequence[Item], periods: int) -> NoReturn:
        raise self._no_demand()

    def price_response(self, items: Sequence[Item], periods: int) -> NoReturn:
        raise self._no_demand()

    def multi_period(self, field: str) -> NoReturn:
        raise self._no_demand()

    def form_defaults(self, search: str, key: dict[str, Any] | None, most_matches: int) -> NoReturn:
        raise self._no_demand()

    def _no_demand(self) -> Invalid:
        detail = f"{self.name!r} is a model of several outcomes, which answers only `plan-risk`. Train with `target`."
        return Invalid("not_a_demand_model", detail)


@dataclass(frozen=True)
class StoredJoint:
    fitted: JointModel

    is_monitored = False
    is_calibrated = False

    def open(self, context: Context, connection: sa.Connection, serving: Serving) -> ServedModel:
        return self.open_cached(context, serving)

    def open_cached(self, context: Context, serving: Serving) -> ServedModel:
        return ServedJoint.of(context, serving, self.fitted)

    def score(self, specification: Specification, snapshot: DatasetSnapshot) -> None:
        return None

    def catch_up(
        self,
        context: Context,
        serving: Serving,
        specification: Specification,
        snapshot: DatasetSnapshot,
        *,
        appended: bool,
    ) -> tuple[None, Progress]:
        return None, Progress(warnings=[])

    def rows_since(self, period: float, specification: Specification, table: pl.DataFrame) -> Flags:
        return np.zeros(len(table), dtype=bool)

    def recalibrated(self, report: Any, specification: Specification, snapshot: DatasetSnapshot, work: Work) -> None:
        return None
