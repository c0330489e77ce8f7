"""From a dataset's rows to a panel of series, the same way for training and for deciding."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa

from app.engine.adaptation.monitoring_state import MonitoringState
from app.engine.arrays import Flags, Floats, Ints
from app.engine.features.columns import Column
from app.engine.features.encoding import Encoder
from app.engine.series.clock import Clock
from app.engine.series.days import weekday_shares
from app.engine.series.features.specification import FeatureSpecification
from app.engine.series.fiscal import with_fiscal_dates, with_long_months
from app.engine.series.model import SeriesModel
from app.engine.series.panel import Adjustments, Panel, SalesRows, assemble
from app.errors import Invalid, Notice, counted
from app.limits import Limits
from app.services.data import kept_adjustments
from app.services.data.check import item_codes, last_periods, repeats, timeline
from app.services.data.check.findings import MOST_LISTED, Check, Finding, Occasion
from app.services.data.check.timeline import SaleTimes
from app.services.data.holidays import holidays_of
from app.services.data.item_rows import latest_rows, latest_values, numbered
from app.services.data.kept_adjustments import FIELD, Factors, KeptAdjustments
from app.services.data.period_codes import times_of
from app.services.data.stray_prices import stray_prices
from app.services.data.successors import Succession
from app.services.data.table_history import column, refuse_free, refuse_huge, without_empty_cells
from app.services.lists.stored import StoredList
from app.services.models.specification import Series, Specification
from app.services.upkeep.segments import Labels, Segment, labels_of, segments_of
from app.tables import asides
from app.tables.types import as_text


@dataclass(frozen=True)
class SeriesHistory:
    panel: Panel
    rows: SalesRows
    """What the panel was made from."""
    encoder: Encoder
    items: pl.DataFrame
    """Each item's latest row, in the panel's order."""
    adjustments: Adjustments
    warnings: list[Notice]
    findings: list[Finding]
    """Those of the warnings that the check gave."""
    superseded: dict[tuple[str, ...], dict[str, Any]] = field(default_factory=dict)
    """From the key labels of each item that has a successor, to the key of the last in its line."""
    kept: KeptAdjustments = field(default_factory=KeptAdjustments)

    def labels(self, name: str) -> Labels:
        return labels_of(column(self.items[name], as_label=True))

    def segments(self, monitoring: MonitoringState) -> list[Segment]:
        return segments_of([self.labels(name) for name in monitoring.by], len(self.items))


def prepare(
    table: pl.DataFrame,
    specification: Specification,
    model: SeriesModel | None = None,
    occasion: Occasion | None = None,
    declared: StoredList | None = None,
) -> SeriesHistory:
    """A trained `model` keeps its periods and its codes for labels. `declared` is from `adjustments_of`."""
    series = specification.series
    assert series is not None
    zone_warnings = _unused_zone(table, specification)
    table = _as_meant(table, specification)
    refuse_huge(table, [*specification.targets, *specification.known_ahead])
    refuse_free(table, specification.price)
    check = Check.of(table, specification, occasion or Occasion())
    table, warnings = without_empty_cells(table, [check.time, *series.keys])
    warnings += zone_warnings
    if model is None:
        warnings += stray_prices(table, specification.price, series.keys)
    sold = pl.ones(len(table), eager=True) if series.count_rows else table[specification.target]
    if not sold.count():
        raise Invalid("too_few_rows", "No row has an item, a time and a quantity. Upload more history.")

    times = times_of(table, check.time, series, dated=None if model is None else model.clock.dated)
    check = replace(check, year=times.year)
    time, quantity = column(times.values), column(sold).values
    if model is not None and model.clock.dated != (time.kind != "number"):
        raise _changed_type()
    if check.occasion.trains:
        item_codes.check_keys(check, table, time.values, dated=time.kind != "number")
    item = numbered(table, series.keys)
    sale_times = SaleTimes.of(times.values, sold)
    clock = _clock(series, time, sale_times, model)
    since, until = timeline.check_extent(check, sale_times, clock, time.values, item, ~np.isnan(quantity))
    if np.isfinite([since, until]).any():
        quantity[(time.values < since) | (time.values >= until)] = np.nan
        sale_times = sale_times.between(since, until)
        clock = _clock(series, time, sale_times, model)
    timeline.check_spacing(check, sale_times, clock)
    repeats.check_new_rows(check, table, time.values)

    encoder, known = _known_features(table, specification, ~np.isnan(quantity), model)
    in_stock = np.ones(len(table), bool) if series.in_stock is None else column(table[series.in_stock]).values != 0
    lines = SalesRows(item, time.values, quantity, in_stock, known, encoder.label_places)
    latest = latest_rows(item, time.values)
    items = table[latest].with_columns(latest_values(table[name], item, time.values) for name in series.holiday_columns)
    superseded: dict[tuple[str, ...], dict[str, Any]] = {}
    if series.successors:
        lines, items, superseded = _inherited(lines, items, time.values[latest], series, clock, training=model is None)
        latest = latest_rows(lines.item, time.values)

    features = FeatureSpecification.for_training(series.frequency) if model is None else model.features
    match_returns = features is not None and features.match_returns
    most_cells = check.occasion.limits.max_item_periods
    panel, adjustments = assemble(
        lines, _groups(items, series), clock, series, series.horizon, most_cells, match_returns=match_returns
    )
    warnings += _unfinished_periods(panel, adjustments)
    panel = last_periods.checked(check, panel, table, lines, latest, sale_times, times.unknown)
    if adjustments["rows_merged"]:
        repeats.check_doubled_periods(check, table, lines, clock)
    item_codes.check_case(check, items, time.values[latest])
    item_codes.check_units(check, table, lines.item)
    warnings += [check.notice(one, keys_of(items[one.items[:MOST_LISTED]], series.keys)[0]) for one in check.findings]

    if model is None:
        panel = with_long_months(panel)
    if series.holidays is not None:
        holidays, notices = holidays_of(series.holidays, items, panel, training=model is None)
        panel = replace(panel, holidays=holidays)
        warnings += notices
    if specification.price is not None:
        _, key_labels = keys_of(items, series.keys)
        panel = replace(panel, names=tuple(map(repr, key_labels)))
    kept = KeptAdjustments()
    if declared is not None:
        described = items.select(series.descriptors)
        kept = KeptAdjustments.read(declared, described, panel)
        panel, warnings = _adjusted(panel, lines, kept, described), warnings + kept.warnings
    return SeriesHistory(panel, lines, encoder, items, adjustments, warnings, check.findings, superseded, kept)


def _adjusted(panel: Panel, rows: SalesRows, kept: KeptAdjustments, items: pl.DataFrame) -> Panel:
    """The pattern of the weekdays weighs the days of a period, and is itself measured where nothing is adjusted."""
    if not kept.rules:
        return panel
    factors = Factors(kept.rules, kept_adjustments.labels_of(items), panel.items)
    periods = panel.first + np.arange(panel.known.shape[1])
    panel = replace(panel, adjustments=factors.by_period(panel.clock, periods))
    if (weekdays := weekday_shares(rows, panel)) is None:
        return panel
    return replace(panel, adjustments=replace(factors, weekdays=weekdays).by_period(panel.clock, periods))


def adjustments_of(connection: sa.Connection, limits: Limits, specification: Specification) -> StoredList | None:
    name = specification.series and specification.series.adjustments
    return StoredList.read(connection, limits, name, FIELD) if name else None


def rows_since(period: float, table: pl.DataFrame, specification: Specification, clock: Clock) -> Flags:
    """Which rows fall in `period` or later. One without a time or a key does not."""
    series, time = specification.series, specification.time
    assert series is not None
    assert time is not None
    table = _as_meant(table, specification)
    is_whole = table.select(pl.all_horizontal(table[name].is_not_null() for name in {time, *series.keys})).to_series()
    times = times_of(table.filter(is_whole), time, series, dated=clock.dated)
    is_later = np.zeros(len(table), dtype=bool)
    is_later[is_whole.to_numpy()] = clock.period_of(column(times.values).values) >= period
    return is_later


def _as_meant(table: pl.DataFrame, specification: Specification) -> pl.DataFrame:
    """With keys as they were written, times in the series' own zone, and no asides."""
    series, time = specification.series, specification.time
    assert series is not None
    assert time is not None
    columns = {key: asides.as_codes(table, key) for key in series.keys}
    if series.timezone is not None:
        columns[time] = asides.in_zone(table, time, series.timezone)
    return asides.without(table).with_columns(columns.values())


def _unused_zone(table: pl.DataFrame, specification: Specification) -> list[Notice]:
    series, time = specification.series, specification.time
    if not (series and time and series.timezone and (rows := asides.count_without_offset(table, time))):
        return []
    detail = (
        f"In {counted(rows, 'row')}, {time!r} has no offset such as Z or +02:00, and is taken to be the time in "
        f"{series.timezone}. If the file has offsets, upload it again."
    )
    return [Notice(code="timezone_unused", detail=detail)]


def _clock(series: Series, time: Column, sale_times: SaleTimes, model: SeriesModel | None) -> Clock:
    if model is not None:
        return model.clock
    clock = Clock.learn(series.frequency, replace(time, values=sale_times.times), series.week_start)
    return with_fiscal_dates(clock, sale_times.times, sale_times.totals)


def _known_features(
    table: pl.DataFrame, specification: Specification, recorded: Flags, model: SeriesModel | None
) -> tuple[Encoder, Floats]:
    """An empty cell stays NaN, where the encoder would fill in the usual value."""
    labels = specification.categorical
    if model is not None:
        labels = [feature.name for feature in model.encoder.features if feature.kind == "label"]
    known = {name: column(table[name], as_label=name in labels) for name in specification.known_ahead}
    if model is None:
        encoder = Encoder.learn({name: replace(one, values=one.values[recorded]) for name, one in known.items()})
    else:
        encoder = model.encoder
    if any(known[feature.name].kind != feature.kind for feature in encoder.features):
        raise _changed_type()
    encoded = encoder.encode(known, len(table))
    for name, places in encoder.places.items():
        encoded[known[name].missing, places.start : places.stop] = np.nan
    return encoder, encoded


def _changed_type() -> Invalid:
    return Invalid("wrong_column_type", "The time or a feature is not of the type that the model was trained on.")


def _unfinished_periods(panel: Panel, adjustments: Adjustments) -> list[Notice]:
    rows = adjustments["rows_in_unfinished_periods"]
    detail = (
        f"{rows} rows fall in a first or last {panel.clock.frequency} that the history covers only in part, and are "
        f"left out. Period 1 is {panel.clock.label(panel.first + panel.periods)}."
    )
    return [Notice(code="unfinished_period", detail=detail)] if rows else []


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
    line = numbered(items, series.keys)
    period = clock.period_of(rows.time)
    secondary = succession.secondary_rows(labels, line, rows.item, period, rows.quantity, rows.in_stock)
    items = succession.merged(items, labels, line, latest_time)

    keys, labels = keys_of(items, series.keys)
    key_of = succession.keys | dict(zip(labels, keys, strict=True))
    superseded = {old: key_of[last] for old, last in succession.last.items()}
    return replace(rows, item=line[rows.item], secondary=secondary), items, superseded


def _groups(items: pl.DataFrame, series: Series) -> Ints:
    """Items × groupings: each item's group by every attribute, and by every part of a key that has several."""
    return np.array([numbered(items, [name]) for name in series.groupings], dtype=np.int64).reshape(-1, len(items)).T
