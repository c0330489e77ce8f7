"""What the reader of xlsx workbooks does not tell, found in their XML."""

import re
from collections.abc import Callable, Iterator
from html import unescape
from zipfile import ZipFile

FORMULA_WITHOUT_VALUE = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
MERGED = re.compile(rb'<mergeCell ref="([A-Z]{1,3})([0-9]{1,9}):[A-Z]{1,3}([0-9]{1,9})"')
STYLED_NUMBER = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,9})"(?![^<>]*t="[^n])[^<>]* s="([0-9]{1,9})"')
BUILT_IN_FORMATS = {b"20": "h:mm", b"21": "h:mm:ss", b"45": "mm:ss", b"46": "[h]:mm:ss", b"47": "mm:ss.0"}


def of_sheet(zipped: ZipFile, number: int) -> bytes:
    """Empty for a workbook that is laid out in an unusual way."""
    ids = re.findall(rb'[<:]sheet [^<>]*:id="([^"]*)"', _part(zipped, "xl/workbook.xml"))[number : number + 1]
    for link in re.findall(rb"<Relationship [^<>]*>", _part(zipped, "xl/_rels/workbook.xml.rels")):
        if ids and b'Id="%s"' % ids[0] in link and (target := re.search(rb'Target="(?:/xl/)?([^"]*)"', link)):
            return _part(zipped, f"xl/{target[1].decode()}")
    return b""


def count_errors(xml: bytes) -> int:
    return xml.count(b' t="e"')


def count_formulas_without_value(xml: bytes) -> int:
    return sum(1 for _ in FORMULA_WITHOUT_VALUE.finditer(xml)) if b"<f" in xml else 0


def merged_down(xml: bytes) -> Iterator[tuple[int, int]]:
    """The row and the column, both from 0, of each cell that is merged with some below it."""
    return ((int(one[2]) - 1, column_place(one[1])) for one in MERGED.finditer(xml) if one[2] != one[3])


def number_formats(zipped: ZipFile) -> dict[bytes, str]:
    """By their ids."""
    formats = dict(BUILT_IN_FORMATS)
    for tag in re.findall(rb"<numFmt [^<>]*>", _part(zipped, "xl/styles.xml")):
        if (code := re.search(rb'formatCode="([^"]{1,255})"', tag)) and (
            number := re.search(rb'numFmtId="(\d+)"', tag)
        ):
            formats[number[1]] = unescape(code[1].decode(errors="replace"))
    return formats


def formatted(zipped: ZipFile, xml: bytes, is_wanted: Callable[[str], object]) -> Iterator[tuple[int, int, str]]:
    """The row, the column and the format of each number that has a wanted format."""
    styles = _part(zipped, "xl/styles.xml")
    wanted = {number: code for number, code in number_formats(zipped).items() if is_wanted(code)}
    numbers = re.findall(rb'<xf [^<>]*?numFmtId="(\d+)"|<xf\b', styles.partition(b"<cellXfs")[2])
    if by_style := {b"%d" % style: wanted[own] for style, own in enumerate(numbers) if own in wanted}:
        for cell in STYLED_NUMBER.finditer(xml):
            if cell[3] in by_style:
                yield int(cell[2]) - 1, column_place(cell[1]), by_style[cell[3]]


def _part(zipped: ZipFile, name: str) -> bytes:
    return zipped.read(name) if name in zipped.namelist() else b""


def column_place(letters: bytes) -> int:
    """
    >>> column_place(b"A"), column_place(b"AB")
    (0, 27)
    """
    return int(sum((letter - 64) * 26**n for n, letter in enumerate(letters[::-1]))) - 1
