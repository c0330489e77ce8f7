"""What all decisions share: the request, and the parts of the reply."""

from collections.abc import Callable
from typing import Annotated, Any, Generic, NotRequired, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator
from typing_extensions import TypedDict

from app.engine.arrays import Floats, tidy
from app.engine.distribution.demand import Demand
from app.engine.options import Level, Options
from app.engine.splits import Guarantee
from app.engine.work import in_parts
from app.errors import Notice
from app.services.models.specification import ValidName
from app.services.serving.items import Item

T = TypeVar("T")

BLOCK_ROWS = 1000

VersionNumber = Annotated[int, Field(ge=1, lt=2**31)]
Periods = Annotated[
    int, Field(ge=1, le=10_000, description="For a series model: take the total demand of so many coming periods.")
]


class DecisionRequest(Options):
    """With neither `items` nor `dataset`, a series model decides for all its series."""

    dataset: ValidName | None = None
    """In place of `items`: decide for each row of this dataset, whose columns hold keys, features and terms."""
    columns: dict[str, str] = {}
    """With `dataset`: the column for a key, feature or term that goes by another name there."""
    version: VersionNumber | None = None
    """Answer from this version, and not from the active one."""
    confidence: Level = 0.9
    """The level of every interval."""

    @model_validator(mode="after")
    def _have_one_source(self) -> Self:
        if self.dataset is not None and self.__dict__.get("items") is not None:
            raise ValueError("Give `items` or `dataset`, not both")
        if self.columns and self.dataset is None:
            raise ValueError("`columns` are those of a `dataset`. Give one, or leave them out")
        return self


class Reply(TypedDict, Generic[T]):
    """For a series model, `first_period` tells which period is period 1.

    `adapted_through` is the latest period whose outcomes have moved the calibration since training.
    """

    model: str
    version: int
    first_period: NotRequired[str | int]
    adapted_through: NotRequired[str | int | float]
    items: list[T]
    warnings: list[Notice]


class Answer(TypedDict):
    id: str | int | None
    key: NotRequired[dict[str, Any]]


class CalibrationUsed(TypedDict):
    kind: str
    size: int
    guarantee: Guarantee


class DemandSummary(TypedDict):
    """Demand falls from `lower` to `upper` with the request's `confidence`."""

    mean: float
    median: float
    lower: float
    upper: float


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


def joined(figures: Callable[[slice], dict[str, Floats]], rows: int, size: int) -> dict[str, Floats]:
    """The figures of all rows, worked out so many at a time."""
    first, *others = in_parts(figures, rows, size)
    return {name: np.concatenate([one[name] for one in (first, *others)]) for name in first} if others else first


def by_item(figures: dict[str, Floats]) -> list[dict[str, float]]:
    names = tuple(figures)
    return [dict(zip(names, row, strict=False)) for row in tidy(np.array([*figures.values()]).T).tolist()]


def summary_figures(demand: Demand, confidence: float) -> dict[str, Floats]:
    lower, upper = demand.interval(confidence)
    return {"mean": demand.mean, "median": demand.quantile(0.5), "lower": lower, "upper": upper}


def summary(row: dict[str, float]) -> DemandSummary:
    return {"mean": row["mean"], "median": row["median"], "lower": row["lower"], "upper": row["upper"]}


def risk(row: dict[str, float]) -> Risk:
    return {
        "tolerance": row["tolerance"],
        "credo": row["credo"],
        "credo_e": row["credo_e"],
        "estimate": row["estimate"],
        "upper_bound": row["upper_bound"],
    }
