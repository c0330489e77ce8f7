"""From a dataset's rows to the engine's columns, saying what was adjusted on the way."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from app.engine.arrays import Floats
from app.engine.features.columns import Column
from app.engine.features.screening import screen
from app.engine.options import LARGEST
from app.errors import Invalid, Notice
from app.services.specification import Specification
from app.tables.types import as_text, refuse_cells

MICROSECONDS_A_DAY = 86_400e6


@dataclass(frozen=True)
class History:
    columns: dict[str, Column]
    demand: Floats
    time: Floats | None
    warnings: list[Notice]


def prepare(table: pl.DataFrame, specification: Specification, features: list[str]) -> History:
    target, time = specification.target, specification.time
    refuse_huge(table, [target, *(name for name in features if name not in specification.categorical)])
    table, warnings = without_gaps(table, [target, *specification.learner.required, *([] if time is None else [time])])
    if len(table) < 2:
        detail = f"Training needs at least 2 rows with a {target!r}, and there are {len(table)}. Upload more history."
        raise Invalid("too_few_rows", detail)
    demand = column(table[target]).values
    if negative := int((demand < 0).sum()):
        detail = f"{negative} rows have a negative {target!r}, as returns do. They count as a demand of 0."
        warnings.append(Notice(code="negative_demand", detail=detail))
    columns = {name: column(table[name], as_label=name in specification.categorical) for name in features}
    warnings += screen(columns, demand, time)
    return History(columns, np.maximum(demand, 0), None if time is None else column(table[time]).values, warnings)


def refuse_huge(table: pl.DataFrame, names: list[str]) -> None:
    for name in names:
        if table[name].dtype.is_float():
            refuse_cells(table[name], table[name].abs() > LARGEST, "is too large", "Correct it, or use a larger unit.")


def without_gaps(table: pl.DataFrame, names: list[str]) -> tuple[pl.DataFrame, list[Notice]]:
    warnings = []
    for name in names:
        if empty := table[name].null_count():
            warnings.append(Notice(code="rows_skipped", detail=f"{empty} rows have no {name!r}, and were left out."))
            table = table.filter(table[name].is_not_null())
    return table, warnings


def column(series: pl.Series, *, as_label: bool = False) -> Column:
    if as_label or series.dtype == pl.String:
        return Column("label", as_text(series).to_numpy())
    values = series.to_physical().cast(pl.Float64).to_numpy()
    if series.dtype == pl.Datetime:
        return Column("datetime", values / MICROSECONDS_A_DAY)
    return Column("date" if series.dtype == pl.Date else "number", values)
