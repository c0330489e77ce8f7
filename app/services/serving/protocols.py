"""What every kind of model offers to the other services.

`StoredModel` is a version as it was trained, and is all that upkeep sees. Opening it gives a `ServedModel`, which is
all that a decision sees. A kind that cannot do what a request asks refuses it, with the error that says why.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import polars as pl
import sqlalchemy as sa

from app.engine.arrays import Flags, Ints
from app.engine.features.encoding import Encoder
from app.engine.pricing.price import PriceResponse
from app.engine.risk.joint import JointModel
from app.engine.series.model import JointDemand
from app.engine.terms.goals import Goals
from app.engine.work import Work
from app.errors import Notice
from app.limits import Limits
from app.services.context import Context
from app.services.models.specification import Specification
from app.services.serving.form_defaults import FormDefaults
from app.services.serving.items import AnyItem, Item, Value
from app.services.serving.prediction import Prediction
from app.services.serving.replies import Reply
from app.services.serving.series_state import SeriesState
from app.services.upkeep.replay import DatasetSnapshot, Progress, ScoredRows
from app.storage.models import Serving

T = TypeVar("T")


class MultiPeriodModel(Protocol):
    """A served model that knows the joint demand of several coming periods."""

    @property
    def horizon(self) -> int: ...

    @property
    def state(self) -> SeriesState:
        """Its series, as the dataset now has them."""

    def period_label(self, step: int) -> str | int:
        """The date or number of a coming period. Period 1 is step 0."""

    def joint_demand(
        self,
        items: Sequence[Item],
        periods: Ints,
        field: str,
        sold_out: Flags | None = None,
        goals: Goals | None = None,
    ) -> tuple[JointDemand, list[list[Notice]]]:
        """The items' joint demand, and each item's warnings.

        `periods` is how far each item looks ahead, and `field` where the request says so, with {} for its index.
        `SeriesState.joint_demand` says what `sold_out` does.
        """

    def total(self, joint_demand: JointDemand, warnings: list[list[Notice]], periods: int) -> Prediction:
        """The demand of the first `periods` together."""

    def assuming(self, features: Mapping[str, Value]) -> "ServedModel":
        """The same, with these features and each item's usual price for the periods that have none."""


class ServedModel(Protocol):
    """The version that answers a request."""

    @property
    def name(self) -> str: ...

    @property
    def version(self) -> int: ...

    @property
    def limits(self) -> Limits: ...

    @property
    def encoder(self) -> Encoder:
        """Of the features that an item may carry."""

    @property
    def unused_columns(self) -> tuple[str, ...]:
        """The other columns of the history. An item may carry them too, and they are ignored."""

    @property
    def key_columns(self) -> list[str] | None:
        """The columns that name an item, or None where items have no key."""

    @property
    def item_count(self) -> int:
        """How many items it decides for when a request names none."""

    def items(self, given: list[AnyItem] | None, item_type: type[AnyItem]) -> list[AnyItem]:
        """The items of a request, or else all that the model knows."""

    def predict(self, items: Sequence[Item], periods: int) -> Prediction:
        """The calibrated distribution of each item's total demand over so many periods."""

    def price_response(self, items: Sequence[Item], periods: int) -> PriceResponse:
        """The same demand as a function of price."""

    def multi_period(self, field: str) -> MultiPeriodModel:
        """For decisions that look several periods ahead. A refusal points at `field`."""

    def joint_outcomes(self) -> JointModel:
        """For decisions on several outcomes that are uncertain together."""

    def form_defaults(self, search: str, key: dict[str, Any] | None, most_matches: int) -> FormDefaults:
        """What a person needs to fill in a request for one item."""

    def reply(self, items: list[T], warnings: Sequence[Notice] = ()) -> Reply[T]:
        """The answers, with which version gave them and its own warnings."""


class Recalibrated(NamedTuple):
    model: "StoredModel"
    report: Any


class StoredModel(Protocol):
    """A version as it was trained."""

    @property
    def fitted(self) -> object:
        """The engine's model, which is what the artifact holds."""

    @property
    def is_monitored(self) -> bool:
        """Whether it scores the rows that are appended to its dataset."""

    @property
    def is_calibrated(self) -> bool:
        """Whether it has a calibration that could be renewed."""

    def open(self, context: Context, connection: sa.Connection, serving: Serving) -> ServedModel:
        """Makes it ready to answer, which may take reading its dataset."""

    def open_cached(self, context: Context, serving: Serving) -> ServedModel | None:
        """The same without ever waiting: None unless all that it needs is in memory."""

    def score(self, specification: Specification, snapshot: DatasetSnapshot) -> ScoredRows | None:
        """Replays the rows that it has not learned from. None where there are none."""

    def catch_up(
        self,
        context: Context,
        serving: Serving,
        specification: Specification,
        snapshot: DatasetSnapshot,
        *,
        appended: bool,
    ) -> tuple[ScoredRows | None, Progress]:
        """Scores the rows, and moves whatever it answers from on to this revision of the dataset."""

    def rows_since(self, period: float, specification: Specification, table: pl.DataFrame) -> Flags:
        """Which rows fall in a replayed `period` or later."""

    def recalibrated(
        self, report: Any, specification: Specification, snapshot: DatasetSnapshot, work: Work
    ) -> Recalibrated | None:
        """The same learner calibrated on the latest rows, and `report` brought up to date. None if they are too few."""
