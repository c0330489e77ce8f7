"""Writes a table in the ways that people and programs do."""

import csv
import io
import json
import zipfile
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from xml.sax.saxutils import escape, quoteattr

import openpyxl
import xlwt

NUMBERS = {
    "plain": lambda value, digits: f"{value:.{digits}f}",
    "comma": lambda value, digits: f"{value:.{digits}f}".replace(".", ","),
    "english": lambda value, digits: f"{value:,.{digits}f}",
    "german": lambda value, digits: f"{value:,.{digits}f}".translate(str.maketrans(",.", ".,")),
    "french": lambda value, digits: f"{value:,.{digits}f}".translate(str.maketrans(",.", "\xa0,")),
    "swiss": lambda value, digits: f"{value:,.{digits}f}".replace(",", "'"),
}
SIGNS = {"minus": "-{}", "brackets": "({})", "trailing": "{}-"}
CURRENCIES = ["{}", "${}", "{} €", "EUR {}"]
DATES = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d"),
    *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%A, %d %B %Y", "%G-W%V-%u", "serial"),
    *("%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00.000Z", "%Y-%m-%dT00:00:00+02:00", "%m/%d/%Y 12:00 AM"),
]
BOOLEANS = [("true", "false"), ("TRUE", "FALSE"), ("Yes", "No"), ("WAHR", "FALSCH"), ("Y", "N")]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"]
EXTRAS = ["title", "padded title", "empty rows", "empty column", "total", "bare total", "note", "units", "header again"]


@dataclass(frozen=True)
class Dialect:
    form: str = "csv"
    encoding: str = "utf-8"
    delimiter: str = ","
    declared: bool = False
    line_end: str = "\n"
    quoting: int = csv.QUOTE_MINIMAL
    numbers: str | None = None
    sign: str = "minus"
    currency: str = "{}"
    dates: str | None = None
    booleans: tuple | None = None
    extras: tuple = ()
    zipped: bool = False

    def cell(self, value):
        if isinstance(value, bool):
            return self.booleans[not value] if self.booleans else value
        if isinstance(value, int | float) and self.numbers:
            text = NUMBERS[self.numbers](abs(value), 2 * isinstance(value, float))
            text = self.currency.format(text) if isinstance(value, float) else text
            return SIGNS[self.sign].format(text) if value < 0 else text
        if isinstance(value, date) and not isinstance(value, datetime) and self.dates:
            return (value - date(1899, 12, 30)).days if self.dates == "serial" else value.strftime(self.dates)
        return value

    def write(self, table):
        content = self._unpacked(table)
        return archive({f"export/sales.{self.form}": content}) if self.zipped else content

    def _unpacked(self, table):
        names, rows = table.columns, [[self.cell(value) for value in row] for row in table.rows()]
        if self.form in ("json", "jsonl"):
            records = [dict(zip(names, row, strict=True)) for row in rows]
            parts = [records] if self.form == "json" else records
            return self.line_end.join(json.dumps(p, default=str, ensure_ascii=False) for p in parts).encode(
                self.encoding
            )
        grid = self._dressed(table, rows)
        if self.form in WORKBOOKS:
            return WORKBOOKS[self.form]({"Sales": grid})
        if self.form == "list":
            return self.line_end.join(ruled(grid)).encode(self.encoding)
        file = io.StringIO()
        file.write(f"sep={self.delimiter}{self.line_end}" * self.declared)
        csv.writer(file, delimiter=self.delimiter, lineterminator=self.line_end, quoting=self.quoting).writerows(grid)
        return file.getvalue().encode(self.encoding)

    def _dressed(self, table, rows):
        sums = [self.cell(round(c.sum(), 2)) if c.dtype.is_numeric() else None for c in table]
        top = [["Sales by day"], ["Printed:", "by head office"], []] if "title" in self.extras else []
        top += [["Sales report", *[None] * (table.width - 1)]] * ("padded title" in self.extras)
        middle = [[], [None] * table.width] * ("empty rows" in self.extras)
        middle += [table.columns] * ("header again" in self.extras)
        units = [["pcs" if c.dtype.is_numeric() else None for c in table]] * ("units" in self.extras)
        bottom = [["Total", *sums[1:]]] if "total" in self.extras else [sums] * ("bare total" in self.extras)
        grid = [*top, table.columns, *units, *rows[:2], *middle, *rows[2:], *bottom]
        if "empty column" in self.extras:
            grid = [[*row[:1], None, *row[1:], None] if row else row for row in grid]
        return grid + [[], ["Exported from the ledger"]] * ("note" in self.extras)


def workbook(sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def xls(sheets):
    """A cell may be a pair of a value and its number format."""
    book, file, styles = xlwt.Workbook(), io.BytesIO(), {}
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                usual = "DD/MM/YYYY" if isinstance(cell, date) else "General"
                value, shown = cell if isinstance(cell, tuple) else (cell, usual)
                if isinstance(value, timedelta):
                    value, shown = value / timedelta(days=1), "[h]:mm:ss"
                if shown not in styles:
                    styles[shown] = xlwt.easyxf(num_format_str=shown)
                sheet.write(row, column, value, styles[shown])
    book.save(file)
    return file.getvalue()


def ods(sheets):
    """Each row and each sheet is padded to its full size, as LibreOffice does."""
    row_end = '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
    sheet_end = f'<table:table-row table:number-rows-repeated="1048000">{row_end}</table:table>'
    parts = []
    for name, rows in sheets.items():
        parts.append(f"<table:table table:name={quoteattr(name)}>")
        parts += [f"<table:table-row>{''.join(map(ods_cell, row))}{row_end}" for row in rows]
        parts.append(sheet_end)
    return ods_of("".join(parts))


def ods_cell(value):
    if value is None:
        return "<table:table-cell/>"
    if isinstance(value, bool):
        typed = f'"boolean" office:boolean-value="{str(value).lower()}"'
    elif isinstance(value, int | float):
        typed = f'"float" office:value="{value}"'
    elif isinstance(value, date):
        typed = f'"date" office:date-value="{value.isoformat()}"'
    elif isinstance(value, timedelta):
        typed = f'"time" office:time-value="{"-" * (value.days < 0)}PT{abs(value) // timedelta(minutes=1)}M00S"'
    else:
        typed = '"string"'
    shown = "".join(f"<text:p>{escape(line)}</text:p>" for line in str(value).split("\n"))
    return f"<table:table-cell office:value-type={typed}>{shown}</table:table-cell>"


def ods_of(tables, styles="", prolog=""):
    names = ("office", "table", "text", "style")
    spaces = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in names)
    content = (
        f'{prolog}<office:document-content {spaces} xmlns:calcext="urn:org:documentfoundation:names:experimental:'
        f'calc:xmlns:calcext:1.0"><office:automatic-styles>{styles}</office:automatic-styles>'
        f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body></office:document-content>"
    )
    return archive({"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content})


def archive(files, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as zipped:
        for name, content in files.items():
            zipped.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


def parts_of(content):
    zipped = zipfile.ZipFile(io.BytesIO(content))
    return {name: zipped.read(name) for name in zipped.namelist()}


def ruled(grid):
    """The lines of a list. A row that is shorter than the others is a title."""
    width = max(map(len, grid))
    texts = [["" if cell is None else str(cell) for cell in row] for row in grid]
    sizes = [max(len(row[place]) for row in texts if len(row) == width) for place in range(width)]
    rule = "-" * (sum(sizes) + width + 1)
    lines = []
    for row in texts:
        if len(row) < width or (any(row) and not any(row[1:])):
            lines.append("  ".join(row))
            continue
        line = "|" + "|".join(cell.ljust(size) for cell, size in zip(row, sizes, strict=True)) + "|"
        lines += [line] if rule in lines else [rule, line, f"|{rule[2:]}|"]
    return [*lines, rule]


WORKBOOKS = {"xlsx": workbook, "xls": xls, "ods": ods}
