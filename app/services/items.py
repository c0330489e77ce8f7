"""The items of a decision request, and how their features become the engine's columns."""

import math
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from typing import Annotated

import numpy as np
from pydantic import Field, GetPydanticSchema, StrictBool, StrictFloat, StrictInt, StrictStr
from pydantic_core import core_schema

from app.engine.features.columns import Column
from app.engine.features.encoding import Feature
from app.engine.model import TableModel
from app.engine.options import LARGEST, Options
from app.errors import Invalid, Notice, listing, suggestion
from app.tables.formats import label


def _one_error(message: str) -> GetPydanticSchema:
    """A union would otherwise complain once for each of its members."""
    return GetPydanticSchema(
        lambda source, handler: core_schema.custom_error_schema(handler(source), "kind", custom_error_message=message)
    )


Value = Annotated[
    StrictInt | StrictFloat | StrictStr | StrictBool | None, _one_error("Give a finite number, text, a boolean or null")
]
Id = Annotated[StrictStr | StrictInt | None, _one_error("Give text or a whole number")]
EPOCH = datetime(1970, 1, 1)
WANTED = {"number": "a number", "date": "a date like 2025-03-31", "datetime": "a time like 2025-03-31T14:00"}


class Item(Options):
    id: Id = None
    """Yours to choose; it is echoed."""
    features: dict[str, Value] = Field(default_factory=dict)
    """The values of the model's features. Send null for one that is not known."""


def read_features(items: Sequence[Item], model: TableModel) -> tuple[dict[str, Column], list[list[Notice]]]:
    """The items' features as columns, and the warnings for each item.

    Columns of the training data that the model does not use may be sent along, so a whole row can be.
    """
    features, unused = model.encoder.features, model.unused_columns
    known = {feature.name for feature in features}
    warnings = [
        [] if item.features.keys() == known else _compare(items, n, known, unused) for n, item in enumerate(items)
    ]
    columns = {feature.name: _column(items, feature) for feature in features}
    for name in model.required_features:
        for row in np.flatnonzero(columns[name].missing).tolist():
            detail = f"This model is built around {name!r}, so it has no answer without it. Give it a value."
            raise Invalid("feature_needed", detail, field=f"items.{row}.features.{name}")
    for feature in features:
        for row, notice in feature.surprises(columns[feature.name]):
            warnings[row].append(notice)
    return columns, warnings


def _compare(items: Sequence[Item], number: int, known: set[str], unused: Collection[str]) -> list[Notice]:
    given = items[number].features
    for name in given:
        if name not in known and name not in unused:
            detail = f"The model has no feature {name!r}. {suggestion(name, sorted(known))}"
            raise Invalid("unknown_feature", detail, field=f"items.{number}.features.{name}")
    if absent := sorted(known - given.keys()):
        detail = f"No value was given for {listing(absent)}, so the answer is less exact than it looks."
        return [Notice(code="missing_feature", detail=detail)]
    return []


def _column(items: Sequence[Item], feature: Feature) -> Column:
    values = [item.features.get(feature.name) for item in items]
    if feature.kind == "label":
        return Column("label", np.array([None if v is None else label(v) or None for v in values], dtype=object))
    read = _number if feature.kind == "number" else _days
    numbers = []
    for row, value in enumerate(values):
        try:
            numbers.append(math.nan if value is None or value == "" else read(value))
        except (ValueError, OverflowError):
            detail = f"Feature {feature.name!r} takes {WANTED[feature.kind]} or null, not {str(value)[:80]!r}."
            raise Invalid("invalid_feature", detail, field=f"items.{row}.features.{feature.name}") from None
    return Column(feature.kind, np.array(numbers))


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
