import pytest

from app.limits import Limits
from app.tables import delimited
from app.tables.reading import Like, read
from app.tables.writing import as_csv
from tests.tables.dialects import workbook
from tests.tables.uploads import codes, uploaded


def test_a_repeated_name_keeps_both_columns_and_appends_line_up():
    header = "vara;moms;moms;moms_2\n"
    first = uploaded(f"{header}A;1;2;3\n{header}B;4;5;6\n")
    assert first.table.to_dicts()[1] == {"vara": "B", "moms": 4, "moms_3": 5, "moms_2": 6}
    assert (codes(first), first.read_as["renamed"]) == (["column_renamed", "rows_skipped"], {"moms_3": "moms"})
    more = workbook({"S": [["moms", "moms_2", "vara", "moms"], [7, 9, "C", 8]]})
    for content in (more, as_csv([{"vara": "C", "moms": 7, "moms_3": 8, "moms_2": 9}])):
        assert uploaded(content, first).table.rows() == [("C", 7, 8, 9)]


def test_an_option_can_name_a_renamed_column_of_a_large_file(monkeypatch):
    monkeypatch.setattr(delimited, "SAMPLE_BYTES", 100)
    assert uploaded("n,n\n" + "1.50,2.50\n" * 100, text=["n_2"]).table.row(0) == (1.5, "2.50")


def test_a_header_loses_the_apostrophe_that_it_got_on_the_way_out():
    rows = [{"+/-": 1, "=sum": 2, "@home": 3, "in;-out": 4, "'t Hoekje": 5}]
    assert uploaded(as_csv(rows)).table.to_dicts() == rows


def test_a_dataset_that_has_such_an_apostrophe_still_takes_appends():
    like = Like({"sku": "text", "'+/-": "integer"}, {})
    assert read(b"sku,'+/-\nA,1\n", Limits(), None, like).table.to_dicts() == [{"sku": "A", "'+/-": 1}]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (
            "Traders,\nSummary,\nParticulars,1-May-26 to 9-May-26\n,Closing Balance\n,Quantity",
            ["Particulars", "Quantity"],
        ),
        (
            "Item,Bin,Opening,,Closing,\n,,Qty,Rate,Qty,Value",
            ["Item", "Bin", "Opening Qty", "Rate", "Closing Qty", "Value"],
        ),
    ],
)
def test_a_header_may_have_several_rows(header, names):
    rows = [",".join([f"S{number}", *[f"{number}.5"] * (len(names) - 1)]) for number in range(10)]
    table = uploaded("\n".join([header, *rows])).table
    assert (table.columns, table[:, 1].sum()) == (names, 50)
