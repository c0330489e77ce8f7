"""Picks the sheet of a workbook, and finds the table on it."""

from app.errors import Invalid, listing, suggestion
from app.tables import cells, header, layout
from app.tables.layout import Sheet
from app.tables.options import ReadingContext
from app.tables.worksheets import Workbook, Worksheet


def read(book: Workbook, form: str, context: ReadingContext) -> Sheet:
    name = _chosen(book, context)
    sheet = book.sheet(name)
    grid = sheet.grid
    context.read_as.update({"format": form, "sheet": name})
    if others := [other for other in book.names if other != name]:
        context.read_as["other_sheets"] = others
    _warn_of_empty_cells(sheet, context)
    place = header.find(grid, context)
    names = {int(column): header.clean(cell) for column, cell in grid.row(place, named=True).items()}
    merged = {column for row, column in sheet.merged_down if row > place}
    filled = {cells.folded(one) for one in context.listed("fill_down")}
    if gapped := [one for column, one in names.items() if column in merged and one and cells.folded(one) not in filled]:
        detail = f"Merged cells in {listing(gapped)} count only in their first row. To fill the rest, give `fill_down`."
        context.warn("merged_cells", detail)
    return layout.tidied(grid.slice(place + 1), list(names.values()), context)


def _warn_of_empty_cells(sheet: Worksheet, context: ReadingContext) -> None:
    if sheet.errors:
        context.warn("read_as_missing", f"The sheet has {sheet.errors} cells with errors such as #N/A, read as empty.")
    if sheet.formulas_without_value:
        detail = f"The sheet has {sheet.formulas_without_value} formulas with no stored result, read as empty."
        context.warn("read_as_missing", f"{detail} Open it in a spreadsheet program, and save it again.")


def _chosen(book: Workbook, context: ReadingContext) -> str:
    names, asked = book.names, context.asked.sheet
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
    shapes = {name: shape for name in names if (shape := book.visible_shape(name))[0]}
    tables = [name for name, shape in shapes.items() if min(shape) > 1] or list(shapes)
    if not tables:
        raise Invalid("empty_file", "The workbook has no rows. Send a header and at least one row.")
    if len(tables) > 1:
        detail = f"The workbook has tables on the sheets {listing(tables)}. Say which to read with `sheet`."
        raise Invalid("ambiguous_sheet", detail, field="sheet")
    if others := [name for name in shapes if name != tables[0]]:
        context.warn("sheets_skipped", f"Sheet {tables[0]!r} was read, and {listing(others)} left out.")
    return tables[0]
