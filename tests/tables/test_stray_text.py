"""What is in a text file beside its table: NULs, comments and code fences."""

import json
import random

import pytest

from app.errors import Invalid
from tests.tables.uploads import codes, uploaded

ROWS = '{"site": "http://a/*b*/#c", "n": 1},\n{"site": "\\"//", "n": 2}'


@pytest.mark.parametrize(
    "content",
    [b"vare,n\nB\xc3\xb8f\0,1\nTe,2\n", b"vare,n\nB\xf8f\0,1\nTe\0,2\n\0", b"vare,n\nB\xf8f,1\nTe,2\n" + bytes(4000)],
    ids=range(3),
)
def test_stray_nuls_are_left_out(content):
    upload = uploaded(content)
    assert (upload.table.rows(), codes(upload)[-1]) == ([("Bøf", 1), ("Te", 2)], "text_skipped")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_with_no_mark_and_few_nuls_is_still_recognised(encoding):
    text = "品名,数\n上海上等绿茶礼盒装,1\n上海上等红茶礼盒装,2\n"
    assert uploaded(text.encode(encoding)).table.row(1) == ("上海上等红茶礼盒装", 2)


def test_nuls_on_even_places_do_not_make_a_file_utf16():
    assert uploaded(b"sku,units\n" + b"A\0,12\n" * 3 + b"B,345\n" * 20).table.row(0) == ("A", 12)


@pytest.mark.parametrize(
    "text",
    [
        f"// Don't edit \"this\n[{ROWS}]",
        f"# Export\n[ /* first\n[[[ */ {ROWS} // last\n]",
        f"[\n// rows\n{ROWS}]",
        f"```json\n[{ROWS}]\n```",
        f"Here are the rows:\r\n\r\n```\r\n[{ROWS}]\r\n```\r\nAnything else?",
        "// A row per line\n" + ROWS.replace(",\n", "\n"),
    ],
)
def test_json_is_read_without_its_comments_and_its_fence(text):
    upload = uploaded(text)
    assert (upload.table.rows(), codes(upload)) == ([("http://a/*b*/#c", 1), ('"//', 2)], ["text_skipped"])


def test_a_csv_that_only_resembles_those_is_read_as_written():
    assert uploaded("#,id\n{a},1\n").table.to_dicts() == [{"#": "{a}", "id": 1}]
    assert uploaded('n,note\n1,"see\n```\nx\n```"\n').table.rows() == [(1, "see\n```\nx\n```")]


def test_a_code_page_is_recognised_far_into_one_line_of_json():
    rows = [{"miasto": "x" * 1000}] * 1100 + [{"miasto": "Żółć Łódź"}]
    assert uploaded(json.dumps(rows, ensure_ascii=False).encode("cp1250")).table[-1, 0] == "Żółć Łódź"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"sku,units\nA,1\x002\n", "Line 2 has NUL bytes"),
        (b"sku,units\n" + b"A,1\n" * 30 + bytes(100) + b"B,2\n", "Line 32 has NUL bytes"),
        (b"\0" + random.Random(0).randbytes(500), "not text"),
        (b'/* a\nb */ [{"a": 1},\n{"a": }]', "JSON is not valid .* line 3"),
        (b'```json\n[{"a": 1}', "does not close"),
        (b"```\n[]\n```\n```\n[]\n```", "several code fences"),
        ('[{"a": "ソ"}]'.encode("cp932"), "not UTF-8"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_is_refused_for_its_true_cause(content, cause):
    with pytest.raises(Invalid, match=cause):
        uploaded(content)
