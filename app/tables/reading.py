"""The one way in for a file: tells its format by its content, and gives a typed table."""

import gzip
import io
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from app.errors import Invalid, Notice, listing
from app.limits import Limits
from app.tables import cells, delimited, layout, records, reshaping, workbooks
from app.tables.cells import unreadable
from app.tables.encodings import as_utf8
from app.tables.layout import Sheet
from app.tables.options import ReadAs, Reading, ReadingContext
from app.tables.recognition import recognised
from app.tables.types import ColumnType

FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password",
    b"%PDF": "a PDF",
    b"<": "HTML or XML",
}
QUANTITY = re.compile(r"(?i)quantity|qty|units|menge")


@dataclass(frozen=True)
class Upload:
    table: pl.DataFrame
    read_as: ReadAs
    warnings: list[Notice]


@dataclass(frozen=True)
class Like:
    """What more rows for a dataset must match."""

    types: dict[str, ColumnType | None]
    """None for a column that has been empty so far."""
    settled: ReadAs


def read(content: bytes, limits: Limits, asked: Reading | None = None, like: Like | None = None) -> Upload:
    """The table is empty only where a `keep` that the dataset settled leaves none of the new rows."""
    known = {cells.folded(name): kind for name, kind in (like.types if like else {}).items()}
    context = ReadingContext(limits, asked or Reading(), ReadAs() if like is None else like.settled, known)
    sheet = _cells(content, context)
    if sheet.table.is_empty():
        raise Invalid("empty_file", "The file has no rows. Send a header and at least one row.")
    sheet = reshaping.kept(reshaping.filled_down(sheet, context), context)
    if sheet.table.is_empty():
        return Upload(sheet.table, context.read_as, context.warnings)
    was_wide = like is not None and like.settled.get("layout") == "wide" and not _has_columns(sheet, like)
    if context.asked.layout == "wide" or (context.asked.layout is None and was_wide):
        sheet = reshaping.lengthened(sheet, context)
        if sheet.table.is_empty():
            raise Invalid("empty_file", "Every period's column is empty. Send at least one quantity.")
    columns, rows = sheet.table.get_columns() if like is None else _conformed(sheet.table, like), sheet.rows
    del sheet
    table = recognised(columns, _wanted([column.name for column in columns], like, context), rows, context)
    table = reshaping.negated(table, context)
    _suggest(table, context)
    return Upload(table, context.read_as, context.warnings)


def _cells(content: bytes, context: ReadingContext) -> Sheet:
    if content.startswith(b"\x1f\x8b"):
        content = _decompress(content, context.limits)
        context.read_as["compression"] = "gzip"
    for start, kind in FOREIGN.items():
        if content.startswith(start) and (start != b"<" or re.match(rb"(?i)<(\?xml|!doctype|html|table)", content)):
            raise unreadable(f"The file is {kind}. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return workbooks.read(content, context)
    if content.startswith(b"PAR1"):
        return Sheet.of(records.parquet(content, context))
    text = as_utf8(content, context)
    if records.is_json(text):
        return layout.without_empty_rows(Sheet.of(records.json(text, context)), context)
    return delimited.read(text, context)


def _decompress(content: bytes, limits: Limits) -> bytes:
    """It is unpacked twice: first only to be measured, as it may be a thousand times its size."""
    try:
        file, size = gzip.GzipFile(fileobj=io.BytesIO(content)), 0
        while block := file.read(1 << 22):
            limits.check_upload(size := size + len(block))
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise unreadable("The gzip file is damaged or cut short. Send it again.") from None


def _has_columns(sheet: Sheet, like: Like) -> bool:
    return all(cells.matching(name, sheet.table.columns) for name in like.types)


def _conformed(table: pl.DataFrame, like: Like) -> list[pl.Series]:
    own = {name: name if name in table.schema else cells.matching(name, table.columns) for name in like.types}
    if None in own.values() or len(set(own.values())) != table.width or len(own) != table.width:
        raise Invalid(
            "columns_differ",
            f"New rows need the dataset's columns. Lacking: {listing(n for n, found in own.items() if not found)}. "
            f"Unknown: {listing(n for n in table.columns if n not in own.values())}. "
            "Correct the header, or replace the dataset with PUT.",
        )
    return [table[found].alias(name) for name, found in own.items() if found]


def _wanted(names: Sequence[str], like: Like | None, context: ReadingContext) -> dict[str, ColumnType | None]:
    wanted: dict[str, ColumnType | None] = dict(like.types) if like else {}
    for name in context.listed("dates"):
        found = cells.named(name, names, "dates")
        wanted[found] = wanted.get(found) or "date"
    if context.read_as.get("layout") == "wide":
        wanted.setdefault(context.read_as["value_column"], "integer")
    return wanted | {cells.named(name, names, "text"): "text" for name in context.listed("text")}


def _suggest(table: pl.DataFrame, context: ReadingContext) -> None:
    """Points to the option for an export that was read faithfully, but is not yet a history of sales."""
    for column in table:
        name = column.name
        empty = column.null_count()
        if column.dtype.is_temporal() and column[0] is not None and 5 * empty > len(column) > 3:
            detail = (
                f"Column {name!r} is empty in {empty} rows. If they belong to the row above, give fill_down={name}."
            )
            context.warn("dates_missing", detail)
        if column.dtype.is_numeric() and QUANTITY.search(name) and (column < 0).sum() > (column > 0).sum():
            context.warn(
                "mostly_negative", f"Column {name!r} is mostly negative. If those are sales, give negate={name}."
            )
