"""A planner's factors on demand, from the dataset that a series names in `adjustments`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.engine.arrays import Floats, Ints
from app.engine.series.clock import EPOCH, MONDAY, Clock
from app.engine.series.panel import Panel
from app.errors import Invalid, Notice, listing
from app.services.lists.columns import PLAIN, Columns, find
from app.services.lists.faults import Fault, of_rows, refuse_if_most
from app.services.lists.stored import StoredList
from app.tables.codes import Codes, in_words, spelling
from app.tables.types import as_text

FIELD = "series.adjustments"
NEEDED = ("from", "to", "factor")
NOTES = ("note", "notes", "comment", "reason", "description")
LARGEST_FACTOR = 1000

Labels = Mapping[str, NDArray[np.str_]]
"""Some items' value of each key and attribute, without case and spaces."""


def labels_of(items: pl.DataFrame) -> Labels:
    return {one.name: np.array([spelling(text or "") for text in as_text(one)], dtype=str) for one in items}


@dataclass(frozen=True)
class Rule:
    """A row. It is for the items that have all of these values, and its days count from 1970."""

    values: tuple[tuple[str, str], ...]
    first: int
    last: int
    factor: float

    def members(self, labels: Labels, items: int) -> Ints:
        return np.flatnonzero(np.all([np.ones(items, bool), *(labels[name] == one for name, one in self.values)], 0))


@dataclass(frozen=True)
class KeptAdjustments:
    rules: list[Rule] = field(default_factory=list)
    faults: dict[int, Fault] = field(default_factory=dict)
    """By the number of each item of the history that a bad row may be for."""
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def read(cls, stored: StoredList, items: pl.DataFrame, panel: Panel) -> Self:
        """`items` has the keys and attributes of the history's."""
        if not panel.clock.dated:
            raise Invalid("dates_needed", "Adjustments have dates, and `time` has none. Train on dates.", field=FIELD)
        if not len(stored):
            return cls()
        labels = labels_of(items)
        columns = _columns(stored, labels)
        cells = {name: _as_labels(stored, column, items[name]) for name, column in _selectors(columns).items()}
        (firsts, _), (lasts, _) = (stored.days(columns.sources[name]) for name in ("from", "to"))
        rules, faults, mistakes, strangers = [], {}, [], []
        for row, own in enumerate(zip(firsts, lasts, stored.amounts(columns.sources["factor"]), strict=True)):
            values = tuple((name, cell) for name, column in cells.items() if (cell := column[row]) is not None)
            name = in_words(tuple(stored.text(columns.sources[name])[row] for name, _ in values))
            members = Rule(values, 0, 0, 1).members(labels, panel.items)
            if fault := _fault(columns, row, name, *own):
                mistakes.append(fault)
                faults.update(dict.fromkeys(members.tolist(), fault))
                continue
            first, last, factor = own
            rules.append(Rule(values, (first - EPOCH).days, (last - EPOCH).days, factor))
            if not len(members):
                strangers.append(stored.fault("unknown_item", [row], name, "No item of the history has these values."))
        refuse_if_most(mistakes, len(stored))
        warnings = list(of_rows("adjustments_left_out", mistakes, "It was left out."))
        warnings += of_rows("adjustments_left_out", strangers, "It counts only for a new item that has them.")
        return cls(list(dict.fromkeys(rules)), faults, warnings)


@dataclass(frozen=True)
class Factors:
    """What the rules come to for some items. Those that overlap multiply."""

    rules: list[Rule]
    labels: Labels
    items: int
    weekdays: Floats | None = None
    """Items × 7: how their demand is spread over the week."""

    def by_day(self, start: int, end: int) -> Floats:
        factors = np.ones((self.items, end - start), dtype=np.float32)
        for number in self._overlapping(start, end):
            rule = self.rules[number]
            factors[self._members[number], max(rule.first - start, 0) : rule.last + 1 - start] *= rule.factor
        return factors

    def by_period(self, clock: Clock, periods: Ints) -> Floats:
        """Each is the mean over its days, weighed by what they sell."""
        factors = np.ones((self.items, len(periods)), dtype=np.float32, order="F")
        starts, ends = np.floor(clock.start_of(periods)), np.ceil(clock.start_of(periods + 1))
        for column, (start, end) in enumerate(zip(map(int, starts), map(int, ends), strict=True)):
            if self._overlapping(start, end):
                weights = None if self.weekdays is None else self.weekdays[:, (np.arange(start, end) - MONDAY) % 7]
                factors[:, column] = np.average(self.by_day(start, end), axis=1, weights=weights)
        return factors

    def _overlapping(self, start: int, end: int) -> list[int]:
        firsts, lasts = self._days
        numbers: list[int] = np.flatnonzero((firsts < end) & (lasts >= start)).tolist()
        return numbers

    @cached_property
    def _days(self) -> Ints:
        return np.array([[rule.first for rule in self.rules], [rule.last for rule in self.rules]], dtype=np.int64)

    @cached_property
    def _members(self) -> list[Ints]:
        return [rule.members(self.labels, self.items) for rule in self.rules]


def _selectors(columns: Columns) -> dict[str, str]:
    return {name: column for name, column in columns.sources.items() if name not in NEEDED}


def _as_labels(stored: StoredList, column: str, of_items: pl.Series) -> list[str | None]:
    codes = Codes((one,) for one in as_text(of_items).drop_nulls().unique())
    return [None if cell is None else spelling((codes.only((cell,)) or (cell,))[0]) for cell in stored.text(column)]


def _columns(stored: StoredList, labels: Labels) -> Columns:
    columns = find(stored, dict.fromkeys([*labels, *NEEDED], PLAIN), {})
    if lacking := [name for name in NEEDED if name not in columns.sources]:
        detail = f"Dataset {stored.name!r} has no column {listing(lacking)}. Add it."
        raise Invalid("unknown_column", detail, field=FIELD)
    # Under another name, a column of codes would go unused, and its rows would then be for too many items.
    unselected = {label for name, own in labels.items() if name not in columns.sources for label in own.tolist()}
    for column in columns.unused if unselected else ():
        has_codes = not unselected.isdisjoint(map(spelling, stored.text(column).drop_nulls()))
        if column.lower() not in NOTES and (has_codes or not _selectors(columns)):
            detail = (
                f"Dataset {stored.name!r} has a column {column!r}, which is none of {listing(labels)}. "
                "Rename it to one of these, or to 'note' if it selects no items."
            )
            raise Invalid("unknown_column", detail, field=FIELD)
    return columns


def _fault(
    columns: Columns, row: int, name: str, first: date | None, last: date | None, factor: float | None
) -> Fault | None:
    stored, sources = columns.stored, columns.sources
    if first is None or last is None:
        return stored.bad_cell(row, name, sources["to" if first else "from"], "which is not a date. Correct it.")
    if last < first:
        return stored.bad_cell(row, name, sources["to"], "which is before the first day. Correct it.")
    if factor is None or not 0 <= factor <= LARGEST_FACTOR or {"%", "+"} & set(stored.text(sources["factor"])[row]):
        cause = f"which is no factor from 0 to {LARGEST_FACTOR}. Write a rise of 20% as 1.2."
        return stored.bad_cell(row, name, sources["factor"], cause)
    return None
