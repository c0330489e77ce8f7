"""What to train, and the checks that need only a dataset's list of columns."""

from collections.abc import Collection
from itertools import chain
from typing import Annotated, Literal, Self

import polars as pl
from pydantic import Field, field_validator, model_validator

from app.engine.calibration.auto import AutoCalibration
from app.engine.options import Options
from app.engine.series.clock import Frequency, Weekday
from app.engine.series.forecasters.kinds import FORECASTERS, SeriesLearner
from app.engine.series.panel import Rules
from app.engine.tabular.recipe import Recipe
from app.engine.tabular.selection import AutoLearner
from app.errors import Invalid, listing, suggestion
from app.limits import LONGEST_HORIZON
from app.services.data.holidays import HolidayColumn, HolidaySource, refuse_unknown_region
from app.services.data.successors import MOST_SUCCESSORS, Succession, Successor
from app.storage.datasets import Dataset
from app.tables.types import ColumnType

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$"
VersionNumber = Annotated[int, Field(ge=1, lt=2**31)]
ValidName = Annotated[str, Field(pattern=NAME_PATTERN)]
FindingCode = Literal[
    "frequency_too_fine",
    "uneven_periods",
    "stray_time",
    "open_lines",
    "empty_periods",
    "thin_last_period",
    "part_booked_period",
    "no_recent_sales",
    "late_location",
    "repeated_rows",
    "key_is_document",
    "codes_differ_in_case",
    "mixed_units",
]


class Series(Rules):
    """Makes one model for many items over time, from rows of item, time and quantity."""

    keys: list[str] = Field([], max_length=10)
    """The columns that name an item, such as store and product. Without any, all rows are one series."""
    frequency: Frequency
    """The length of a period. Rows are summed into periods."""
    horizon: int = Field(8, ge=1, le=LONGEST_HORIZON)
    """How many periods ahead the model can look: at least your lead time plus your review period."""
    in_stock: str | None = None
    """A column that is false or 0 where the item ran out, so that sales were less than demand."""
    attributes: list[str] = Field([], max_length=20)
    """Columns that group items, such as a department. Items learn seasons and trends from their groups."""
    holidays: HolidaySource | None = None
    """Whose public holidays move demand: a country or region such as `DE` or `US-CA`, or a column that has each
    item's."""
    outliers: Literal["auto", "keep"] = "auto"
    """With `auto`, one-off bulk orders do not move the forecast. With `keep`, they count as any other demand."""
    successors: list[Successor] = Field([], max_length=MOST_SUCCESSORS)
    """Items that replace others. The new item inherits the history, and the old is no longer bought."""
    count_rows: bool = False
    """In place of `target`: each row is one unit sold."""
    year: str | None = None
    """The column of years, where `time` holds week or month numbers. By default it is found."""
    week_start: Weekday | None = None
    """By default Monday, or the one weekday that all dates fall on."""
    timezone: str | None = Field(None, max_length=100)
    """The zone whose days count, such as `Pacific/Auckland`, where `time` has offsets. By default, each time's own."""
    adjustments: ValidName | None = None
    """A dataset with keys or attributes, `from`, `to` and `factor`. Its current rows multiply future demand, and are
    divided out of past sales. It may be empty."""
    accept: list[FindingCode] = []
    """Findings of the history's check to go on despite, as the rows are right."""

    @field_validator("keys")
    @classmethod
    def _once_each(cls, keys: list[str]) -> list[str]:
        return list(dict.fromkeys(keys))

    @field_validator("timezone")
    @classmethod
    def _be_a_zone(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                pl.Series([0], dtype=pl.Datetime("us", "UTC")).dt.convert_time_zone(name or "?")
            except pl.exceptions.PolarsError:
                raise ValueError(f"There is no time zone {name!r}. Give a name such as 'Europe/Paris'") from None
        return name

    @property
    def descriptors(self) -> list[str]:
        """The keys and the attributes."""
        return list(dict.fromkeys([*self.keys, *self.attributes]))

    @property
    def groupings(self) -> list[str]:
        """Every attribute, and every part of a key that has several."""
        return [name for name in self.descriptors if [name] != self.keys]

    @property
    def holiday_columns(self) -> list[str]:
        return [self.holidays.column] if isinstance(self.holidays, HolidayColumn) else []


class Adaptation(Options):
    """How a model with `time` keeps its promises as rows are appended."""

    kind: Literal["auto", "none"] = "auto"
    """With `none`, the calibration stays as it was trained."""
    by: list[str] | None = Field(None, max_length=5)
    """The features, keys or attributes whose combinations adapt apart. By default one with few values."""


class Specification(Recipe):
    """What to learn, and from what. Only `dataset` and `target` are required."""

    dataset: ValidName
    target: str = ""
    """The column that holds demand."""
    outcomes: list[str] = Field([], max_length=200)
    """In place of `target`: columns that are uncertain together, such as margins, for `plan-risk`."""
    features: list[str] | None = None
    """Columns that are known when you order. By default, all the others of a table, and none of a series."""
    categorical: list[str] = []
    """Columns of numbers that are labels, such as store numbers. Text always is."""
    time: str | None = None
    """A column of dates or period numbers. With it, calibration uses the latest rows, and adapts to new ones."""
    series: Series | None = None
    adaptation: Adaptation = Adaptation()

    @property
    def adapts(self) -> bool:
        return self.time is not None and "none" not in (self.adaptation.kind, self.calibration.kind)

    def refuse_joint(self, name: str, done: str) -> None:
        if self.outcomes:
            detail = f"{name!r} is a model of several outcomes, which cannot be {done}. Train with `target` for this."
            raise Invalid("not_a_demand_model", detail)

    @model_validator(mode="after")
    def _have_something_to_learn(self) -> Self:
        if self.series is not None and self.series.count_rows:
            if self.target:
                raise ValueError("With `count_rows`, each row is one unit. Leave out either that or `target`")
        elif bool(self.target) == bool(self.outcomes):
            raise ValueError("Give `target`, the column that holds demand, or else `outcomes` or `series.count_rows`")
        if len(set(self.outcomes)) < len(self.outcomes):
            raise ValueError("Name each of the `outcomes` once")
        if self.outcomes and (self._names_a_method or self.series or self.price or self.time):
            raise ValueError("With `outcomes`, leave out `learner`, `calibration`, `series`, `price` and `time`")
        return self

    @property
    def _names_a_method(self) -> bool:
        return self.learner != AutoLearner() or self.calibration != AutoCalibration()

    @property
    def targets(self) -> list[str]:
        return [self.target] if self.target else self.outcomes

    @model_validator(mode="after")
    def _suit_a_series(self) -> Self:
        if self.series is not None:
            if self.time is None:
                raise ValueError("A series model needs `time`: the column of dates or period numbers")
            if not isinstance(self.learner, AutoLearner | SeriesLearner):
                raise ValueError(f"A series model's `learner.kind` is `auto`, or one of {listing(FORECASTERS)}")
            if self.calibration != AutoCalibration():
                raise ValueError("A series model has its own calibration. Leave it out, or at `auto`")
            if self.series.week_start is not None and self.series.frequency != "week":
                raise ValueError("`week_start` is for a `frequency` of week. Leave it out")
            if self.series.year is not None and self.series.frequency not in ("week", "month"):
                raise ValueError("`year` is for a `frequency` of week or month. Leave it out")
            if own := [n for n in self.known_ahead if n in (self.time, *self.series.keys, self.series.in_stock)]:
                raise ValueError(
                    f"`features` of a series are what is planned ahead, such as prices. Remove {listing(own)}"
                )
            if set(self.adaptation.by or []) - {*self.series.keys, *self.series.attributes}:
                raise ValueError("`adaptation.by` of a series may name only its keys and attributes")
        elif isinstance(self.learner, SeriesLearner):
            raise ValueError(f"The learner {self.learner.kind!r} forecasts series. Give `series`, or choose another")
        return self

    @property
    def inputs(self) -> dict[str, list[str]]:
        """The columns that the learner and the calibration name, by field."""
        methods = {"learner": self.learner, "calibration": self.calibration}
        named = {f"{part}.{option}": names for part, one in methods.items() for option, names in one.inputs.items()}
        if self.adaptation.by:
            named["adaptation.by"] = self.adaptation.by
        return named if self.price is None else named | {"price": [self.price]}

    @property
    def known_ahead(self) -> list[str]:
        """The features of a series."""
        return list(dict.fromkeys([*(self.features or []), *self.required]))

    def feature_names(self, dataset: Dataset) -> list[str]:
        others = [column["name"] for column in dataset["columns"] if column["name"] not in self.targets]
        return list(dict.fromkeys(chain(others if self.features is None else self.features, *self.inputs.values())))

    def check(self, dataset: Dataset) -> None:
        if not dataset["rows"]:
            raise Invalid("too_few_rows", f"Dataset {self.dataset!r} has no rows. Upload a history.", field="dataset")
        types = {column["name"]: column["type"] for column in dataset["columns"]}
        learned = "outcomes" if self.outcomes else "target"
        named = {
            learned: self.targets,
            "features": self.features or [],
            "categorical": self.categorical,
            "time": [] if self.time is None else [self.time],
            **self.inputs,
        }
        if self.series is not None:
            in_stock = [] if self.series.in_stock is None else [self.series.in_stock]
            named |= {
                "series.keys": self.series.keys,
                "series.attributes": self.series.attributes,
                "series.in_stock": in_stock,
                "series.year": [] if self.series.year is None else [self.series.year],
                "series.holidays.column": self.series.holiday_columns,
            }
        for field, names in named.items():
            for name in names:
                if name not in types:
                    detail = f"Dataset {self.dataset!r} has no column {name!r}. {suggestion(name, list(types))}"
                    raise Invalid("unknown_column", detail, field=field)
                if name in self.targets and field != learned:
                    detail = f"{name!r} is the target, which is not known when you order. Remove it from `{field}`."
                    raise Invalid("target_as_feature", detail, field=field)
        for name in self.targets:
            _require(learned, name, types, ("integer", "number"), "numbers")
        for name in named.get("series.in_stock", []):
            _require("series.in_stock", name, types, ("boolean", "integer", "number"), "true and false, or numbers")
        for name in named.get("series.year", []):
            _require("series.year", name, types, ["integer"], "years such as 2025")
        for name in self.required:
            as_used: dict[str, ColumnType] = {name: "text"} if name in self.categorical else types
            _require(
                "price" if name == self.price else "learner.column", name, as_used, ("integer", "number"), "numbers"
            )
        if self.time is not None:
            allowed: list[ColumnType] = ["date", "datetime", "integer", "number"]
            allowed += ["text"] * (self.series is not None and self.series.frequency in ("week", "month"))
            _require("time", self.time, types, allowed, "dates like 2025-03-31, or period numbers")
            if self.series is not None:
                _check_holidays(self.series, types)
                Succession.of(self.series.successors, self.series.keys)


def _check_holidays(series: Series, types: dict[str, ColumnType]) -> None:
    if isinstance(series.holidays, str):
        refuse_unknown_region(series.holidays)
    for name in series.holiday_columns:
        _require("series.holidays.column", name, types, ["text"], "codes such as DE or US-CA")


def _require(field: str, name: str, types: dict[str, ColumnType], allowed: Collection[ColumnType], wanted: str) -> None:
    if types[name] not in allowed:
        raise Invalid(
            "wrong_column_type",
            f"`{field}` needs {wanted}, and column {name!r} was read as {types[name]}. "
            "Name another column, or correct its cells and upload again.",
            field=field,
        )
