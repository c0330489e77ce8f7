"""Uploads that need an option, or a word about what was assumed."""

import io
import json
from urllib.parse import parse_qsl

import openpyxl
import pytest

from app.limits import Limits
from app.tables.options import Reading
from app.tables.reading import read
from tests.caller import codes, ok, refused
from tests.tables.dialects import workbook


def put(api, content, query=""):
    return api.put(f"/v1/datasets/sales?{query}", content=content)


def append(api, content, query=""):
    return api.post(f"/v1/datasets/sales/rows?{query}", content=content)


def rows(api):
    return [tuple(row.values()) for row in ok(api.get("/v1/datasets/sales/rows"))["items"]]


@pytest.mark.parametrize(
    ("content", "code", "option", "value"),
    [
        ("x,n\n03/04/2025,1\n05/04/2025,1\n", "ambiguous_date", "date_order=dmy", "2025-04-03"),
        ("x,n\n03/04/2025,1\n05/04/2025,1\n", "ambiguous_date", "date_order=mdy", "2025-03-04"),
        ("x,n\n25-01-05,1\n25-01-17,1\n25-01-31,1\n", "ambiguous_date", "date_order=ymd", "2025-01-05"),
        ("x,n\n15/01/23,1\n15/06/24,1\n15/03/25,1\n", "ambiguous_date", "date_order=dmy", "2023-01-15"),
        ('x,n\n"1,234",1\n5,1\n', "ambiguous_number", "decimal=.", 1234),
        ("x;n\n1,234;1\n5;1\n", "ambiguous_number", "decimal=,", 1.234),
        ("x;n\n1.400;1\n5;1\n", "ambiguous_number", "decimal=comma", 1400),
        ("x,n\n1.400,1\n950,1\n", "ambiguous_number", "decimal=point", 1.4),
    ],
)
def test_what_is_ambiguous_is_asked_once_and_then_kept_for_appends(api, content, code, option, value):
    problem = refused(put(api, content), 422, code)
    assert (problem["errors"][0]["column"], problem["errors"][0]["field"]) == ("x", option.split("=")[0])
    ok(put(api, content, option))
    ok(append(api, content), 202)
    assert [row[0] for row in rows(api)][:: content.count("\n") - 1] == [value, value]


def test_one_column_settles_another_and_a_program_need_not_follow_a_persons_marks(api):
    dataset = ok(put(api, "from;to;units;price\n03/04/2025;25/04/2025;1.400;2,5\n"))
    assert (dataset["read_as"]["decimal"], dataset["read_as"]["date_order"]) == (",", "dmy")
    append(api, json.dumps([{"from": "2025-05-06", "to": "01/06/2025", "units": 7, "price": 1.125}]))
    append(api, "from,to,units,price\n2025-05-06,2025-05-07,8,1.125\n")
    assert rows(api) == [
        ("2025-04-03", "2025-04-25", 1400, 2.5),
        ("2025-05-06", "2025-06-01", 7, 1.125),
        ("2025-05-06", "2025-05-07", 8, 1.125),
    ]


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["1/1/11", "1/13/11", "2/28/12"], "2011-01-01"),
        (["01.02.23", "01.06.24", "01.03.25"], "2023-02-01"),
        (["4711-01", "5230-10"], "4711-01"),
        (["Jan 05", "Jan 12"], "Jan 05"),
        (["9999-W52-7"], "9999-W52-7"),
        (["2025-W01", "2025-W02"], "2024-12-30"),
        (["2025-03", "2025-04"], "2025-03-01"),
        (["Mär 2025", "Okt 2025"], "2025-03-01"),
        (["3/25/2025 1:05:09 PM", "3/26/2025 12:00 AM"], "2025-03-25T13:05:09"),
        (["20250331", "20250401"], 20250331),
        (["1.2.3", "1.10.2"], "1.2.3"),
        (["NO", "NO"], "NO"),
        (['"=""007"""', "'=A1"], "007"),
        (["12.5%", "7%"], 0.125),
        (["n/a", "2.5"], None),
        (["0001-01-01", "9999-12-31"], None),
        (["NA", "7", "8", "9"], "NA"),
        (["1234567890123456789", "2"], "1234567890123456789"),
        (['5" pipe', '7" pipe'], '5" pipe'),
    ],
)
def test_cells_are_taken_for_what_they_are(api, cells, first):
    ok(put(api, "n,x\n" + "".join(f"1,{cell}\n" for cell in cells)))
    assert rows(api)[0] == (1, first)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Crème brûlée", "cp1252"),
        ("Żółć Łódź", "cp1250"),
        ("Větrný mlýn Řež", "cp1250"),
        ("Müller Größe", "cp850"),
        ("Müller Größe", "mac_roman"),
        ("Молоко пастеризованное и свежий хлеб для магазина", "cp1251"),
    ],
)
def test_a_code_page_is_recognised_and_the_guess_is_told(api, text, encoding):
    assert codes(ok(put(api, f"item,units\n{text},1\n".encode(encoding)))) == ["encoding_assumed"]
    assert rows(api) == [(text, 1)]


def test_an_encoding_can_be_given_and_serves_for_appends(api):
    content = "item,units\n牛乳,1\n".encode("shift_jis")
    refused(put(api, content, "encoding=klingon"), 422, "unknown_encoding")
    assert codes(ok(put(api, content, "encoding=shift_jis"))) == []
    append(api, content)
    assert rows(api) == [("牛乳", 1)] * 2


def test_a_bad_cell_is_named_by_its_row_in_the_file_and_nothing_changes(api):
    good = "day,price\n2025-02-27,1.5\n\n2025-02-28,2.5\n2025-03-01,3.5\n"
    before = ok(put(api, good))
    for bad, column in (("2025-02-30,1.5\n", "day"), ("2025-03-02,1.5x\n", "price")):
        for send in (put, append):
            [error] = refused(send(api, good + bad), 422, "invalid_cell")["errors"]
            assert (error["row"], error["column"]) == (5, column)
    assert ok(api.get("/v1/datasets/sales")) == before


def test_an_append_may_differ_in_order_case_and_spacing_and_bring_codes_or_a_first_value(api):
    put(api, "sku,on_hand,note\n7,1,\n")
    ok(append(api, " On Hand ,NOTE,SKU\n2,4.5,8\n"), 202)
    refused(append(api, "sku,on_hand,note\n007,3,\n"), 422, "invalid_cell")
    ok(append(api, "sku,on_hand,note\n007,3,\n", "text=sku"), 202)
    assert rows(api) == [("7", 1, None), ("8", 2, 4.5), ("007", 3, None)]


def test_a_product_called_total_stays_and_subtotals_go(api):
    shell = ["Shell,2025-01-02,2", "Shell,2025-01-03,2", "Shell Total,,4"]
    others = ["Total,2025-01-01,5", "Total Care,2025-01-01,1", "BP,2025-01-02,3", "BP,2025-01-03,3"]
    put(api, "\n".join(["brand,day,units", *shell, *others, "Grand Total,,16"]))
    assert [row[0] for row in rows(api)] == ["Shell", "Shell", "Total", "Total Care", "BP", "BP"]


@pytest.mark.parametrize(
    ("lines", "query", "kept"),
    [
        ("product,colour,units/Mug,red,3/Colgate Total,,3/Cup,red,4/Colgate Total,,9/Dim Sum,,1/Jug,red,2", "", 6),
        ("day,product,units/1,Mug,3/,Total Care,2/2,Mug,1/,Total Care,5", "fill_down=day", 4),
        ("item,on_hand,lead/Mug,1,2/Cup,3,2/Blue Tea Cup,,/Red Tea Cup,,", "", 4),
        ("item,on_hand,lead/(A) Mug,,/Cup,3,2/Jug,4,2/Pot,5,2", "", 4),
        ("item,on_hand,lead/1001,5,2/1002,5,2/1003,0,2/1004,10,", "", 4),
        ("Item:,Store:,Units:/Mug,Paris,3/Cup,Lyon,4/Jug,Nice,5", "", 3),
        ("item,place,on_hand//Mug,Paris,null/Cup,Lyon,5/Jug,Nice,6", "", 3),
        ("sku,units/a,1/b,2/c,3/Total,6", "tidy=false", 4),
        ("sku,units/a,1/b,2/c,3/Subtotal,6/Total,6", "", 3),
        ("sku,units/a,1/b,2/c,3/Total,6/Average,2", "", 3),
        ("sku,units/a,1/b,2/c,3/Total (3 items),6", "", 3),
        ("w,x,y,z,units/a,b,c,d,2/a,b,c,e,3/,,,Total,5", "", 2),
        ("sku,2025-01,2025-02/a,1,2/b,1,2/c,1,3/,3,7", "layout=wide", 6),
        ("day,sku,units/1,a,2/,b,3/2,a,5/,,10", "fill_down=day", 3),
    ],
)
def test_rows_of_data_stay_and_rows_for_the_eye_go(lines, query, kept):
    options = Reading.model_validate({k: [v] if k == "fill_down" else v for k, v in parse_qsl(query)})
    assert len(read(lines.replace("/", "\n").encode(), Limits(), options).table) == kept


def test_codes_with_points_stay_apart_and_a_number_can_mean_missing(api):
    put(api, "sku,units\n1.1,1\n1.10,2\n")
    assert rows(api) == [("1.1", 1), ("1.10", 2)]
    put(api, json.dumps([{"a": -999, "b": 1}, {"a": 1.5, "b": 1}]), "missing=-999")
    assert rows(api) == [(None, 1), (1.5, 1)]
    assert codes(ok(put(api, "bin,units\n01-02-03,1\n01-13-04,2\n"))) == ["read_as_dates"]


def test_a_column_per_period_becomes_rows_and_so_does_the_next_file(api):
    sheet = "Plan 2025\nitem,Jan-25,Feb-25,Mar-25,Total\n007,1,,3,4\nB,4,5,6,15\nTotal,5,5,9,19\n"
    dataset = ok(put(api, sheet, "layout=wide&period_column=month&value_column=units"))
    assert [column["name"] for column in dataset["columns"]] == ["item", "month", "units"]
    append(api, "item,Apr 2025\nB,7\n")
    append(api, "item,month,units\nB,2025-05-01,8\n")
    assert rows(api) == [
        ("007", "2025-01-01", 1),
        ("007", "2025-03-01", 3),
        *(("B", f"2025-0{n}-01", 3 + n) for n in range(1, 6)),
    ]
    [error] = refused(append(api, "item,Jun 2025\nA,1\nB,lots\n"), 422, "invalid_cell")["errors"]
    assert (error["row"], error["column"]) == (2, "Jun 2025")
    assert "looks_wide" in codes(ok(put(api, "item,2025-01-06,2025-01-13,2025-01-20\nA,1,2,3\n")))


def test_an_odoo_export_is_filled_down_order_by_order(api):
    export = (
        '"Order Date","Customer","Order Lines/Product","Order Lines/Quantity"\n'
        '"2025-01-06 09:30:00","Ann","[A1] Desk","2.0"\n"","","\'-Lamp","1.0"\n'
        '"2025-01-07 10:00:00","","[A1] Desk","5.0"\n"","","Chair","4.0"\n'
    )
    assert codes(ok(put(api, export))) == ["dates_missing"]
    put(api, export, "fill_down=Order Date&fill_down=Customer")
    assert rows(api)[1::2] == [("2025-01-06T09:30:00", "Ann", "-Lamp", 1), ("2025-01-07T10:00:00", None, "Chair", 4)]


def test_a_business_central_ledger_keeps_its_sales_with_the_sign_changed(api):
    entries = [("Sale", -3), ("Purchase", 50), ("Sale", -2), ("Sale", -4), ("Sale", 1)]
    ledger = json.dumps({"@odata.context": "x", "value": [{"entryType": kind, "quantity": n} for kind, n in entries]})
    assert "mostly_negative" in codes(ok(put(api, ledger)))
    assert "'Sale', 'Purchase'" in refused(put(api, ledger, "keep=entryType=Sales"), 422, "empty_file")["detail"]
    put(api, ledger, "keep=entryType=Sale&negate=quantity")
    append(api, ledger)
    append(api, "entryType,quantity\nSale,9\n", "negate=")
    assert [row[1] for row in rows(api)] == [3, 2, 4, -1, 3, 2, 4, -1, 9]
    refused(put(api, ledger, "negative=quantity"), 422, "invalid_request")


def test_a_workbook_gives_its_only_table_or_asks_which(api):
    sheets = {"Read me": [["Figures are provisional"]], "Sales": [["x", "y"], [1.234, "1,5"], [1 / 3, 1.234]]}
    assert codes(ok(put(api, workbook(sheets)))) == ["sheets_skipped"]
    assert rows(api) == [(1.234, 1.5), (1 / 3, 1.234)]
    sheets["Stock"] = [["sku", "on_hand"], ["007", "#N/A"]]
    refused(put(api, workbook(sheets)), 422, "ambiguous_sheet")
    refused(put(api, workbook(sheets), "sheet=Stok"), 422, "unknown_sheet")
    assert codes(ok(put(api, workbook(sheets), "sheet=3"))) == ["read_as_missing"]
    assert rows(api) == [("007", None)]


def test_a_workbook_with_one_far_cell_is_refused_before_room_is_made_for_it(api):
    refused(put(api, workbook({"Sales": [["x"], *[[]] * 200_000, {4000: 1}]})), 413, "cells_limit")


def test_a_workbook_that_has_gained_a_sheet_is_not_read_from_the_old_one_in_silence(api):
    sheets = {"March": [["sku", "units"], ["a", 1]], "Stock": [["sku", "on_hand"], ["a", 9]]}
    ok(put(api, workbook(sheets), "sheet=March"))
    ok(api.post("/v1/datasets/sales/rows", content=workbook(sheets)), 202)
    sheets["April"] = [["sku", "units"], ["a", 2]]
    refused(api.post("/v1/datasets/sales/rows", content=workbook(sheets)), 422, "ambiguous_sheet")
    assert rows(api) == [("a", 1), ("a", 1)]


def test_a_sheet_is_read_as_it_looks_or_a_warning_says_why_not(api):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.title, sheet = "Empty", book.create_sheet("Sales")
    for row, cells in enumerate([["store", "sku", "units"], ["North", 121, 5], [None, 7, "=1+1"]], 3):
        for column, value in enumerate(cells, 2):
            sheet.cell(row, column, value)
    sheet["C4"].number_format = "00000"
    sheet.merge_cells("B4:B5")
    book.save(file)
    assert codes(ok(put(api, file.getvalue()))) == ["read_as_missing", "merged_cells"]
    assert codes(ok(put(api, file.getvalue(), "fill_down=store"))) == ["read_as_missing"]
    assert rows(api) == [("North", "00121", 5), ("North", "7", None)]


@pytest.mark.parametrize(
    ("content", "query"), [(b"Sales,March\nsku,units\na,1\n", "header_row=2"), (b"sku~units\na~1\n", "delimiter=~")]
)
def test_an_append_reuses_a_header_row_and_a_delimiter_that_had_to_be_given(api, content, query):
    ok(put(api, content, query))
    for more in (content, b"sku,units\na,1\n"):
        ok(api.post("/v1/datasets/sales/rows", content=more), 202)
    assert rows(api) == [("a", 1)] * 3


def test_a_day_of_the_ledger_with_no_sales_adds_nothing_and_says_so(api):
    refused(put(api, b"type,units\nSale,1\n", "keep=type=Sales"), 422, "empty_file")
    ok(put(api, b"type,units\nSale,1\n", "keep=type=Sale"))
    result = api.append({"type": ["Purchase"], "units": [5]}, "&replace=type")
    assert (result["added"], result["revision"], codes(result)) == (0, 1, ["rows_skipped"])
