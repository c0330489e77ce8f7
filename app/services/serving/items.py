"""The items of a decision request, and how their features become the engine's columns."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date, datetime, timedelta
from operator import itemgetter
from typing import Annotated, Any, Self, TypeVar, cast

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    GetPydanticSchema,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    model_validator,
)
from pydantic_core import core_schema

from app.engine.arrays import Flags, Floats
from app.engine.features.columns import Column
from app.engine.features.encoding import Encoder, Feature
from app.engine.options import LARGEST, Options
from app.errors import Invalid, InvalidItems, Notice, listing, suggestion
from app.tables.cells import label


def one_error(message: str) -> GetPydanticSchema:
    """A union would otherwise complain once for each of its members."""
    return GetPydanticSchema(
        lambda source, handler: core_schema.custom_error_schema(handler(source), "kind", custom_error_message=message)
    )


Scalar = StrictInt | StrictFloat | StrictStr | StrictBool
Value = Annotated[Scalar | None, one_error("Give a finite number, text, a boolean or null")]
Key = dict[str, Annotated[Scalar, one_error("Give text or a number")]]
Id = Annotated[StrictStr | StrictInt | None, one_error("Give text or a whole number")]

OF_A_SERIES = ("key", "future", "attributes", "like", "starts", "ends")
EPOCH = datetime(1970, 1, 1)
WANTED = {"number": "a number", "date": "a date like 2025-03-31", "datetime": "a time like 2025-03-31T14:00"}


def _day_of(value: Any) -> Any:
    if isinstance(value, str):
        return value[:10] if value[10:11] in ("T", " ") else value
    if not isinstance(value, date):
        raise ValueError("Give a date like 2026-12-07")
    return value


Day = Annotated[date, BeforeValidator(_day_of)]


class Like(Options):
    """An item whose forecast stands in for a new one's, until that one's own sales outweigh it."""

    key: Key
    factor: float = Field(1, gt=0, le=1000)
    """How many times as much the new one sells."""


class Item(Options):
    id: Id = None
    """Yours to choose; it is echoed."""
    features: dict[str, Value] = Field(default_factory=dict)
    """The values of the model's features; for a series, in every coming period. Send null for one not known."""
    key: Key | None = None
    """Which series, for a series model."""
    future: list[dict[str, Value]] | None = None
    """For a series model, the known features of period 1, 2 and so on."""
    attributes: dict[str, Value] | None = None
    """For a series with no history: it is forecast from the items with these values of `series.attributes`."""
    like: Like | None = None
    starts: Day | None = None
    """For a series: its first day on sale."""
    ends: Day | None = None
    """For a series: its last day on sale. Nothing is bought for the days after it."""

    @model_validator(mode="after")
    def _run_forwards(self) -> Self:
        if self.starts and self.ends and self.ends < self.starts:
            raise ValueError(f"`ends` ({self.ends}) is before `starts` ({self.starts}). Correct one of them")
        return self

    def ahead(self, feature: str, periods: int) -> Iterator[tuple[int, Value]]:
        """The values that the item gives a feature, by period from 0."""
        if feature in self.features:
            yield from ((step, self.features[feature]) for step in range(periods))
        for step, given in enumerate((self.future or [])[:periods]):
            if feature in given:
                yield step, given[feature]


AnyItem = TypeVar("AnyItem", bound=Item)


def at_prices(items: Sequence[Item], feature: str, prices: Floats) -> list[Item]:
    """The items with these prices, in place of any that they came with."""
    return [
        item.model_copy(
            update={
                "features": {**item.features, feature: price},
                "future": item.future and [{**period, feature: price} for period in item.future],
            }
        )
        for item, price in zip(items, prices.tolist(), strict=True)
    ]


def add_warning(warnings: list[list[Notice]], affected: Flags, code: str, detail: str) -> None:
    """`warnings` has a list for each item."""
    for row in np.flatnonzero(affected).tolist():
        warnings[row].append(Notice(code=code, detail=detail))


def refuse_items(affected: Flags, code: str, term: str, detail: str, field: str = "") -> None:
    if affected.any():
        raise InvalidItems(code, term, dict.fromkeys(np.flatnonzero(affected).tolist(), detail), field)


def read_features(
    items: Sequence[Item], encoder: Encoder, unused: Collection[str]
) -> tuple[dict[str, Column], list[list[Notice]]]:
    """The items' features as columns, and the warnings for each item."""
    refuse_unknown(items, encoder, unused)
    warnings: list[list[Notice]] = [[] for _ in items]
    for row, item in enumerate(items):
        if item.__pydantic_fields_set__.isdisjoint(OF_A_SERIES):
            continue
        if given_terms := [term for term in OF_A_SERIES if getattr(item, term) is not None]:
            detail = f"This is a table model, whose items have `features`. `{given_terms[0]}` is for series models."
            raise Invalid("not_a_series_model", detail, field=f"items.{row}.{given_terms[0]}")
    columns = {}
    given = [item.features for item in items]
    try:
        by_feature = [list(map(itemgetter(feature.name), given)) for feature in encoder.features]
    except KeyError:
        by_feature = [[features.get(feature.name) for features in given] for feature in encoder.features]
        for row, features in enumerate(given):
            if absent := encoder.places.keys() - features.keys():
                detail = f"No value was given for {listing(sorted(absent))}, so the answer is less exact than it looks."
                warnings[row].append(Notice(code="missing_feature", detail=detail))
    for feature, values in zip(encoder.features, by_feature, strict=True):
        column = read_values(values, feature, "items.{}.features".format)
        columns[feature.name] = column
        for row, notice in feature.surprises(column):
            warnings[row].append(notice)
    return columns, warnings


def refuse_no_price(column: Column, name: str, field_of: Callable[[int], str]) -> None:
    if (wrong := ~(column.values > 0)).any():
        detail = f"{name!r} is the model's price, so it must be above 0."
        raise Invalid("invalid_feature", detail, field=f"{field_of(int(wrong.argmax()))}.{name}")


def refuse_unknown(items: Sequence[Item], encoder: Encoder, unused: Collection[str]) -> None:
    """Columns of the history that the model does not use may be sent along, so that a whole row can be."""
    allowed = {*encoder.places, *unused}
    for row, item in enumerate(items):
        if item.future is None and allowed.issuperset(item.features):
            continue
        for step, given in enumerate([item.features, *(item.future or [])], -1):
            if not given.keys() <= allowed:
                name = min(given.keys() - allowed)
                place = "features" if step < 0 else f"future.{step}"
                detail = f"The model has no feature {name!r}. {suggestion(name, list(encoder.places))}"
                raise Invalid("unknown_feature", detail, field=f"items.{row}.{place}.{name}")


def read_values(values: Sequence[Value], feature: Feature, field_of: Callable[[int], str]) -> Column:
    """`field_of` tells where in the request the value at an index stands."""
    if feature.kind == "label":
        return Column("label", np.array([None if v is None else label(v) or None for v in values], dtype=object))
    if feature.kind == "number" and set(map(type, values)) <= {int, float, bool}:
        numbers = cast(Sequence[float], values)
        distinct = set(numbers)
        least, greatest = min(distinct), max(distinct)
        if -LARGEST <= least <= greatest <= LARGEST:
            return Column("number", np.fromiter(numbers, float, len(numbers)), (least, greatest))
    read = _number if feature.kind == "number" else _days
    found = []
    for index, value in enumerate(values):
        try:
            found.append(math.nan if value is None or value == "" else read(value))
        except (ValueError, OverflowError):
            detail = f"Feature {feature.name!r} takes {WANTED[feature.kind]} or null, not {str(value)[:80]!r}."
            raise Invalid("invalid_feature", detail, field=f"{field_of(index)}.{feature.name}") from None
    return Column(feature.kind, np.array(found))


def _number(value: str | float | bool) -> float:
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return float(value.lower() == "true")
    if not abs(number := float(value)) <= LARGEST:
        raise ValueError(value)
    return number


def _days(value: str | float | bool) -> float:
    if not isinstance(value, str):
        raise ValueError(value)
    return (datetime.fromisoformat(value).replace(tzinfo=None) - EPOCH) / timedelta(days=1)
