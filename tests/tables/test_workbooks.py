import io
import re
import struct
from datetime import date, datetime, timedelta

import pytest
import xlrd

from app.errors import Invalid, TooLarge
from tests.tables.dialects import WORKBOOKS, archive, ods_cell, ods_of, parts_of, workbook, xls
from tests.tables.uploads import codes, uploaded

SHEET_PART = "xl/worksheets/sheet1.xml"


def ods_row(cells, repeats=1):
    return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'


def ods_sheet(*rows, attributes='table:name="S"'):
    return f"<table:table {attributes}>{''.join(rows)}</table:table>"


def repeated(value, times):
    return ods_cell(value).replace("-cell", f'-cell table:number-columns-repeated="{times}"', 1)


@pytest.mark.parametrize("form", WORKBOOKS)
def test_a_duration_is_not_a_date(form):
    spans = [timedelta(hours=36), timedelta(days=70, minutes=5), timedelta(hours=6), timedelta(minutes=-90)]
    moment = datetime(2026, 3, 2, 8, 30)
    upload = uploaded(WORKBOOKS[form]({"Délais": [["reçu", "délai", "n"], *([moment, span, 1 / 3] for span in spans)]}))
    assert upload.table.rows() == [
        (moment, text, 1 / 3) for text in ("36:00:00", "1680:05:00", "06:00:00", "-01:30:00")
    ]


@pytest.mark.parametrize("form", WORKBOOKS)
def test_sheets_are_chosen_alike_in_every_kind_of_workbook(form):
    sheets = {"Leggimi": [["Dati provvisori"]], "Vendite": [[], [None, "codice", "pezzi"], [None, "007", 3]]}
    upload = uploaded(WORKBOOKS[form](sheets))
    assert (upload.table.rows(), codes(upload), upload.read_as["format"]) == ([("007", 3)], ["sheets_skipped"], form)
    content = WORKBOOKS[form](sheets | {"Scorte": [["codice", "scorta"], ["B", 9]]})
    with pytest.raises(Invalid, match="Say which"):
        uploaded(content)
    assert uploaded(content, sheet="3").table.rows() == [("B", 9)]


@pytest.mark.parametrize("form", WORKBOOKS)
def test_a_far_cell_counts_against_the_limits(form):
    content = WORKBOOKS[form]({"S": [["a"], *[[]] * 2000, [*[None] * 200, 1]]})
    for limits in ({"max_cells": 1_000_000}, {"max_columns": 100}):
        with pytest.raises(TooLarge):
            uploaded(content, limits=limits)


def test_the_headings_of_a_grouped_odoo_export_are_left_out():
    day = date(2026, 4, 7)
    chairs, tables = [[day, "Stoel", 2], [day, "Stoel", 3]], [[day, "Tafel (2)", 4]]
    groups = [["Meubels (3)", None, 9], ["    Stoel (2)", None, 5], *chairs, ["    Tafel (2) (1)", None, 4], *tables]
    upload = uploaded(workbook({"S": [["Datum", "Product", "Aantal"], *groups]}))
    assert (upload.table.rows(), codes(upload)) == ([tuple(row) for row in chairs + tables], ["rows_skipped"])
    assert len(uploaded("item,units\nCups (2),5\nJug,2\nPot,3\n").table) == 3


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'r="B3"', b"r='XFD999999'"),
        (b'r="B3"', b'r="xfd999999"'),
        (b'r="B3"', b'r="BBBBB99999"'),
        (b'r="B3"', b'r="B3999999999"'),
        (b'r="B3"', b'r="B3" r="XFD999999"'),
        (b'r="B3"', b'r="XFD999999" x="/"'),
        (b'<row r="3"><c r="A3"', b'<row r="999999999"><c'),
    ],
)
def test_a_far_xlsx_cell_is_refused_however_it_is_written(old, new):
    parts = parts_of(workbook({"S": [["a", "b"], ["x", 2], ["y", 3]]}))
    with pytest.raises((Invalid, TooLarge)):
        uploaded(archive(parts | {SHEET_PART: parts[SHEET_PART].replace(old, new)}))


def test_xlsx_cells_need_no_address():
    parts = parts_of(workbook({"S": [["a", "b"], ["x", 2]]}))
    bare = re.sub(rb' r="\w+"', b"", parts[SHEET_PART])
    assert uploaded(archive(parts | {SHEET_PART: bare})).table.rows() == [("x", 2)]


def test_an_xls_code_keeps_the_zeros_that_its_format_shows():
    assert uploaded(xls({"S": [["kód", "ks"], [(121, "00000"), (2, '0 "ks"')]]})).table.rows() == [("00121", 2)]


def test_an_xls_text_counts_for_each_cell_that_has_it():
    with pytest.raises(TooLarge):
        uploaded(xls({"S": [["a"], *[["x" * 30_000]] * 100]}), limits={"max_upload_mb": 1})


def test_an_xls_that_makes_its_reader_allocate_without_end_is_refused():
    content = xls({"S": [["a", "b"], *[["x", n + 0.123456789] for n in range(9)]]})
    link_class = bytes.fromhex("d0c9ea79f9bace118c8200aa004ba90b")
    link_on_every_cell = struct.pack("<4H16sii", 0, 65535, 0, 65535, link_class, 2, 0)
    start = content.index(b"\x03\x02\x0e\x00")
    end = content.index(b"\x03\x02\x0e\x00", start + 1) + 18
    record = struct.pack("<2H", 0x1B8, end - start - 4) + link_on_every_cell
    with pytest.raises(Invalid, match="damaged"):
        uploaded(content[:start] + record.ljust(end - start, b"\0") + content[end:])


def test_a_workbook_with_a_password_is_called_so():
    plain = xls({"S": [["a"], [1]]})
    locked_xls = plain.replace(b"\xe1\x00\x02\x00", b"\x2f\x00\x02\x00", 1)
    locked_ods = archive(parts_of(ods_of("")) | {"META-INF/manifest.xml": "<manifest:encryption-data/>"})
    for content in (locked_xls, locked_ods):
        with pytest.raises(Invalid, match="password"):
            uploaded(content)


def test_an_ods_sheet_is_read_as_it_looks():
    noted = (
        '<table:table-cell office:value-type="string" table:number-rows-spanned="2"><office:annotation><text:p>Ask'
        '</text:p></office:annotation><text:p>Bar<text:s text:c="2"/><text:span>Sur</text:span></text:p>'
        "</table:table-cell>"
    )
    code = ods_cell(121).replace(">121<", ">00121<")
    error = ods_cell("#N/A").replace('"string"', '"string" calcext:value-type="error"')
    sales = ods_sheet(
        ods_row("".join(map(ods_cell, ["tienda", "ref", "a", "b"]))),
        ods_row(noted + code + repeated(2.5, 2)),
        ods_row("<table:covered-table-cell/>" + code + error + ods_cell(4), repeats=2),
    )
    hidden = ods_sheet(ods_row(repeated("x", 3), 3), attributes='table:name="H" table:style-name="h"')
    style = '<style:style style:name="h"><style:table-properties table:display="false"/></style:style>'
    upload = uploaded(ods_of(hidden + sales, style))
    assert upload.table.rows() == [("Bar  Sur", "00121", 2.5, 2.5), *[(None, "00121", None, 4)] * 2]
    assert codes(upload) == ["read_as_missing", "merged_cells"]


@pytest.mark.parametrize(
    "rows",
    [
        ods_row(repeated(1, 10**12)),
        ods_row(repeated(1, 4000), 10**6),
        ods_row("", 10**12) + ods_row(ods_cell(1)),
        ods_row(repeated(None, 10**12) + ods_cell(1)),
        ods_row(ods_cell("x" * 10_000), 10**6),
    ],
    ids=range(5),
)
def test_repeats_in_an_ods_are_counted_before_they_are_made(rows):
    with pytest.raises(TooLarge):
        uploaded(ods_of(ods_sheet(rows)))


@pytest.mark.parametrize(
    "rows",
    [ods_row(repeated(1, 40), 10**6), ods_row(repeated(1, 40)) + ods_row("", 10**6) + ods_row(ods_cell(1))],
    ids=["repeats", "a gap"],
)
def test_a_small_ods_does_not_stand_for_millions_of_cells(rows):
    with pytest.raises(Invalid, match="nearly all repeats"):
        uploaded(ods_of(ods_sheet(rows)))


def test_an_ods_cannot_define_entities():
    with pytest.raises(Invalid, match="damaged"):
        uploaded(ods_of(ods_sheet(ods_row(ods_cell("a"), 2)), prolog='<!DOCTYPE x [<!ENTITY a "b">]>'))


def test_an_xls_whose_unused_stream_overlaps_the_workbook_is_read():
    content = bytearray(xls({"Sales": [["sku", "units"], ["A1", 3], ["A2", 4]]}))
    root = content.index("Root Entry".encode("utf-16-le"))
    content[root + 116 : root + 124] = struct.pack("<ii", 0, 512)
    with pytest.raises(xlrd.compdoc.CompDocError, match="corruption"):
        xlrd.open_workbook(file_contents=bytes(content), logfile=io.StringIO())
    assert uploaded(bytes(content)).table.rows() == [("A1", 3), ("A2", 4)]
