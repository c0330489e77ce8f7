"""A program that turns the xls workbook on its standard input into lines of JSON.

On damaged bytes, xlrd can loop or allocate without end, so it runs in a process whose time and memory are bounded.
Each sheet gives a line that describes it, and then a line for each row. Only light modules are imported here.
"""

import faulthandler
import io
import json
import sys
from contextlib import suppress
from datetime import timedelta
from typing import Any

import xlrd

from app.tables import cell_formats

LOCKED = 3
"""The exit status for a workbook with a password."""
NOT_A_WORKBOOK = 4
BASE_MEMORY, MEMORY_PER_BYTE = 1 << 28, 30
BASE_SECONDS, SECONDS_PER_MB = 20, 5


def main() -> int:
    content = sys.stdin.buffer.read()
    _bound(len(content))
    try:
        book = xlrd.open_workbook(
            file_contents=content,
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
            # Some programs let an unused stream share the workbook's sectors, and spreadsheets open those files.
            ignore_workbook_corruption=True,
        )
    except xlrd.XLRDError as error:
        if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in content:
            return LOCKED
        return NOT_A_WORKBOOK if "Can't find workbook" in str(error) else 1
    number_formats = [getattr(book.format_map.get(style.format_key), "format_str", "") or "" for style in book.xf_list]
    for number in range(book.nsheets):
        _write_sheet(book.sheet_by_index(number), number_formats, book.datemode)
        book.unload_sheet(number)
    return 0


def _bound(size: int) -> None:
    faulthandler.dump_traceback_later(BASE_SECONDS + SECONDS_PER_MB * size / 2**20, exit=True)
    if sys.platform != "win32":
        import resource

        most = BASE_MEMORY + MEMORY_PER_BYTE * size
        # A system may have a lower bound already, or support none.
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_AS, (most, most))


def _write_sheet(sheet: Any, number_formats: list[str], datemode: int) -> None:
    widths = [_filled_width(sheet.row_types(row)) for row in range(sheet.nrows)]
    while widths and not widths[-1]:
        widths.pop()
    description = {
        "name": sheet.name,
        "hidden": sheet.visibility != 0,
        "rows": len(widths),
        "columns": max(widths, default=0),
        "merged_down": [(top, left) for top, bottom, left, _ in sheet.merged_cells if bottom > top + 1],
        "errors": sum(sheet.row_types(row).count(xlrd.XL_CELL_ERROR) for row in range(len(widths))),
    }
    print(json.dumps(description))
    for row, width in enumerate(widths):
        print(json.dumps([_value(cell, number_formats, datemode) for cell in sheet.row_slice(row, 0, width)]))


def _filled_width(kinds: Any) -> int:
    """Cells that have only a format do not count."""
    return len(bytes(kinds).rstrip(bytes([xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK])))


def _value(cell: Any, number_formats: list[str], datemode: int) -> str | float | None:
    if cell.ctype == xlrd.XL_CELL_TEXT:
        # Half a surrogate pair is not text that a table can hold.
        return str(cell.value).encode(errors="replace").decode()
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return "true" if cell.value else "false"
    if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return None
    number, number_format = float(cell.value), number_formats[cell.xf_index]
    # A number that no calendar reaches stays a number.
    with suppress(OverflowError, ValueError):
        if cell_formats.shows_only_time(number_format) and cell_formats.is_duration(timedelta(days=number)):
            return cell_formats.duration_text(timedelta(days=number))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return str(xlrd.xldate_as_datetime(number, datemode))
    if (digits := cell_formats.code_digits(number_format)) and number.is_integer() and number >= 0:
        return str(int(number)).zfill(digits)
    return number


if __name__ == "__main__":
    sys.exit(main())
