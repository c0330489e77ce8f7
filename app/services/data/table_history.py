"""From a dataset's rows to the engine's columns, saying what was adjusted on the way."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import DTypeLike, NDArray

from app.engine.arrays import Flags, Floats, Ints
from app.engine.calibration.local import Local
from app.engine.features.columns import Column, Kind
from app.engine.features.screening import screen
from app.engine.options import LARGEST
from app.engine.sample import Sample
from app.engine.tabular.model import TableModel
from app.errors import Invalid, Notice, listing
from app.services.data.stray_prices import stray_prices
from app.services.models.specification import Specification
from app.tables.cells import refuse_cells
from app.tables.types import as_text

FEWEST_PRICED_ROWS = 20
FEWEST_TIMES = 20
YEAR_DAYS = 52 * 7
MICROSECONDS_A_DAY = 86_400e6


@dataclass(frozen=True)
class History:
    columns: dict[str, Column]
    demand: Floats
    time: Floats | None
    warnings: list[Notice]


def prepare(table: pl.DataFrame, specification: Specification, features: list[str]) -> History:
    target = specification.target
    time = specification.time
    refuse_huge(table, [target, *(name for name in features if name not in specification.categorical)])
    table, warnings = without_empty_cells(table, [target, *specification.required, *([] if time is None else [time])])
    if len(table) < 2:
        detail = f"Training needs at least 2 rows with a {target!r}, and there are {len(table)}. Upload more history."
        raise Invalid("too_few_rows", detail)
    refuse_free(table, specification.price)
    demand = column(table[target]).values
    if negative := int((demand < 0).sum()):
        detail = f"{negative} rows have a negative {target!r}, as returns do. They count as a demand of 0."
        warnings.append(Notice(code="negative_demand", detail=detail))
    columns = {name: column(table[name], as_label=name in specification.categorical) for name in features}
    if specification.price is not None:
        labels = [name for name, one in columns.items() if one.kind == "label"]
        _refuse_fixed_price(table, specification.price, labels)
        warnings += stray_prices(table, specification.price, labels)
    warnings += screen(columns, demand, time)
    times = None
    if time is not None:
        warnings += _stray_end(table[time]) + _under_a_year(table[time])
        times = column(table[time]).values
        if isinstance(specification.calibration, Local):
            detail = (
                f"A {specification.calibration.kind!r} calibration can carry the surprises of a few past periods into "
                "every later order. With `time`, leave `calibration` out, or compare the two on later rows."
            )
            warnings.append(Notice(code="local_calibration_in_time", detail=detail))
    return History(columns, np.maximum(demand, 0), times, warnings)


def sample_of(
    table: pl.DataFrame, specification: Specification, model: TableModel, wanted: Flags | None = None
) -> tuple[Sample, dict[str, Column], Ints]:
    """Rows as a trained model encodes them, with their raw columns and their places in the table."""
    target = specification.target
    time = specification.time
    features = model.encoder.features
    if absent := [feature.name for feature in features if feature.name not in table.columns]:
        raise Invalid("unknown_column", f"The dataset no longer has {listing(absent)}. Put that back, or train again.")
    refuse_huge(table, [target, *(feature.name for feature in features if feature.kind != "label")])
    refuse_free(table, specification.price)
    usable = [table[name].is_not_null().to_numpy() for name in (target, *specification.required, time or target)]
    places = np.flatnonzero(np.all(usable if wanted is None else [*usable, wanted], axis=0))
    table = table[places]
    columns = {feature.name: column(table[feature.name], as_label=feature.kind == "label") for feature in features}
    if changed := [feature.name for feature in features if columns[feature.name].kind != feature.kind]:
        raise Invalid("wrong_column_type", f"The type of {listing(changed)} has changed. Correct it, or train again.")
    demand = np.maximum(column(table[target]).values, 0)
    times = None if time is None else column(table[time]).values
    return Sample(model.encoder.encode(columns, len(table)), demand, time=times), columns, places


def written(value: float, kind: Kind) -> str | float:
    """The reverse of `column`, for one time.

    >>> written(20_000, "date"), written(0.5, "datetime"), written(7.0, "number")
    ('2024-10-04', '1970-01-01T12:00:00', 7)
    """
    if kind == "number":
        return int(value) if value % 1 == 0 else float(value)
    moment = np.datetime64(round(value * 86_400), "s")
    return str(moment.astype("datetime64[D]") if kind == "date" else moment)


def _stray_end(time: pl.Series) -> list[Notice]:
    """Only rows later than all of the history count as new, so one mistyped year would switch off all upkeep."""
    times = time.unique().sort()
    values = column(times).values
    body = len(values) - 1 - max(len(values) // 100, 1)
    if body < FEWEST_TIMES or values[-1] - values[body] < (values[body] - values[0]) / 4:
        return []
    detail = (
        f"{time.name!r} ends at {times[-1]}, long after nearly all rows, which end at {times[body]}. Appended rows "
        "count as new only if they are later still. If it is mistyped, correct it and train again."
    )
    return [Notice(code="stray_time", detail=detail)]


def _under_a_year(time: pl.Series) -> list[Notice]:
    times = column(time.unique().sort())
    if times.kind == "number" or len(times.values) < 2:
        return []
    # The last period counts too, so that twelve monthly rows are a year.
    period = np.median(np.diff(times.values))
    days = round(np.ptp(times.values) + period)
    if days >= YEAR_DAYS:
        return []
    detail = (
        f"{time.name!r} covers {days} days. In under a year a season cannot be told from a trend, so orders for later "
        "dates can be far off, above all after New Year. Upload more history, or append new rows as they come."
    )
    return [Notice(code="short_history", detail=detail)]


def refuse_free(table: pl.DataFrame, price: str | None) -> None:
    if price is not None:
        refuse_cells(table[price], table[price] <= 0, "is not a price above 0", "Correct it, or leave the cell empty.")


def _refuse_fixed_price(table: pl.DataFrame, price: str, labels: list[str]) -> None:
    if len(table) < FEWEST_PRICED_ROWS:
        detail = f"A price's effect takes {FEWEST_PRICED_ROWS} rows to learn, not {len(table)}. Upload more."
        raise Invalid("too_few_rows", detail)
    # A label that few rows share, such as an invoice number, names no product.
    for label in [None, *(name for name in labels if 2 * table[name].n_unique() < len(table))]:
        groups = 1 if label is None else table[label].n_unique()
        prices = table[price].n_unique() if label is None else len(table[[label, price]].unique())
        if prices == groups:
            detail = (
                f"{price!r} never varied{'' if label is None else f' within any one {label!r}'}, so its effect cannot "
                "be learned. Train without `price`, or on a history in which prices changed."
            )
            raise Invalid("price_never_varied", detail, field="price")


def refuse_huge(table: pl.DataFrame, names: list[str]) -> None:
    for name in names:
        if table[name].dtype.is_float():
            refuse_cells(table[name], table[name].abs() > LARGEST, "is too large", "Correct it, or use a larger unit.")


def without_empty_cells(table: pl.DataFrame, names: list[str]) -> tuple[pl.DataFrame, list[Notice]]:
    warnings = []
    for name in names:
        if empty := table[name].null_count():
            warnings.append(Notice(code="rows_skipped", detail=f"{empty} rows have no {name!r}, and were left out."))
            table = table.filter(table[name].is_not_null())
    return table, warnings


def array_of(series: pl.Series, dtype: DTypeLike) -> NDArray[Any]:
    """An empty cell becomes NaN. NumPy joins the chunks, as it gets a large piece of memory sooner than Polars."""
    chunks = (chunk.cast(pl.Float64) if chunk.null_count() else chunk for chunk in series.get_chunks())
    return np.concatenate([np.empty(0, dtype), *(chunk.to_numpy() for chunk in chunks)], dtype=dtype)


def column(series: pl.Series, *, as_label: bool = False) -> Column:
    if as_label or series.dtype == pl.String:
        return Column("label", as_text(series).to_numpy())
    values = array_of(series.to_physical(), float)
    if series.dtype == pl.Datetime:
        return Column("datetime", values / MICROSECONDS_A_DAY)
    return Column("date" if series.dtype == pl.Date else "number", values)
