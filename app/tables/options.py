"""What a caller can say about a file, and what is kept of how it was read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pydantic import Field
from typing_extensions import TypedDict

from app.engine.options import Options
from app.errors import Notice
from app.limits import Limits
from app.tables.cells import folded
from app.tables.types import ColumnType

Decimal = Literal[".", ","]
DateOrder = Literal["dmy", "mdy", "ymd"]
Names = list[str] | None


class Reading(Options):
    """Most files need none of these. An append reuses those of the upload, unless it gives its own."""

    encoding: str | None = Field(None, max_length=40, description="Such as `cp1252` or `shift_jis`.")
    delimiter: str | None = Field(None, pattern=r"^(tab|[\t !#-/:-@^|~])$", description="One character, or `tab`.")
    decimal: Literal[".", ",", "point", "comma"] | None = Field(None, description="The decimal mark.")
    date_order: DateOrder | None = Field(None, description="What 03/04/25 means.")
    sheet: str | None = Field(None, description="The sheet of a workbook, by name or by number from 1.")
    header_row: int | None = Field(None, ge=1, le=1000, description="The row that names the columns, from 1.")
    tidy: bool | None = Field(None, description="`false` keeps rows that look like totals, units or notes.")
    layout: Literal["long", "wide", "items"] | None = Field(
        None, description="`wide` has a column for each period, and `items` one for each item."
    )
    period_column: str | None = Field(None, min_length=1, description="What to call a wide file's periods: `period`.")
    item_column: str | None = Field(None, min_length=1, description="What to call the items of `layout=items`: `item`.")
    value_column: str | None = Field(None, min_length=1, description="What to call the values of either: `quantity`.")
    erp: Literal["odoo", "erpnext"] | None = Field(None, description="Turns that system's stock ledger into sales.")
    fill_down: Names = Field(None, description="Columns that are filled only on the first row of each order.")
    keep: Names = Field(None, description="Keep only the rows that have `column=value`.")
    negate: Names = Field(None, description="Columns whose sign to change, where sales are negative.")
    text: Names = Field(None, description="Columns to keep as text, whatever they look like.")
    dates: Names = Field(None, description="Columns of dates that look like numbers, such as 20250331 or 45747.")
    missing: Names = Field(None, description="Text that stands for an empty cell, such as `NA`.")


class ReadAs(TypedDict, total=False):
    """What the file was taken to be, whether that was detected or given."""

    format: str
    compression: str
    encoding: str
    delimiter: str
    decimal: Decimal
    date_order: DateOrder
    sheet: str
    other_sheets: list[str]
    header_row: int
    tidy: bool
    layout: str
    period_column: str
    item_column: str
    value_column: str
    renamed: dict[str, str]
    erp: str
    fill_down: list[str]
    keep: list[str]
    negate: list[str]
    text: list[str]
    dates: list[str]
    missing: list[str]


def sheet_row(row: int, read_as: ReadAs) -> int:
    """The number that a spreadsheet shows for a row that is counted from 1 below the header."""
    has_header = read_as.get("format") not in ("json", "jsonl", "parquet")
    return row + read_as.get("header_row", has_header)


@dataclass(frozen=True)
class ReadingContext:
    """One reading of a file: what was asked, what earlier uploads settled, and what has been found so far."""

    limits: Limits
    asked: Reading
    settled: ReadAs
    columns: Mapping[str, ColumnType | None] = field(default_factory=dict)
    """Those that a dataset already has, by their folded names."""
    made_columns: dict[str, ColumnType] = field(default_factory=dict)
    """The types of those that unpivoting has made, where their cells alone would not tell."""
    uneven_rows: list[int] = field(default_factory=list)
    """Those of a buyer's list that have more or fewer cells than the header."""
    read_as: ReadAs = field(default_factory=ReadAs)
    warnings: list[Notice] = field(default_factory=list)

    def warn(self, code: str, detail: str) -> None:
        self.warnings.append(Notice(code=code, detail=detail))

    def sheet_row(self, row: int) -> int:
        return sheet_row(row, self.read_as)

    def tidies(self) -> bool:
        if not (tidy := self.settled.get("tidy", True) if self.asked.tidy is None else self.asked.tidy):
            self.read_as["tidy"] = False
        return tidy

    def needs_text(self, name: str) -> bool:
        """Whether a column must be seen as it was written, though it looks like plain numbers."""
        asked = [*self.listed("text"), *self.listed("dates"), *(rule.partition("=")[0] for rule in self.listed("keep"))]
        changes_numbers = self.asked.decimal in (",", "comma") or bool(self.listed("missing"))
        return changes_numbers or self.columns.get(folded(name)) == "text" or folded(name) in map(folded, asked)

    def listed(self, option: Literal["fill_down", "keep", "negate", "text", "dates", "missing"]) -> list[str]:
        """An option given as empty undoes what was settled."""
        given = getattr(self.asked, option)
        if values := [value for value in (self.settled.get(option, []) if given is None else given) if value]:
            self.read_as[option] = values
        return values
