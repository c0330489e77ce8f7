"""A planner's factors on demand, from the dataset that a series names in `adjustments`."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.engine.arrays import Flags, Floats
from app.engine.series.panel import Panel
from app.errors import Invalid, Notice, listing
from app.services.lists.columns import PLAIN, Columns, find
from app.services.lists.faults import Fault, of_rows, refuse_if_most
from app.services.lists.stored import StoredList
from app.services.models.specification import Series
from app.tables.codes import Codes, in_words
from app.tables.types import as_text

FIELD = "series.adjustments"
NEEDED = ("from", "to", "factor")
NOTES = ("note", "notes", "comment", "reason", "description")
LARGEST_FACTOR = 1000


@dataclass(frozen=True)
class KeptAdjustments:
    factors: Floats | None = None
    """Items × periods, as far as the horizon. Rows that overlap multiply."""
    faults: dict[int, Fault] = field(default_factory=dict)
    """By the number of each item that a bad row may be for."""
    warnings: list[Notice] = field(default_factory=list)


def kept_adjustments(stored: StoredList, series: Series, items: pl.DataFrame, panel: Panel) -> KeptAdjustments:
    """A row is for the items that agree with all its keys and attributes. An empty cell agrees with any."""
    if not panel.clock.dated:
        raise Invalid("dates_needed", "Adjustments have dates, and `time` has none. Train on dates.", field=FIELD)
    if not len(stored):
        return KeptAdjustments()
    columns = _columns(stored, [*series.keys, *series.attributes])
    selection = Selection.of(columns, items)
    (firsts, _), (lasts, _) = (stored.days(columns.sources[name]) for name in ("from", "to"))
    periods_of_panel = panel.first + np.arange(panel.known.shape[1])
    found = KeptAdjustments(np.ones((panel.items, len(periods_of_panel)), dtype=np.float32))
    assert found.factors is not None

    mistakes, strangers, seen = [], [], set()
    for row, own in enumerate(zip(firsts, lasts, stored.amounts(columns.sources["factor"]), strict=True)):
        (first, last, factor), name, members = own, selection.name(row), selection.members(row)
        if fault := _fault(columns, row, name, *own):
            mistakes.append(fault)
            found.faults.update(dict.fromkeys(np.flatnonzero(members).tolist(), fault))
        elif not members.any():
            strangers.append(stored.fault("unknown_item", [row], name, "No item of the history has these values."))
        elif (name, *own) not in seen:
            share = panel.clock.shares_between(periods_of_panel, first, last)
            periods = np.flatnonzero(share)
            found.factors[np.ix_(members, periods)] *= 1 + share[periods] * (factor - 1)
        seen.add((name, *own))
    refuse_if_most(mistakes, len(stored))
    found.warnings.extend(of_rows("adjustments_left_out", [*mistakes, *strangers], "It was left out."))
    return found


@dataclass(frozen=True)
class Selection:
    """For each key or attribute that the rows have: their cells, and the items' labels."""

    cells: list[list[str | None]]
    labels: list[NDArray[np.str_]]
    codes: list[Codes]
    items: int

    @classmethod
    def of(cls, columns: Columns, items: pl.DataFrame) -> "Selection":
        names = [name for name in columns.sources if name not in NEEDED]
        labels = [as_text(items[name]).fill_null("") for name in names]
        cells = [columns.stored.text(columns.sources[name]).to_list() for name in names]
        codes = [Codes((one,) for one in own.unique()) for own in labels]
        return cls(cells, [one.to_numpy().astype(str) for one in labels], codes, len(items))

    def name(self, row: int) -> str:
        return in_words(tuple(cells[row] or "" for cells in self.cells))

    def members(self, row: int) -> Flags:
        members = np.ones(self.items, dtype=bool)
        for cells, labels, codes in zip(self.cells, self.labels, self.codes, strict=True):
            if (cell := cells[row]) is not None:
                members &= labels == (codes.only((cell,)) or (cell,))[0]
        return members


def _columns(stored: StoredList, selectors: list[str]) -> Columns:
    columns = find(stored, dict.fromkeys([*selectors, *NEEDED], PLAIN), {})
    if lacking := [name for name in NEEDED if name not in columns.sources]:
        raise Invalid(
            "unknown_column", f"Dataset {stored.name!r} has no column {listing(lacking)}. Add it.", field=FIELD
        )
    # Under another name, a column of codes would go unused, and each row would then be for every item.
    others = [one for one in columns.unused if one.lower() not in NOTES]
    if others and selectors and len(columns.sources) == len(NEEDED):
        detail = (
            f"Dataset {stored.name!r} has {listing(others)}, and none of {listing(selectors)}. "
            "Rename it to one of these, or to 'note' if the rows are for all items."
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
    if factor is None or not 0 <= factor <= LARGEST_FACTOR:
        return stored.bad_cell(
            row, name, sources["factor"], f"which is no factor from 0 to {LARGEST_FACTOR}. Correct it."
        )
    return None
