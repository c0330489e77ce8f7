"""Forecasts of totals, such as a category's or a site's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.engine.distribution.totals import Totals
from app.errors import Invalid, Notice, suggestion
from app.services.serving.items import Item
from app.services.serving.series_state import UNKNOWN, SeriesState
from app.tables.cells import label
from app.tables.codes import spelling


def grouped(state: SeriesState, items: Sequence[Item], names: list[str]) -> tuple[Totals, list[dict[str, Any]]]:
    """Also gives each group's key, in the order in which they first appear."""
    for name in names:
        if name not in state.described.columns:
            detail = f"{name!r} is no key or attribute of this model. {suggestion(name, state.described.columns)}"
            raise Invalid("unknown_column", detail, field="group_by")
    numbers, columns = state.numbers(items), {name: state.described[name].to_list() for name in names}
    places: dict[tuple[str | None, ...], int] = {}
    keys: list[dict[str, Any]] = []
    total = []
    for item, number in zip(items, numbers.tolist(), strict=True):
        own = (item.attributes or {}) | (item.key or {})
        key = {name: own.get(name) if number == UNKNOWN else columns[name][number] for name in names}
        total.append(
            places.setdefault(tuple(None if one is None else spelling(label(one)) for one in key.values()), len(places))
        )
        keys += [key] * (total[-1] == len(keys))
    return Totals(np.array(total), state.groups_of(numbers), len(keys)), keys


def warn_of_pooling(state: SeriesState) -> list[Notice]:
    detail = (
        "This version has not learned how its items' errors move together, so they are taken to share half their "
        "variance. That makes totals wide, and a warehouse's stock high. Train again."
    )
    return [] if state.model.shared_errors else [Notice(code="pooling_assumed", detail=detail)]
