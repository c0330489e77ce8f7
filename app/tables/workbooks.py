"""Excel workbooks, as cells of text."""

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterable

import fastexcel
import polars as pl

from app.errors import Invalid, listing, suggestion
from app.tables import cells, header, layout, workbook_xml
from app.tables.cells import EXACT, unreadable
from app.tables.layout import Sheet
from app.tables.options import ReadingContext


def read(content: bytes, context: ReadingContext) -> Sheet:
    try:
        workbook_xml.measure(zipped := zipfile.ZipFile(io.BytesIO(content)), context)
        book = fastexcel.read_excel(content)
        name = _chosen(book, context)
        xml = workbook_xml.of_sheet(zipped, book.sheet_names.index(name))
        grid = _with_zeros(_text(book, name), workbook_xml.padded(zipped, xml))
    except (fastexcel.FastExcelError, pl.exceptions.PolarsError, zipfile.BadZipFile, zlib.error):
        raise _damaged() from None
    except (OSError, EOFError, ValueError, RuntimeError):
        raise _damaged() from None
    except BaseException as error:
        # A fault in the reader's Rust code comes as an exception that cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        raise _damaged() from None
    context.read_as.update({"format": "xlsx", "sheet": name})
    if others := [other for other in book.sheet_names if other != name]:
        context.read_as["other_sheets"] = others
    workbook_xml.warn_of_empty_cells(xml, context)
    place = header.find(grid, context)
    names = {int(column): header.clean(cell) for column, cell in grid.row(place, named=True).items()}
    merged = {column for row, column in workbook_xml.merged_down(xml) if row > place}
    filled = {cells.folded(one) for one in context.listed("fill_down")}
    if gapped := [one for column, one in names.items() if column in merged and one and cells.folded(one) not in filled]:
        detail = f"Merged cells in {listing(gapped)} count only in their first row. To fill the rest, give `fill_down`."
        context.warn("merged_cells", detail)
    return layout.tidied(grid.slice(place + 1), list(names.values()), context)


def _damaged() -> Invalid:
    return unreadable("The workbook is damaged or cut short. Save it again as xlsx.")


def _chosen(book: fastexcel.ExcelReader, context: ReadingContext) -> str:
    names, asked = book.sheet_names, context.asked.sheet
    if asked is not None:
        if found := cells.matching(asked, names) or {str(n): name for n, name in enumerate(names, 1)}.get(asked):
            return found
        raise Invalid("unknown_sheet", f"There is no sheet {asked!r}. {suggestion(asked, names)}", field="sheet")
    # Where a workbook has gained a sheet, the new rows may well be on that one.
    settled, passed_over = context.settled.get("sheet"), context.settled.get("other_sheets", [])
    if settled in names and len(names := [name for name in names if name not in passed_over]) == 1:
        return settled
    if len(names) == 1:
        return names[0]
    sheets = (book.load_sheet(name, header_row=None, n_rows=header.ROWS_TO_SEARCH, dtypes="string") for name in names)
    shapes = {
        sheet.name: (sheet.height, sheet.width) for sheet in sheets if sheet.visible == "visible" and sheet.height
    }
    tables = [name for name, shape in shapes.items() if min(shape) > 1] or list(shapes)
    if not tables:
        raise Invalid("empty_file", "The workbook has no rows. Send a header and at least one row.")
    if len(tables) > 1:
        detail = f"The workbook has tables on the sheets {listing(tables)}. Say which to read with `sheet`."
        raise Invalid("ambiguous_sheet", detail, field="sheet")
    if others := [name for name in shapes if name != tables[0]]:
        context.warn("sheets_skipped", f"Sheet {tables[0]!r} was read, and {listing(others)} left out.")
    return tables[0]


def _text(book: fastexcel.ExcelReader, name: str) -> pl.DataFrame:
    """The reader's text for a number is rounded, and looks like any text. A number is what it can take for a date.

    Each column is named by its place in the sheet.
    """

    def load(kind: fastexcel.DType) -> pl.DataFrame:
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind)
        return sheet.to_polars().rename({column.name: str(column.absolute_index) for column in sheet.selected_columns})

    text = load("string")
    if text.is_empty():
        return text
    columns = []
    for written, number, moment in zip(text, load("float"), load("datetime"), strict=True):
        is_fraction = moment.is_not_null() & (number % 1 != 0)
        clock = written.str.replace(r"^1899-12-3[01] ", "")
        columns.append(pl.when(is_fraction).then(number.cast(pl.String) + EXACT).otherwise(clock).alias(written.name))
    return pl.select(columns)


def _with_zeros(grid: pl.DataFrame, padded: Iterable[tuple[int, int, int]]) -> pl.DataFrame:
    """A code is what the sheet shows: 00121, and not 121."""
    rows = defaultdict(list)
    for row, column, digits in padded:
        rows[str(column), digits].append(row)
    for (name, digits), own in rows.items():
        if name in grid.schema:
            is_code = pl.int_range(pl.len()).is_in(own) & pl.col(name).str.contains("^[0-9]+$")
            grid = grid.with_columns(pl.when(is_code).then(pl.col(name).str.zfill(digits)).otherwise(name).alias(name))
    return grid
