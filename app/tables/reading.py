"""The one way in for a file: tells its format by its content, and gives a typed table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from zipfile import ZipFile

import polars as pl

from app.errors import Invalid, Notice, listing
from app.limits import Limits
from app.tables import (
    archives,
    asides,
    cells,
    delimited,
    json_wrapping,
    layout,
    ledgers,
    ods,
    records,
    reshaping,
    ruled_lists,
    unpivoting,
    workbooks,
    worksheets,
    xls,
    xlsx,
)
from app.tables.cells import unreadable
from app.tables.encodings import as_utf8
from app.tables.layout import Sheet
from app.tables.options import ReadAs, Reading, ReadingContext, sheet_row
from app.tables.recognition import recognised
from app.tables.types import ColumnType

SAVE, UNPACK = "Save it as xlsx or CSV.", "Send the file inside it, or pack that as zip or gzip."
FOREIGN = {
    rb"%PDF": f"a PDF. {SAVE}",
    rb"(?i)<(\?xml|!doctype|html|table)": f"HTML or XML. {SAVE}",
    rb"7z\xbc\xaf|Rar!\x1a|BZh[1-9]1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd": f"packed as 7z, rar, bzip2, xz or zstd. {UNPACK}",
    rb"(?s).{257}ustar(\x0000|  \x00)": f"a tar archive. {UNPACK}",
}
FOREIGN_PARTS = {
    "xl/workbook.bin": "an xlsb workbook",
    "Index/Document.iwa": "a Numbers document",
    "[Content_Types].xml": "an Office document with no workbook in it",
    "META-INF/manifest.xml": "an OpenDocument file with no spreadsheet in it",
}
"""Zip archives that are documents, by a file that each holds."""
QUANTITY = re.compile(r"(?i)quantity|qty|units|menge")


@dataclass(frozen=True)
class Upload:
    with_asides: pl.DataFrame
    read_as: ReadAs
    warnings: list[Notice]

    @property
    def table(self) -> pl.DataFrame:
        return asides.without(self.with_asides)

    def sheet_rows(self, places: list[int]) -> list[int] | None:
        """The numbers that a spreadsheet shows for the rows at these places. None where those were not kept."""
        is_reshaped = self.read_as.get("layout") in ("wide", "items") or "erp" in self.read_as
        if is_reshaped or len(self.with_asides) > asides.MOST_ROWS:
            return None
        kept = self.with_asides.get_column(asides.ROW, default=None)
        return [sheet_row(place + 1 if kept is None else kept[place], self.read_as) for place in places]


@dataclass(frozen=True)
class Like:
    """What more rows for a dataset must match."""

    types: dict[str, ColumnType | None]
    """None for a column that has been empty so far."""
    settled: ReadAs


def read(content: bytes, limits: Limits, asked: Reading | None = None, like: Like | None = None) -> Upload:
    """The table is empty for a header with no rows, and where a `keep` or an `erp` that was settled leaves none."""
    known = {cells.folded(name): kind for name, kind in (like.types if like else {}).items()}
    context = ReadingContext(limits, asked or Reading(), ReadAs() if like is None else like.settled, known)
    sheet = _cells(content, context)
    if not sheet.table.is_empty():
        sheet = reshaping.kept(reshaping.filled_down(sheet, context), context)
    elif context.columns or sheet.table.width == 1 or any(re.search("[{<]", name) for name in sheet.table.columns):
        # One cell, or one line of code, is more likely a failed export's message than a header.
        raise Invalid("empty_file", "The file has no rows. Send a header and at least one row.")
    else:
        context.warn("no_rows", "The file has no rows, so the dataset is empty.")
    if sheet.table.is_empty():
        return Upload(asides.without(sheet.table).cast(pl.String), context.read_as, context.warnings)
    like = like if context.columns else None
    sheet = _lengthened(sheet, like, context)
    system = context.asked.erp or context.settled.get("erp")
    table, rows = sheet.table, sheet.rows
    offsets = [column for column in table if asides.is_aside(column.name)]
    table = asides.without(table)
    columns = table.get_columns() if like is None or system else _conformed(table, like)
    del sheet, table
    table = recognised(columns, _wanted([column.name for column in columns], like, context), rows, context)
    table = reshaping.negated(table.hstack(offsets), context)
    if system:
        # A ledger has the dataset's columns only once it is turned into sales.
        table = ledgers.as_sales(asides.without(table), system, context)
        table = table if like is None else pl.DataFrame(_conformed(table, like))
    else:
        _suggest(asides.without(table), context)
    return Upload(table, context.read_as, context.warnings)


def _cells(content: bytes, context: ReadingContext, *, in_zip: bool = False) -> Sheet:
    if archives.is_gzip(content):
        content = archives.gunzipped(content, context.limits)
        context.read_as.setdefault("compression", "gzip")
        if archives.is_gzip(content):
            raise unreadable("The gzip file holds another gzip file. Send the inner one.")
    for start, refusal in FOREIGN.items():
        if re.match(start, content):
            raise unreadable(f"The file is {refusal}")
    if archives.is_zip(content):
        zipped = archives.opened(content)
        if (sheet := _zipped_workbook(content, zipped, context)) is not None:
            return sheet
        if in_zip:
            raise unreadable("The zip archive holds another zip archive. Send the inner one.")
        context.read_as["compression"] = "zip"
        return _cells(archives.only_table(zipped, context), context, in_zip=True)
    if xls.is_xls(content):
        return workbooks.read(xls.load(content, context.limits), "xls", context)
    if content.startswith(b"PAR1"):
        return Sheet.of(records.parquet(content, context))
    text = json_wrapping.unfenced(as_utf8(content, context), context)
    if json_wrapping.is_json(text):
        return layout.without_empty_rows(Sheet.of(records.json(text, context)), context)
    if ruled_lists.is_ruled(text, context):
        return ruled_lists.read(text, context)
    return delimited.read(text, context)


def _zipped_workbook(content: bytes, zipped: ZipFile, context: ReadingContext) -> Sheet | None:
    """None for an archive that is no document."""
    if xlsx.is_xlsx(zipped):
        return workbooks.read(xlsx.XlsxWorkbook(content, zipped, context.limits), "xlsx", context)
    if ods.is_locked(zipped, context.limits):
        raise worksheets.locked()
    if ods.is_ods(zipped, context.limits):
        return workbooks.read(ods.load(zipped, context.limits), "ods", context)
    for part, kind in FOREIGN_PARTS.items():
        if part in zipped.namelist():
            raise unreadable(f"The file is {kind}. {SAVE}")
    return None


def _lengthened(sheet: Sheet, like: Like | None, context: ReadingContext) -> Sheet:
    """An append has the layout of the upload, unless it already has the dataset's columns."""
    wanted: str | None = context.asked.layout
    if wanted is None and like is not None and not _has_columns(sheet, like):
        wanted = like.settled.get("layout")
    if wanted not in ("wide", "items"):
        return sheet
    sheet = Sheet(asides.without(sheet.table), sheet.rows)
    return unpivoting.by_period(sheet, context) if wanted == "wide" else unpivoting.by_item(sheet, context)


def _has_columns(sheet: Sheet, like: Like) -> bool:
    return all(cells.matching(name, sheet.table.columns) for name in like.types)


def _conformed(table: pl.DataFrame, like: Like) -> list[pl.Series]:
    own = {name: name if name in table.schema else cells.matching(name, table.columns) for name in like.types}
    if None in own.values() or len(set(own.values())) != table.width or len(own) != table.width:
        raise Invalid(
            "columns_differ",
            f"New rows need the dataset's columns. Lacking: {listing(n for n, found in own.items() if not found)}. "
            f"Unknown: {listing(n for n in table.columns if n not in own.values())}. "
            "Correct the header, or upload the file in place of the dataset.",
        )
    return [table[found].alias(name) for name, found in own.items() if found]


def _wanted(names: Sequence[str], like: Like | None, context: ReadingContext) -> dict[str, ColumnType | None]:
    wanted: dict[str, ColumnType | None] = dict(like.types) if like else {}
    for name in context.listed("dates"):
        found = cells.named(name, names, "dates")
        wanted[found] = wanted.get(found) or "date"
    for name, kind in context.made_columns.items():
        wanted.setdefault(name, kind)
    return wanted | {cells.named(name, names, "text"): "text" for name in context.listed("text")}


def _suggest(table: pl.DataFrame, context: ReadingContext) -> None:
    """Points to the option for an export that was read faithfully, but is not yet a history of sales."""
    if system := ledgers.system_of(table):
        detail = (
            f"This looks like a stock ledger, which has receipts and transfers too. For sales, give `erp={system}`."
        )
        context.warn("looks_like_a_ledger", detail)
    for column in table:
        name = column.name
        empty = column.null_count()
        if column.dtype.is_temporal() and column[0] is not None and 5 * empty > len(column) > 3:
            detail = (
                f"Column {name!r} is empty in {empty} rows. If they belong to the row above, give `fill_down={name}`."
            )
            context.warn("dates_missing", detail)
        if column.dtype.is_numeric() and QUANTITY.search(name) and (column < 0).sum() > (column > 0).sum():
            context.warn(
                "mostly_negative", f"Column {name!r} is mostly negative. If those are sales, give `negate={name}`."
            )
