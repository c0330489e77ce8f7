"""CSV and its kin, as cells of text."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.engine.arrays import Ints
from app.tables import asides, blocks, cells, header, layout, vocabulary
from app.tables.cells import unreadable
from app.tables.layout import Sheet
from app.tables.options import ReadingContext

DELIMITERS = "\t;|,"
"""On a tie, a comma is more likely a decimal mark than any of the others is text."""
HEAD_BYTES = 1 << 18
SAMPLE_BYTES = 1 << 20
BLOCK_BYTES = 1 << 18
QUOTE, NEWLINE = b'"\n'

csv.field_size_limit(1 << 24)


def read(text: bytes, context: ReadingContext) -> Sheet:
    declared = re.match(rb'"?sep=([^\w"\r\n])"?[,;]*\r?\n', text, re.IGNORECASE)
    if declared and declared[1].isascii():
        text = text[declared.end() :]
    asked = "\t" if context.asked.delimiter == "tab" else context.asked.delimiter
    delimiter = asked or (declared[1].decode() if declared and declared[1].isascii() else _detected(text, context))
    context.read_as.update({"format": "csv", "delimiter": delimiter})
    if not text or text.isspace():
        raise unreadable("The file has no rows. Send a header and at least one row.")
    if (widths := _widths(text, delimiter, context)) is None:
        text = _rewritten(text, delimiter)
        widths = _widths(text, delimiter, context)
    assert widths is not None
    width = int(widths.max(initial=1))
    context.limits.check_table(len(widths) - 1, width)

    try:
        body = blocks.cells_of(start := blocks.head(text, SAMPLE_BYTES), delimiter, width)
        place = header.find(body, context)
        names, body = [header.clean(cell) for cell in body.row(place)], body.slice(place + 1)
        if len(start) < len(text):
            own_names = header.distinct(names)
            as_written = [name for name in own_names if context.needs_text(name)]
            kinds = blocks.kinds_of(body, own_names, as_written)
            body = blocks.read(text, delimiter, place + 1, kinds)
    except pl.exceptions.PolarsError:
        raise unreadable(
            "The rows of the CSV differ in their number of cells. Correct them, or give `delimiter`."
        ) from None
    if pl.Float64 in body.dtypes:
        context.read_as["decimal"] = "."
    own = pl.Series(widths[place + 1 :])
    named = max(n for n, name in enumerate(names, 1) if name)
    uneven = _uneven_rows_of_a_list(body, names[:named], own, is_cut_off=not text.endswith(b"\n"))
    if b'"' in text and len(body) <= asides.MOST_ROWS:
        _refuse_swallowed_rows(body, delimiter, named, context)
    if len(uneven):
        body, names = body[:, :named], names[:named]
    elif widths[place] < width:
        beyond = pl.select(pl.any_horizontal(~cells.blank(column) for column in body[:, int(widths[place]) :]))
        _refuse_width(beyond.to_series().arg_true() + 1, own, named, context)
    sheet = layout.tidied(body, names, context)
    # Polars pads a short row in silence, which would hide a file that was cut off.
    if len(uneven):
        context.uneven_rows.extend(sheet.rows.filter(sheet.rows.is_in(uneven.implode())))
    elif (own < named).any():
        _refuse_width(sheet.rows.filter(own.gather(sheet.rows - 1) < named), own, named, context)
    return sheet


def _uneven_rows_of_a_list(body: pl.DataFrame, names: list[str], widths: pl.Series, *, is_cut_off: bool) -> pl.Series:
    """A few such rows each cost a buyer's list one line. In a history, or where they are most, they are refused."""
    none = pl.Series(dtype=pl.UInt32)
    if widths.n_unique() < 2 or len(widths) != len(body) or (is_cut_off and 1 < widths[-1] < len(names)):
        return none
    is_filled = pl.select(pl.any_horizontal(~cells.blank(column) for column in body)).to_series()
    commonest = widths.filter(is_filled).mode().to_list()
    usual = min(commonest, key=lambda width: abs(width - len(names)), default=0)
    uneven = (is_filled & (widths != usual) & (widths != len(names))).arg_true() + 1
    is_named = all(cells.blank(column.filter(widths == usual)).all() for column in body[:, len(names) :])
    is_list = vocabulary.is_list([column.alias(name) for column, name in zip(body, names, strict=False)])
    return uneven if is_list and is_named and usual >= len(names) and 2 * len(uneven) <= is_filled.sum() else none


def _refuse_swallowed_rows(body: pl.DataFrame, delimiter: str, width: int, context: ReadingContext) -> None:
    """A quote that is left open runs on to the next, and makes one cell of the rows between."""
    cell = f"[^{re.escape(delimiter)}\n]*"
    whole_row = f"\n(?:{cell}{re.escape(delimiter)}){{{width - 1}}}[0-9.]*\r?\n"
    for column in body if width > 2 else ():
        if cells.is_raw(column) and len(
            rows := cells.each(column, lambda text: text.str.contains(whole_row)).arg_true()
        ):
            detail = f"A quote in row {context.sheet_row(rows[0] + 1)} takes in the rows below it. Close it."
            raise unreadable(detail, rows[0] + 1)


def _refuse_width(rows: pl.Series, widths: pl.Series, wanted: int, context: ReadingContext) -> None:
    if len(rows):
        detail = f"Row {context.sheet_row(rows[0])} has {widths[rows[0] - 1]} cells, and the header has {wanted}."
        raise unreadable(f"{detail} Correct the row, or give `delimiter` or `header_row`.", rows[0])


def _detected(text: bytes, context: ReadingContext) -> str:
    """The one that splits the most of the first rows into the same number of cells."""
    head = text[:HEAD_BYTES].decode(errors="ignore")

    def agreement(delimiter: str) -> tuple[int, bool]:
        rows = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
        widths = Counter(len(row) for row in islice(rows, 2 * header.ROWS_TO_SEARCH) if any(row))
        width, count = max(widths.items(), key=lambda pair: pair[::-1], default=(1, 0))
        return (count, True) if width > 1 else (0, delimiter == ",")

    settled = context.settled.get("delimiter", ",")
    return max(DELIMITERS if settled in DELIMITERS else settled + DELIMITERS, key=agreement)


def _widths(text: bytes, delimiter: str, context: ReadingContext) -> Ints | None:
    """The number of cells in each row. None if a quote stands anywhere but around a cell."""
    data, ends, quoted, carried = np.frombuffer(text, dtype=np.uint8), [], False, 0
    if b'"' not in text and (even := _even_widths(data, text.find(b"\n"), ord(delimiter))) is not None:
        return even
    beside_quote = np.isin(np.arange(256), [ord(delimiter), QUOTE, NEWLINE, ord("\r")])
    rows = 0
    for start in range(0, len(data), BLOCK_BYTES):
        block = data[start : start + BLOCK_BYTES]
        marks = (block == ord(delimiter)) | (block == NEWLINE)
        if quoted or text.find(b'"', start, start + BLOCK_BYTES) >= 0:
            inside = np.logical_xor.accumulate(is_quote := block == QUOTE) ^ quoted
            places = np.flatnonzero(is_quote)
            outer = start + places + np.where(inside[places], -1, 1)
            if not beside_quote[data[np.clip(outer, 0, len(data) - 1)]].all():
                return None
            marks, quoted = marks & ~inside, bool(inside[-1])
        kinds = np.compress(marks, block)
        ends.append(np.diff(np.flatnonzero(kinds == NEWLINE), prepend=-1 - carried).astype(np.int32))
        carried += len(kinds) - int(ends[-1].sum())
        context.limits.check("rows", (rows := rows + len(ends[-1])) - 1)
    if quoted:
        return None
    return np.concatenate([*ends, np.array([] if text.endswith(b"\n") else [carried + 1], dtype=np.int32)])


def _even_widths(data: NDArray[np.uint8], first_end: int, delimiter: int) -> Ints | None:
    """A quick count for a file without quotes. If a short row makes up for a long one, reading the long one fails."""
    parts = [data[start : start + BLOCK_BYTES] for start in range(0, len(data), BLOCK_BYTES)]
    lines, marks = (sum(np.count_nonzero(part == byte) for part in parts) for byte in (NEWLINE, delimiter))
    lines, width = lines + (data[-1] != NEWLINE), np.count_nonzero(data[:first_end] == delimiter) + 1
    return np.broadcast_to(np.int32(width), lines) if marks == lines * (width - 1) else None


def _rewritten(text: bytes, delimiter: str) -> bytes:
    """With proper quotes, from a file that has inch marks in its text, or spaces before its quotes."""
    spaced = re.sub(rf'(?<=") +(?={re.escape(delimiter)}|\r?$)', "", text.decode(), flags=re.MULTILINE)
    rows = csv.reader(io.StringIO(spaced, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    written = io.StringIO()
    try:
        csv.writer(written, delimiter=delimiter, lineterminator="\n").writerows(rows)
    except csv.Error:
        raise unreadable(f"A quote is not closed, or has text after it, by line {rows.line_num}. Correct it.") from None
    return written.getvalue().encode()
