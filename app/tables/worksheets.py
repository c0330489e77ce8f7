"""What the readers of xlsx, xls and ods have in common: sheets whose cells are text."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Protocol

import polars as pl

from app.errors import Invalid
from app.limits import Limits
from app.tables.cells import EXACT, unreadable

CELL_WEIGHT = 8
"""A cell of a workbook takes so many times the memory that one of a CSV file does."""


@dataclass(frozen=True)
class Worksheet:
    grid: pl.DataFrame
    """From the sheet's first row. Each column is named by its place in the sheet, from 0."""
    merged_down: list[tuple[int, int]] = field(default_factory=list)
    """The row and the column, both from 0, of each cell that is merged with some below it."""
    errors: int = 0
    formulas_without_value: int = 0


class Workbook(Protocol):
    @property
    def names(self) -> list[str]: ...

    def visible_shape(self, name: str) -> tuple[int, int]:
        """At least of the first rows. A hidden sheet has (0, 0)."""

    def sheet(self, name: str) -> Worksheet: ...


@dataclass(frozen=True)
class LoadedWorkbook:
    """One whose reader goes through all sheets at once."""

    sheets: dict[str, Worksheet] = field(default_factory=dict)
    hidden: set[str] = field(default_factory=set)

    @property
    def names(self) -> list[str]:
        return list(self.sheets)

    def visible_shape(self, name: str) -> tuple[int, int]:
        return (0, 0) if name in self.hidden else self.sheets[name].grid.shape

    def sheet(self, name: str) -> Worksheet:
        return self.sheets[name]


def grid_of(rows: Iterable[list[str | None]]) -> pl.DataFrame:
    """Rows may differ in length. Empty columns to the left of all others are left out."""
    columns: list[pl.Series] = []
    for place, texts in enumerate(zip_longest(*rows)):
        if columns or any(texts):
            columns.append(pl.Series(str(place), texts, dtype=pl.String))
    return pl.DataFrame(columns)


def number_text(number: float) -> str:
    return str(int(number)) if number.is_integer() else f"{number!r}{EXACT}"


def check_size(rows: int, columns: int, limits: Limits, other_cells: int = 0) -> None:
    """`other_cells` are those of the sheets that are already in memory."""
    limits.check("columns", columns)
    limits.check("rows", rows - 1)
    limits.check("cells", CELL_WEIGHT * (other_cells + rows * columns))


def damaged() -> Invalid:
    return unreadable("The workbook is damaged or cut short. Save it again as xlsx.")


def locked() -> Invalid:
    return unreadable("The workbook has a password. Save it without one.")
