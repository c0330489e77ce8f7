"""What all decisions share: the request, and the parts of the reply."""

import math
from typing import Annotated, Any, ClassVar, NotRequired, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import TypedDict

from app.engine.arrays import tidy
from app.engine.newsvendor.performance import DemandStatistics, ExpectedPerformance
from app.engine.options import Level, Options
from app.engine.records import arrays_of, with_arrays
from app.engine.risk.figures import Risks
from app.engine.work import Effort
from app.services.models.specification import ValidName, VersionNumber
from app.services.serving.items import Item

T = TypeVar("T")

Periods = Annotated[
    int, Field(ge=1, le=10_000, description="For a series model: take the total demand of so many coming periods.")
]


def effort_of(answers: float, forecasts: float = 0, figures: float = 0) -> Effort:
    """Of so many items' answers, with so many further forecasts for a period, and so many further numbers."""
    return Effort(
        seconds=5e-4 * answers + 5e-4 * forecasts + 1e-5 * figures,
        megabytes=0.008 * answers + 0.002 * forecasts + 5e-5 * figures,
    )


class DecisionRequest(Options):
    """With neither `items` nor `dataset`, a series model decides for all its series."""

    dataset: ValidName | None = None
    """In place of `items`: decide for each row of this dataset, whose columns hold keys, features and terms."""
    columns: dict[str, str | None] = {}
    """With `dataset`: the column for a key, feature or term that goes by another name there, or null for none.

    A replenishment's other datasets are mapped as in `open_orders.date`.
    """
    zero_as_empty: list[str] = []
    """With `dataset`: the terms, such as `max_order`, for which 0 means not set. It always does for `pack_size`."""
    version: VersionNumber | None = None
    """Answer from this version, and not from the active one."""
    confidence: Level = 0.9
    """The level of every interval."""

    holds_lines: ClassVar[bool] = False
    """Whether a series model holds a stock list's item that it cannot trust, and decides for the rest."""

    def effort(self, items: int) -> Effort:
        """Of answering it for so many items."""
        return effort_of(items)

    @model_validator(mode="after")
    def _have_one_source(self) -> Self:
        if self.dataset is not None and self.__dict__.get("items") is not None:
            raise ValueError("Give `items` or `dataset`, not both")
        if self.dataset is None and any(
            name.partition(".")[0] not in type(self).model_fields or "." not in name for name in self.columns
        ):
            raise ValueError("`columns` are those of a `dataset`. Give one, or leave them out")
        if self.zero_as_empty and self.dataset is None and not isinstance(self.__dict__.get("suppliers"), str):
            raise ValueError("`zero_as_empty` is for the cells of a `dataset`. Give one, or leave it out")
        return self


class Answer(TypedDict):
    id: str | int | None
    key: NotRequired[dict[str, Any]]


class Held(TypedDict):
    """Why an item's order cannot be trusted. Its `quantity` is 0, and it is in no supplier's order and no file."""

    code: str
    detail: str


class DemandSummary(TypedDict):
    """Demand falls from `lower` to `upper` with the request's `confidence`."""

    mean: float
    median: float
    lower: float
    upper: float


class Interval(TypedDict):
    """The true best target stock is from `lower` to `upper`, with about the request's `confidence`."""

    lower: float
    upper: float


class Expected(TypedDict):
    """What the order brings on average. `cost` is null unless costs were given.

    `waste` is what will be thrown away of today's stock, the open orders and this order. `cost` includes it.
    """

    cost: float | None
    shortage: float
    leftover: float
    fill_rate: float
    waste: NotRequired[float]


class Risk(TypedDict):
    """The chance that the decision costs more than `tolerance` above the best in hindsight.

    `estimate` is the best guess, and `upper_bound` the one to rely on. `credo` is the paper's figure, which is
    usually far higher and yet not always a bound, and `credo_e` is its e-value form.
    """

    tolerance: float
    credo: float
    credo_e: float
    estimate: float
    upper_bound: float


def echo(item: Item) -> Answer:
    return {"id": item.id} if item.key is None else {"id": item.id, "key": item.key}


def for_reply(record: T) -> T:
    """An engine's record with lists of tidy Python floats in place of its arrays, to be read row by row.

    All fields are converted in one step, as for a single item each call to NumPy costs more than its arithmetic.
    The functions below take records that have been through this.
    """
    return with_arrays(record, iter(tidy(np.array(arrays_of(record))).tolist()))


def quantity(value: float) -> int | float:
    return int(value) if value.is_integer() else value


def summary(demand: DemandStatistics, row: int) -> DemandSummary:
    return {
        "mean": demand.mean[row],
        "median": demand.median[row],
        "lower": demand.lower[row],
        "upper": demand.upper[row],
    }


def expected(performance: ExpectedPerformance, row: int) -> Expected:
    cost = performance.cost[row]
    return {
        "cost": None if math.isnan(cost) else cost,
        "shortage": performance.shortage[row],
        "leftover": performance.leftover[row],
        "fill_rate": performance.fill_rate[row],
    }


def risk(risks: Risks, row: int) -> Risk:
    return {
        "tolerance": risks.tolerance[row],
        "credo": risks.credo[row],
        "credo_e": risks.credo_e[row],
        "estimate": risks.estimate[row],
        "upper_bound": risks.upper_bound[row],
    }
