"""Archives, workbooks and layouts, as a caller sends them."""

from datetime import date, timedelta

from tests.caller import codes, ok
from tests.tables.dialects import archive, xls


def test_a_zipped_xls_with_a_column_for_each_item_takes_appends(api):
    weeks = [[date(2026, 1, 5) + timedelta(weeks=n), 20, 30, 50] for n in range(3)]
    content = archive({"ventas.xls": xls({"Ventas": [["fecha", "007", 4711, "Total"], *weeks]})})
    dataset = ok(api.put("/v1/datasets/sales?layout=items&item_column=ref", content=content))
    assert (dataset["rows"], dataset["read_as"]["item_column"], codes(dataset)) == (6, "ref", ["columns_skipped"])
    ok(api.post("/v1/datasets/sales/rows", content="fecha,4711,B2\n2026-01-26,31,5\n"), 202)
    assert ok(api.get("/v1/datasets/sales/rows"))["items"][-2:] == [
        {"fecha": "2026-01-26", "ref": "4711", "quantity": 31},
        {"fecha": "2026-01-26", "ref": "B2", "quantity": 5},
    ]


def test_the_response_tells_which_columns_were_renamed(api):
    assert ok(api.put("/v1/datasets/sales", content="sku,iva,iva\nA,1,2\n"))["read_as"]["renamed"] == {"iva_2": "iva"}
