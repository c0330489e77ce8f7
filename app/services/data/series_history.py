"""From a dataset's rows to a panel of series, the same way for training and for deciding."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from app.engine.adaptation.monitoring_state import MonitoringState
from app.engine.arrays import Floats, Ints
from app.engine.features.columns import Column
from app.engine.features.encoding import Encoder
from app.engine.series.clock import Clock
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.missing_periods import missing_period_warnings
from app.engine.series.model import SeriesModel
from app.engine.series.panel import Adjustments, Panel, SalesRows, assemble
from app.engine.work import Work
from app.errors import Invalid, Notice
from app.services.data.holidays import holidays_of
from app.services.data.successors import Succession
from app.services.data.table_history import array_of, column, refuse_free, refuse_huge, without_empty_cells
from app.services.models.specification import Series, Specification
from app.services.upkeep.segments import Labels, Segment, labels_of, segments_of
from app.tables.cells import refuse_cells
from app.tables.types import as_text


@dataclass(frozen=True)
class SeriesHistory:
    panel: Panel
    encoder: Encoder
    items: pl.DataFrame
    """Each item's latest row, in the panel's order."""
    adjustments: Adjustments
    warnings: list[Notice]
    superseded: dict[tuple[str, ...], dict[str, Any]] = field(default_factory=dict)
    """From the key labels of each item that has a successor, to the key of the last in its line."""

    def labels(self, name: str) -> Labels:
        return labels_of(column(self.items[name], as_label=True))

    def segments(self, monitoring: MonitoringState) -> list[Segment]:
        return segments_of([self.labels(name) for name in monitoring.by], len(self.items))


def prepare(table: pl.DataFrame, specification: Specification, model: SeriesModel | None = None) -> SeriesHistory:
    """A trained `model` keeps its periods and its codes for labels."""
    series = specification.series
    time = specification.time
    assert series is not None
    assert time is not None
    refuse_huge(table, [specification.target, *specification.known_ahead])
    refuse_free(table, specification.price)
    table, warnings = without_empty_cells(table, [time, *series.keys])
    times = column(table[time])
    if times.kind == "number":
        refuse_cells(table[time], table[time] % 1 != 0, "is not a whole period number", "Correct it, or use dates.")
    if not table[specification.target].count():
        raise Invalid("too_few_rows", "No row has an item, a time and a quantity. Upload more history.")

    item = _numbered(table, series.keys)
    latest = _latest_rows(item, times.values)
    items = table[latest].with_columns(
        _latest_values(table[name], item, times.values) for name in series.holiday_columns
    )
    quantity = column(table[specification.target])
    if model is None:
        known = _known_ahead(table, specification, specification.categorical)
        recorded = {name: replace(one, values=one.values[~quantity.missing]) for name, one in known.items()}
        encoder = Encoder.learn(recorded)
        clock = Clock.learn(series.frequency, replace(times, values=pl.Series(times.values).unique().to_numpy()))
    else:
        encoder = model.encoder
        clock = model.clock
        known = _known_ahead(table, specification, [one.name for one in encoder.features if one.kind == "label"])
    if clock.dated != (times.kind != "number") or any(known[f.name].kind != f.kind for f in encoder.features):
        raise Invalid("wrong_column_type", "The time or a feature is not of the type that the model was trained on.")

    sale_times, rows_at_time = _sale_times(table, specification.target, time)
    doubted = missing_period_warnings(sale_times, rows_at_time, clock)
    in_stock = (
        np.ones(len(table), dtype=bool) if series.in_stock is None else column(table[series.in_stock]).values != 0
    )
    lines = SalesRows(
        item=item,
        time=times.values,
        quantity=quantity.values,
        in_stock=in_stock,
        known=_encoded(known, encoder, len(table)),
        labels=encoder.label_places,
    )
    superseded: dict[tuple[str, ...], dict[str, Any]] = {}
    if series.successors:
        lines, items, superseded = _inherited(lines, items, times.values[latest], series, clock, training=model is None)
    features = FeatureSpecification.for_training(series.frequency) if model is None else model.features
    match_returns = features is not None and features.match_returns
    panel, adjustments = assemble(
        lines, _groups(items, series), clock, series, series.horizon, match_returns=match_returns
    )
    if series.holidays is not None:
        holidays, notices = holidays_of(series.holidays, items, panel, training=model is None)
        panel = replace(panel, holidays=holidays)
        warnings += notices
    if specification.price is not None:
        _, key_labels = keys_of(items, series.keys)
        panel = replace(panel, names=tuple(map(repr, key_labels)))

    ends_early = clock.period_of(sale_times).max() >= panel.first + panel.periods
    warnings += [notice for notice in doubted if not (ends_early and notice["code"] == "thin_last_period")]
    if rows := adjustments["rows_in_unfinished_periods"]:
        detail = (
            f"{rows} rows fall in a first or last {series.frequency} that the history covers only in part, and are "
            f"left out. Period 1 is {clock.label(panel.first + panel.periods)}."
        )
        warnings.append(Notice(code="unfinished_period", detail=detail))
    return SeriesHistory(panel, encoder, items, adjustments, warnings, superseded)


def keys_of(items: pl.DataFrame, names: list[str]) -> tuple[list[dict[str, Any]], list[tuple[str, ...]]]:
    """Each item's key as the dataset has it, and as labels to match a request's with."""
    if not names:
        return [{}] * len(items), [()] * len(items)
    labels = pl.DataFrame([as_text(items[name]) for name in names])
    keys = pl.DataFrame([(labels if items[name].dtype.is_temporal() else items)[name] for name in names])
    return keys.to_dicts(), labels.rows()


def _inherited(
    rows: SalesRows, items: pl.DataFrame, latest_time: Floats, series: Series, clock: Clock, *, training: bool
) -> tuple[SalesRows, pl.DataFrame, dict[tuple[str, ...], dict[str, Any]]]:
    """The rows and the items once each old item has become its final successor, and the key of that successor."""
    succession = Succession.of(series.successors, series.keys)
    _, labels = keys_of(items, series.keys)
    if training:
        succession.refuse_absent(labels)
    items = items.with_columns(succession.last_keys(items.select(series.keys), labels))
    line = _numbered(items, series.keys)
    period = clock.period_of(rows.time)
    secondary = succession.secondary_rows(labels, line, rows.item, period, rows.quantity, rows.in_stock)
    items = succession.merged(items, labels, line, latest_time)

    keys, labels = keys_of(items, series.keys)
    key_of = succession.keys | dict(zip(labels, keys, strict=True))
    superseded = {old: key_of[last] for old, last in succession.last.items()}
    return replace(rows, item=line[rows.item], secondary=secondary), items, superseded


def _latest_values(values: pl.Series, item: Ints, time: Floats) -> pl.Series:
    """Each item's latest that is not empty, if it has one. Rows of plans often leave such cells empty."""
    return values[_latest_rows(item, np.where(values.is_null().to_numpy(), -np.inf, time))]


def _latest_rows(item: Ints, time: Floats) -> Ints:
    """For each item, the last of its rows at its latest time."""
    latest_time = np.full(item.max() + 1, -np.inf)
    np.maximum.at(latest_time, item, time)
    candidates = np.flatnonzero(time == latest_time[item])
    latest = np.zeros(len(latest_time), dtype=np.int64)
    latest[item[candidates]] = candidates
    return latest


def _groups(items: pl.DataFrame, series: Series) -> Ints:
    """Items × groupings: each item's group by every attribute, and by every part of a key that has several."""
    groupings = [name for name in dict.fromkeys([*series.keys, *series.attributes]) if [name] != series.keys]
    return np.array([_numbered(items, [name]) for name in groupings], dtype=np.int64).reshape(-1, len(items)).T


def _known_ahead(table: pl.DataFrame, specification: Specification, labels: list[str]) -> dict[str, Column]:
    return {name: column(table[name], as_label=name in labels) for name in specification.known_ahead}


def _encoded(known: dict[str, Column], encoder: Encoder, rows: int) -> Floats:
    """An empty cell stays NaN, where the encoder would fill in the usual value."""
    encoded = encoder.encode(known, rows)
    for name, places in encoder.places.items():
        encoded[known[name].missing, places.start : places.stop] = np.nan
    return encoded


def _sale_times(table: pl.DataFrame, target: str, time: str) -> tuple[Floats, Ints]:
    """The distinct times of the rows that have a quantity, and how many rows each has."""
    with_quantity = table.lazy().drop_nulls(target).select(time=time)
    times, counts = with_quantity.group_by("time").len().collect(engine="streaming")
    return column(times).values, counts.to_numpy()


def _numbered(table: pl.DataFrame, names: list[str]) -> Ints:
    """A number from 0 for each combination of values, in sorted order. A missing value is one of its own."""
    number = np.zeros(len(table), dtype=np.int64)
    for own in Work().each(_codes, [table[name] for name in names]):
        number *= own.max() + 1
        number += own
        if number.max() > len(number):
            number = np.unique(number, return_inverse=True)[1]
    return np.asarray((np.cumsum(np.bincount(number) > 0) - 1)[number])


def _codes(values: pl.Series) -> Ints:
    """Small numbers from 0 that sort as the values do. Looking text up is several times quicker than ranking it."""
    if values.dtype == pl.String:
        lazy = values.to_frame().lazy()
        known = pl.Enum(lazy.select(pl.all().unique().drop_nulls().sort()).collect(engine="streaming").to_series())
        codes = lazy.select(pl.all().cast(known).to_physical().cast(pl.Int32) + 1).collect(engine="streaming")[:, 0]
    elif values.dtype == pl.Int64 and not values.null_count() and values.is_between(0, len(values)).all():
        codes = values
    else:
        codes = values.rank("dense")
    return array_of(codes.fill_null(0), np.int32)
