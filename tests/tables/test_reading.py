import gzip
import json
from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest

from app.errors import Invalid, TooLarge
from app.limits import Limits
from app.tables.reading import Like, read
from tests.caller import csv, parquet

TABLE = pl.DataFrame(
    {
        "distance, km": [1.5, None, -3.0],
        "a[1]": [1, 2, None],
        "code": ["00123", "1E5", "NA"],
        "open": [True, None, False],
        "day": [date(2025, 1, 31), date(2025, 2, 1), None],
        "at": [datetime(2025, 1, 31, 8, 30), None, datetime(2025, 2, 1)],
    }
)
ROWS = json.loads(json.dumps(TABLE.to_dicts(), default=str))
FILES = {
    "csv": csv(TABLE),
    "csv with a mark and Windows line ends": b"\xef\xbb\xbf" + csv(TABLE).replace(b"\n", b"\r\n") + b"\r\n",
    "tsv": TABLE.write_csv(separator="\t").encode(),
    "parquet": parquet(TABLE),
    "json": json.dumps(ROWS, indent=2).encode(),
    "json lines": "\n".join(map(json.dumps, ROWS)).encode(),
}


def table(content, like=None):
    return read(content, Limits(max_upload_mb=1), None, like).table


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", FILES)
def test_every_format_gives_the_same_table(form, pack):
    found = table(pack(FILES[form]))
    assert (found.schema, found.to_dicts()) == (TABLE.schema, TABLE.to_dicts())


def test_a_type_is_judged_by_every_row():
    assert table(b"n\n" + b"1\n" * 5000 + b"1.5\n")["n"].to_list()[-2:] == [1, 1.5]


def test_small_numbers_as_programs_write_them_are_numbers():
    assert table(b"n\n1e-05\n1.5e-7\n2.5E+3\n.5\n")["n"].to_list() == [1e-5, 1.5e-7, 2500, 0.5]


def test_parquet_types_become_plain_ones():
    columns = {
        "small": pl.Series([0.1], dtype=pl.Float32),
        "money": [Decimal("1.25")],
        "kind": pl.Series(["a"], dtype=pl.Categorical),
        "nan": [float("nan")],
        "zoned": pl.Series([datetime(2025, 1, 1, 9)]).dt.replace_time_zone("Asia/Tokyo"),
    }
    assert table(parquet(columns)).row(0) == (0.1, 1.25, "a", None, datetime(2025, 1, 1, 9))


def test_a_column_of_numbers_with_a_stray_word_is_flagged():
    [warning] = read(b"units\n" + b"1\n" * 30 + b"many\n", Limits()).warnings
    assert "'many' in row 32" in warning["detail"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"Unauthorized\n", "no rows"),
        (b"a,,c\n1,2,3\n", "Column 2 has no name"),
        (b"a,b\n1,2\n1,2,3\n", "Row 3 has 3 cells"),
        (b"a,b\n1,2\n1", "Row 3 has 1 cells"),
        (b'a,b\n1,"2\n3,4\n', "quote"),
        ("a\nçàéèù\n".encode() + b"\xff\n", "Line 3 is not UTF-8"),
        (b"*,b\n1,2\n", "cannot be called"),
        (b"%PDF-1.7", "a PDF"),
        (b"1,2\n3,4\n", "looks like data"),
        (b'[{"a": 1}', "JSON is not valid"),
        (b'[{"a": [1]}]', "flat object"),
        (b"[1, 2]", "flat object"),
        (b'[{"a": 1.5}, {"a": Infinity}]', "Row 2 of column 'a'"),
        (parquet({"a": [[1]]}), "of type List"),
        (parquet(TABLE)[:-20], "damaged"),
        (gzip.compress(csv(TABLE))[:-20], "damaged"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(content, cause):
    with pytest.raises(Invalid, match=cause):
        table(content)


def test_the_size_limit_holds_after_decompression():
    with pytest.raises(TooLarge):
        table(gzip.compress(b"a\n" + b"1\n" * (1 << 20)))


def test_more_rows_take_the_types_that_the_dataset_has():
    like = Like({"code": "text", "n": "integer"}, {})
    assert table(b"n,code\n2.5,12\n", like).to_dicts() == [{"code": "12", "n": 2.5}]
    with pytest.raises(Invalid) as refusal:
        table(b"code,n\n1,1\n2,many\n", like)
    assert [(error["row"], error["column"]) for error in refusal.value.errors] == [(2, "n")]


def test_codes_keep_their_digits_and_dates_are_found_in_any_format():
    assert table(b'[{"sku": "12.10"}, {"sku": "13.20"}]')["sku"].to_list() == ["12.10", "13.20"]
    found = table(parquet({"key": [Decimal(123456789012345679)], "date": [20250131], "week": [7]}))
    assert found.row(0) == (123456789012345679, date(2025, 1, 31), 7)
