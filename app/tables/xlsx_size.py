"""Measures an xlsx workbook before it is read.

The reader makes room for every cell up to the furthest, however few are filled, and ends the process if it cannot.
"""

import re
from collections.abc import Iterable
from xml.parsers import expat
from zipfile import ZipFile

from app.limits import Limits
from app.tables import archives, worksheets
from app.tables.xlsx_xml import column_place

FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,7})"[^>/]*><')
UNUSUAL_CELL = re.compile(
    rb'c(?<=[<:]c)(?=[\s>/])(?!(?<=<c) r="[A-Z]{1,3}[1-9][0-9]{0,6}"(?: [st]="\w{1,9}"){0,2}(?: ?/>|><))'
)
"""Any cell that is not written as Excel writes most, so that the quick pattern might miss it."""
LONGEST_TAG = 100


def check(zipped: ZipFile, limits: Limits) -> None:
    limits.check_upload(sum(entry.file_size for entry in zipped.infolist()))
    for entry in zipped.infolist():
        extent = _quick_extent(archives.blocks_of(zipped, entry, limits))
        rows, columns = extent or _Walk().extent(archives.blocks_of(zipped, entry, limits))
        limits.check("columns", columns)
        limits.check("cells", worksheets.CELL_WEIGHT * rows * columns)


def _quick_extent(blocks: Iterable[bytes]) -> tuple[int, int] | None:
    """The last filled row and column, from 1. None for a sheet with unusual cells."""
    columns, last_row, rest = {b"A"}, 0, b""
    is_sheet = is_unusual = False
    for block in blocks:
        xml = rest + block
        is_sheet |= b"sheetData" in xml
        # A tag near the end may be cut, and is looked at again with the next block.
        unusual = UNUSUAL_CELL.search(xml)
        is_unusual |= unusual is not None and unusual.start() < len(xml) - LONGEST_TAG
        if found := FILLED_CELL.findall(xml):
            letters, rows = zip(*found, strict=True)
            columns.update(letters)
            last_row = max(last_row, *map(int, set(rows)))
        rest = xml[-2 * LONGEST_TAG :]
    if is_sheet and (is_unusual or UNUSUAL_CELL.search(rest)):
        return None
    return last_row, max(map(column_place, columns)) + 1


class _Walk:
    """Follows a sheet element by element. A row or a cell with no address comes after the one before it."""

    def __init__(self) -> None:
        self._row = self._column = 0
        self._cell_row = 0
        self._last_row = self._last_column = 0
        self._in_cell = False

    def extent(self, blocks: Iterable[bytes]) -> tuple[int, int]:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.StartDoctypeDeclHandler = self._refuse
        try:
            for block in blocks:
                parser.Parse(block)
            parser.Parse(b"", True)
        except (expat.ExpatError, ValueError, LookupError):
            raise worksheets.damaged() from None
        return self._last_row, self._last_column

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if self._in_cell:
            self._last_row = max(self._last_row, self._cell_row)
            self._last_column = max(self._last_column, self._column)
        elif name == "row":
            self._row = int(attributes["r"]) - 1 if "r" in attributes else self._row
            if self._row < 0:
                raise worksheets.damaged()
        elif name == "c":
            self._in_cell = True
            self._cell_row, self._column = self._address(attributes.get("r"))

    def _address(self, written: str | None) -> tuple[int, int]:
        if written is None:
            return self._row + 1, self._column + 1
        if not (parts := re.fullmatch("([A-Z]{1,3})0*([1-9][0-9]{0,8})", written.upper())):
            raise worksheets.damaged()
        return int(parts[2]), column_place(parts[1].encode()) + 1

    def _end(self, tag: str) -> None:
        name = tag.rpartition(":")[2]
        if name == "c":
            self._in_cell = False
        elif name == "row" and not self._in_cell:
            self._row, self._column = self._row + 1, 0

    def _refuse(self, *_: object) -> None:
        raise worksheets.damaged()
