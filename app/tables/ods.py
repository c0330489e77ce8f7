"""OpenDocument spreadsheets.

A few bytes can repeat a cell a billion times. Libraries expand the repeats before a limit can be checked, so this
reader follows the XML itself.
"""

import re
from dataclasses import dataclass, field
from datetime import timedelta
from xml.parsers import expat
from zipfile import ZipFile

from app.limits import Limits
from app.tables import archives, cell_formats, worksheets
from app.tables.cells import unreadable
from app.tables.worksheets import LoadedWorkbook, Worksheet

MEDIA_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"
OFFICE, TABLE, TEXT, STYLE = (
    f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0 " for name in ("office", "table", "text", "style")
)
CALC_TYPE = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0 value-type"
SHEET, ROW, PARAGRAPH = TABLE + "table", TABLE + "table-row", TEXT + "p"
CELLS = (TABLE + "table-cell", TABLE + "covered-table-cell")
WHITESPACE = {TEXT + "s": " ", TEXT + "tab": "\t", TEXT + "line-break": "\n"}
MOST_SPACES = 100
DEEPEST = 100
FREE_CELLS, MOST_REPEATS = 1_000_000, 20
"""Beyond so many cells, a sheet may have only so many rows for each one that the file spells out."""
DURATION = re.compile(r"(-?)P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")

Attributes = dict[str, str]


def is_ods(zipped: ZipFile, limits: Limits) -> bool:
    if not {"mimetype", "content.xml"} <= set(zipped.namelist()):
        return False
    return next(archives.blocks_of(zipped, zipped.getinfo("mimetype"), limits), b"").startswith(MEDIA_TYPE)


def is_locked(zipped: ZipFile, limits: Limits) -> bool:
    manifests = (entry for entry in zipped.infolist() if entry.filename == "META-INF/manifest.xml")
    return any(b"encryption-data" in next(archives.blocks_of(zipped, entry, limits), b"") for entry in manifests)


def load(zipped: ZipFile, limits: Limits) -> LoadedWorkbook:
    reader = _Reader(limits)
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler = reader.start
    parser.EndElementHandler = reader.end
    parser.CharacterDataHandler = reader.characters
    parser.EntityDeclHandler = _refuse_entity
    try:
        for block in archives.blocks_of(zipped, zipped.getinfo("content.xml"), limits):
            parser.Parse(block)
        parser.Parse(b"", True)
    except (expat.ExpatError, ValueError, LookupError, OverflowError):
        raise worksheets.damaged() from None
    return reader.book


def _refuse_entity(*_: object) -> None:
    raise worksheets.damaged()


@dataclass
class _OpenSheet:
    """Empty rows and cells are only counted until something follows them, as files pad sheets to a million rows."""

    name: str
    rows: list[list[str | None]] = field(default_factory=list)
    row: list[str | None] = field(default_factory=list)
    row_place: int = 0
    row_repeats: int = 1
    written_rows: int = 0
    column_place: int = 0
    width: int = 0
    merged_down: list[tuple[int, int]] = field(default_factory=list)
    errors: int = 0
    formulas_without_value: int = 0


class _Reader:
    def __init__(self, limits: Limits) -> None:
        self.book = LoadedWorkbook()
        self._limits = limits
        self._path: list[str] = []
        self._style = ""
        self._hidden_styles: set[str] = set()
        self._sheet = _OpenSheet("")
        self._cell: Attributes = {}
        self._cell_depth = 0
        """0 outside a cell."""
        self._shown: list[str] = []
        self._earlier_cells = 0
        self._earlier_unwritten = 0
        self._text_size = 0

    def start(self, tag: str, attributes: Attributes) -> None:
        self._path.append(tag)
        if len(self._path) > DEEPEST:
            raise worksheets.damaged()
        if self._cell_depth:
            if tag == PARAGRAPH and self._shown:
                self.characters("\n")
            elif tag in WHITESPACE:
                self.characters(WHITESPACE[tag] * min(int(attributes.get(TEXT + "c", 1)), MOST_SPACES))
        elif tag in CELLS:
            self._cell, self._cell_depth, self._shown = attributes, len(self._path), []
        elif tag == ROW:
            self._sheet.row_repeats = _count(attributes, "number-rows-repeated")
        elif tag == SHEET:
            self._sheet = _OpenSheet(attributes.get(TABLE + "name", ""))
            if attributes.get(TABLE + "style-name") in self._hidden_styles:
                self.book.hidden.add(self._sheet.name)
        elif tag == STYLE + "style":
            self._style = attributes.get(STYLE + "name", "")
        elif tag == STYLE + "table-properties" and attributes.get(TABLE + "display") == "false":
            self._hidden_styles.add(self._style)

    def characters(self, text: str) -> None:
        # The paragraphs of a comment or a drawing lie deeper than the cell's own.
        if 0 < self._cell_depth < len(self._path) and self._path[self._cell_depth] == PARAGRAPH:
            self._count_text(len(text))
            self._shown.append(text)

    def end(self, tag: str) -> None:
        if len(self._path) == self._cell_depth:
            self._cell_depth = 0
            self._end_cell()
        elif tag == ROW and not self._cell_depth:
            self._end_row()
        elif tag == SHEET and not self._cell_depth:
            self._end_sheet()
        self._path.pop()

    def _end_cell(self) -> None:
        sheet, cell = self._sheet, self._cell
        repeats = _count(cell, "number-columns-repeated")
        shown = "".join(self._shown)
        if cell.get(CALC_TYPE) == "error":
            sheet.errors += repeats * sheet.row_repeats
        elif text := _text(cell, shown):
            sheet.width = max(sheet.width, sheet.column_place + repeats)
            worksheets.check_size(sheet.row_place + sheet.row_repeats, sheet.width, self._limits, self._earlier_cells)
            self._count_text(len(text) * repeats * sheet.row_repeats - len(shown))
            sheet.row += [None] * (sheet.column_place - len(sheet.row))
            sheet.row += [text] * repeats
            if _count(cell, "number-rows-spanned") > 1:
                sheet.merged_down.append((sheet.row_place, sheet.column_place))
        elif TABLE + "formula" in cell and OFFICE + "value-type" not in cell:
            sheet.formulas_without_value += repeats * sheet.row_repeats
        sheet.column_place += repeats

    def _end_row(self) -> None:
        sheet = self._sheet
        if sheet.row:
            worksheets.check_size(sheet.row_place + sheet.row_repeats, sheet.width, self._limits, self._earlier_cells)
            sheet.written_rows += 1
            unwritten = sheet.row_place + sheet.row_repeats - MOST_REPEATS * sheet.written_rows
            if unwritten > 0 and self._earlier_unwritten + unwritten * sheet.width > FREE_CELLS:
                raise unreadable(
                    f"Sheet {sheet.name!r} is nearly all repeats of a row, or has cells far below the rest. Delete "
                    "those rows, or save it as CSV."
                )
            sheet.rows += [[]] * (sheet.row_place - len(sheet.rows))
            sheet.rows += [sheet.row] * sheet.row_repeats
        sheet.row_place += sheet.row_repeats
        sheet.row, sheet.column_place = [], 0

    def _end_sheet(self) -> None:
        sheet, self._sheet = self._sheet, _OpenSheet("")
        self._earlier_cells += len(sheet.rows) * sheet.width
        self._earlier_unwritten += max(len(sheet.rows) - MOST_REPEATS * sheet.written_rows, 0) * sheet.width
        grid = worksheets.grid_of(sheet.rows)
        # A table with no name is the cache of a link to another file.
        if sheet.name:
            self.book.sheets[sheet.name] = Worksheet(
                grid, sheet.merged_down, sheet.errors, sheet.formulas_without_value
            )

    def _count_text(self, size: int) -> None:
        self._text_size += size
        self._limits.check_upload(self._text_size)


def _count(attributes: Attributes, name: str) -> int:
    if (count := int(attributes.get(TABLE + name, 1))) < 1:
        raise worksheets.damaged()
    return count


def _text(cell: Attributes, shown: str) -> str:
    kind = cell.get(OFFICE + "value-type")
    if kind in ("float", "percentage", "currency"):
        text = worksheets.number_text(float(cell[OFFICE + "value"]))
        is_padded_code = len(shown) > 2 and shown == text.zfill(len(shown))
        return shown if is_padded_code and text.isdigit() else text
    if kind == "date":
        return cell[OFFICE + "date-value"].replace("T", " ")
    if kind == "boolean":
        return cell[OFFICE + "boolean-value"]
    if kind == "time" and (parts := DURATION.fullmatch(cell[OFFICE + "time-value"])):
        days, hours, minutes, seconds = (float(part or 0) for part in parts.groups()[1:])
        span = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        return cell_formats.duration_text(-span if parts[1] else span)
    return cell.get(OFFICE + "string-value", shown)
