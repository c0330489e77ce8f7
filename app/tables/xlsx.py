"""Excel workbooks since 2007, as cells of text."""

import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import fastexcel
import polars as pl

from app.limits import Limits
from app.tables import cell_formats, header, worksheets, xlsx_size, xlsx_xml
from app.tables.cells import EXACT
from app.tables.worksheets import Worksheet


def is_xlsx(zipped: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in zipped.namelist()


class XlsxWorkbook:
    def __init__(self, content: bytes, zipped: zipfile.ZipFile, limits: Limits) -> None:
        xlsx_size.check(zipped, limits)
        self._zipped = zipped
        with _refusing_damage():
            self._book = fastexcel.read_excel(content)
            self.names = self._book.sheet_names

    def visible_shape(self, name: str) -> tuple[int, int]:
        with _refusing_damage():
            sheet = self._book.load_sheet(name, header_row=None, n_rows=header.ROWS_TO_SEARCH, dtypes="string")
            return (sheet.height, sheet.width) if sheet.visible == "visible" else (0, 0)

    def sheet(self, name: str) -> Worksheet:
        with _refusing_damage():
            xml = xlsx_xml.of_sheet(self._zipped, self.names.index(name))
            grid = _with_zeros(self._text(name), xlsx_xml.formatted(self._zipped, xml, cell_formats.code_digits))
            if times := _rows_by_column(xlsx_xml.formatted(self._zipped, xml, cell_formats.shows_only_time)):
                grid = _with_durations(grid, self._load(name, "duration"), times)
            if len({*map(cell_formats.currency, xlsx_xml.number_formats(self._zipped).values())} - {None}) > 1:
                grid = _with_currencies(grid, xlsx_xml.formatted(self._zipped, xml, cell_formats.currency))
            merged = list(xlsx_xml.merged_down(xml))
        return Worksheet(grid, merged, xlsx_xml.count_errors(xml), xlsx_xml.count_formulas_without_value(xml))

    def _load(self, name: str, kind: fastexcel.DType) -> pl.DataFrame:
        sheet = self._book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind)
        return sheet.to_polars().rename({column.name: str(column.absolute_index) for column in sheet.selected_columns})

    def _text(self, name: str) -> pl.DataFrame:
        """The reader rounds a number's text, which looks like any other. A number is what it can take for a date."""
        text = self._load(name, "string")
        if text.is_empty():
            return text
        columns = []
        for written, number, moment in zip(text, self._load(name, "float"), self._load(name, "datetime"), strict=True):
            is_fraction = moment.is_not_null() & (number % 1 != 0)
            clock = written.str.replace(r"^1899-12-3[01] ", "")
            exact = number.cast(pl.String) + EXACT
            columns.append(pl.when(is_fraction).then(exact).otherwise(clock).alias(written.name))
        return pl.select(columns)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (fastexcel.FastExcelError, pl.exceptions.PolarsError, OSError, ValueError, OverflowError, RuntimeError):
        raise worksheets.damaged() from None
    except BaseException as error:
        # A fault in the reader's Rust code comes as an exception that cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise worksheets.damaged() from None


def _rows_by_column(cells: Iterable[tuple[int, int, str]]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, column, _ in cells:
        rows[str(column)].append(row)
    return rows


def _with_zeros(grid: pl.DataFrame, padded: Iterable[tuple[int, int, str]]) -> pl.DataFrame:
    """A code is what the sheet shows: 00121, and not 121."""
    rows = defaultdict(list)
    for row, column, number_format in padded:
        rows[str(column), cell_formats.code_digits(number_format)].append(row)
    for (name, digits), own in rows.items():
        if name in grid.schema:
            is_code = pl.int_range(pl.len()).is_in(own) & pl.col(name).str.contains("^[0-9]+$")
            grid = grid.with_columns(pl.when(is_code).then(pl.col(name).str.zfill(digits)).otherwise(name).alias(name))
    return grid


def _with_currencies(grid: pl.DataFrame, amounts: Iterable[tuple[int, int, str]]) -> pl.DataFrame:
    """Where a workbook has several, an amount is what the sheet shows: ¥ 300, and not 300."""
    rows = defaultdict(list)
    for row, column, number_format in amounts:
        rows[str(column), cell_formats.currency(number_format)].append(row)
    for (name, sign), own in rows.items():
        if name in grid.schema:
            is_own = pl.int_range(pl.len()).is_in(own)
            grid = grid.with_columns(pl.when(is_own).then(f"{sign} " + pl.col(name)).otherwise(name).alias(name))
    return grid


def _with_durations(grid: pl.DataFrame, spans: pl.DataFrame, times: dict[str, list[int]]) -> pl.DataFrame:
    """The reader's text for 36 hours is noon on 1 January 1900."""
    for name in times.keys() & grid.schema.keys():
        texts, own_spans = grid[name].to_list(), spans[name].to_list()
        for row in times[name]:
            if 0 <= row < len(texts) and (span := own_spans[row]) is not None and cell_formats.is_duration(span):
                texts[row] = cell_formats.duration_text(span)
        grid = grid.with_columns(pl.Series(name, texts, dtype=pl.String))
    return grid
