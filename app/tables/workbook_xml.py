"""What the reader of workbooks does not tell, found in their XML."""

import re
from collections.abc import Iterator
from zipfile import ZipFile

from app.tables.cells import unreadable
from app.tables.options import ReadingContext

FILLED_CELL = re.compile(rb'\br="([A-Z]{1,3})([0-9]{1,9})"[^>/]*>\s*<')
FORMULA_WITHOUT_VALUE = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
MERGED = re.compile(rb'<mergeCell ref="([A-Z]{1,3})([0-9]{1,9}):[A-Z]{1,3}([0-9]{1,9})"')
STYLED_NUMBER = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,9})"(?![^<>]*t="[^n])[^<>]* s="([0-9]{1,9})"')
CELL_WEIGHT = 8
"""A cell of a workbook takes so many times the memory that one of a CSV file does."""
BLOCK_BYTES = 1 << 22


def measure(zipped: ZipFile, context: ReadingContext) -> None:
    """The reader makes room for every cell up to the furthest, however few are filled."""
    if "xl/workbook.xml" not in zipped.namelist():
        raise unreadable("The file is a zip archive, but no xlsx workbook. Send xlsx, or the file inside it.")
    context.limits.check_upload(sum(entry.file_size for entry in zipped.infolist()))
    for name in zipped.namelist():
        columns, last_row, rest = {b"A"}, 0, b""
        with zipped.open(name) as file:
            while block := file.read(BLOCK_BYTES):
                if found := FILLED_CELL.findall(rest + block):
                    letters, rows = zip(*found, strict=True)
                    columns, last_row = columns | set(letters), max(last_row, *map(int, set(rows)))
                rest = block[-200:]
        width = max(map(_place, columns)) + 1
        context.limits.check("columns", width)
        context.limits.check("cells", CELL_WEIGHT * last_row * width)


def of_sheet(zipped: ZipFile, number: int) -> bytes:
    """Empty for a workbook that is laid out in an unusual way."""
    ids = re.findall(rb'[<:]sheet [^<>]*:id="([^"]*)"', _part(zipped, "xl/workbook.xml"))[number : number + 1]
    for link in re.findall(rb"<Relationship [^<>]*>", _part(zipped, "xl/_rels/workbook.xml.rels")):
        if ids and b'Id="%s"' % ids[0] in link and (target := re.search(rb'Target="(?:/xl/)?([^"]*)"', link)):
            return _part(zipped, f"xl/{target[1].decode()}")
    return b""


def warn_of_empty_cells(xml: bytes, context: ReadingContext) -> None:
    if errors := xml.count(b' t="e"'):
        context.warn("read_as_missing", f"The sheet has {errors} cells with errors such as #N/A, read as empty.")
    if b"<f" in xml and (formulas := sum(1 for _ in FORMULA_WITHOUT_VALUE.finditer(xml))):
        detail = f"The sheet has {formulas} formulas with no stored result, read as empty."
        context.warn("read_as_missing", f"{detail} Open it in a spreadsheet program, and save it again.")


def merged_down(xml: bytes) -> Iterator[tuple[int, int]]:
    """The row and the column, both from 0, of each cell that is merged with some below it."""
    return ((int(one[2]) - 1, _place(one[1])) for one in MERGED.finditer(xml) if one[2] != one[3])


def padded(zipped: ZipFile, xml: bytes) -> Iterator[tuple[int, int, int]]:
    """The row, the column and the digits of each number that a format such as `00000` shows with leading zeros."""
    styles, digits = _part(zipped, "xl/styles.xml"), {}
    for tag in re.findall(rb"<numFmt [^<>]*>", styles):
        if (zeros := re.search(rb'formatCode="(0{3,40})"', tag)) and (number := re.search(rb'numFmtId="\d+"', tag)):
            digits[number[0]] = len(zeros[1])
    formats = re.findall(rb'<xf [^<>]*?(numFmtId="\d+")|<xf\b', styles.partition(b"<cellXfs")[2])
    if by_style := {b"%d" % style: digits[own] for style, own in enumerate(formats) if own in digits}:
        for cell in STYLED_NUMBER.finditer(xml):
            if cell[3] in by_style:
                yield int(cell[2]) - 1, _place(cell[1]), by_style[cell[3]]


def _part(zipped: ZipFile, name: str) -> bytes:
    return zipped.read(name) if name in zipped.namelist() else b""


def _place(letters: bytes) -> int:
    """
    >>> _place(b"A"), _place(b"AB")
    (0, 27)
    """
    return int(sum((letter - 64) * 26**n for n, letter in enumerate(letters[::-1]))) - 1
