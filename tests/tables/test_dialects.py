import csv
import gzip
from contextlib import suppress
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from app.errors import Invalid, TooLarge
from app.limits import Limits
from app.tables import blocks, delimited
from app.tables.reading import read
from tests.caller import parquet
from tests.tables import dialects
from tests.tables.dialects import Dialect

DAYS = [date(2025, 1, 3) + timedelta(days=6 * n) for n in range(6)]
HISTORY = pl.DataFrame(
    {
        "date": DAYS,
        "sku": ["00123", "1E5", "NA", "00123", "1E5", "NA"],
        "units": [1234, 5, -12, 0, 20_000, 7],
        "revenue": [1234.5, 2.25, -30.0, 0.0, 1_000_000.75, 8.1],
    }
)
FEATURES = pl.DataFrame(
    {
        "store": ["Zürich", "Köln, Süd", 'The 5" shop', "Nürnberg; Ost", "Zürich", "Gießen"],
        "promo": [True, False, False, None, True, False],
        "temperature": [-3.5, 12.25, None, 0.0, 7.0, 21.75],
        "units": [3, 40, 5, 1600, 0, 12],
    }
)
TEXT = [
    *({"encoding": one} for one in dialects.ENCODINGS[:-1]),
    *({"line_end": one} for one in ("\r\n", "\r")),
]
CSV = [
    *({"delimiter": one, "declared": declared} for one in ";\t|" for declared in (False, True)),
    {"quoting": csv.QUOTE_ALL},
]
CELLS = [
    *({"numbers": one} for one in dialects.NUMBERS),
    *({"numbers": "english", "sign": one} for one in dialects.SIGNS),
    *({"numbers": "german", "currency": one} for one in dialects.CURRENCIES),
    *({"dates": one} for one in dialects.DATES),
    *({"booleans": one} for one in dialects.BOOLEANS),
]
SHEET = [{"extras": (one,)} for one in dialects.EXTRAS]
WAYS = {"csv": TEXT + CSV + CELLS + SHEET, "json": TEXT + CELLS, "jsonl": TEXT, "xlsx": CELLS + SHEET}
WAYS |= {"xls": CELLS[::6] + SHEET, "ods": CELLS[::3] + SHEET, "list": TEXT + CELLS[::3] + SHEET}
WAYS = {form: [*ways, {"zipped": True}] for form, ways in WAYS.items()}


@pytest.mark.parametrize(
    "way",
    [{"form": form, **way} for form, ways in WAYS.items() for way in ways],
    ids=lambda way: ascii([*way.values()]),
)
def test_each_way_of_saving_gives_the_rows_of_the_clean_file(way):
    for table in (HISTORY, FEATURES):
        upload = read(Dialect(**way).write(table), Limits())
        assert upload.table.to_dicts() == table.to_dicts()
        assert upload.warnings or "extras" not in way


@pytest.mark.parametrize(
    "extras", [("title", "total", "empty rows", "note"), ("units", "header again", "empty column")]
)
def test_a_file_of_many_blocks_reads_like_a_small_one(monkeypatch, extras):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(delimited, "SAMPLE_BYTES", 1000)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 3000)
    dialect = Dialect(delimiter=";", numbers="german", dates="%d.%m.%Y", extras=extras, quoting=csv.QUOTE_ALL)
    for table in (pl.concat([HISTORY] * 100), pl.concat([FEATURES] * 100)):
        for content in (dialect.write(table), Dialect(extras=extras).write(table)):
            assert read(content, Limits()).table.equals(table)
    late = b"code,n,note\n" + b'7,1,"two\nlines"\n' * 900 + b"007,1.5,x\n"
    assert read(late, Limits()).table.rows()[-2:] == [("7", 1, "two\nlines"), ("007", 1.5, "x")]


@pytest.mark.parametrize("form", ["csv", "json", "xlsx", "xls", "ods", "list"])
def test_a_long_table_has_the_types_of_a_short_one(form):
    for table in (pl.concat([HISTORY] * 80), pl.concat([FEATURES] * 80)):
        assert read(Dialect(form).write(table), Limits()).table.schema == table.schema


@st.composite
def tables(draw):
    rows = draw(st.integers(5, 12))

    def column(values):
        return draw(st.lists(values, min_size=rows, max_size=rows))

    words = st.sampled_from(["007", "1E5", "NA", "Café", "a,b", 'say "hi"', "x;y", "two\nlines", "Größe", "B|C"])
    return pl.DataFrame(
        {
            "date": column(st.dates(date(2019, 1, 1), date(2026, 12, 31))),
            "item": ["A1", *column(words)[1:]],
            "units": [1, 2, *column(st.integers(-5000, 5_000_000))[2:]],
            "amount": [0.5, *column(st.none() | st.integers(-(10**8), 10**8).map(lambda cents: cents / 100))[1:]],
            "open": [True, False, *column(st.booleans())[2:]],
        }
    )


DIALECTS = st.builds(
    Dialect,
    form=st.sampled_from(["csv", "csv", "csv", "json", "jsonl", "xlsx", "xls", "ods", "list"]),
    zipped=st.booleans(),
    encoding=st.sampled_from(dialects.ENCODINGS[:-1]),
    delimiter=st.sampled_from(",;\t|"),
    declared=st.booleans(),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    numbers=st.none() | st.sampled_from(list(dialects.NUMBERS)),
    sign=st.sampled_from(list(dialects.SIGNS)),
    currency=st.sampled_from(dialects.CURRENCIES),
    dates=st.none() | st.sampled_from(dialects.DATES),
    booleans=st.none() | st.sampled_from(dialects.BOOLEANS),
    extras=st.sets(st.sampled_from(dialects.EXTRAS), max_size=3).map(tuple),
)


@settings(max_examples=90)
@given(tables(), DIALECTS)
def test_a_random_table_in_a_random_dialect_reads_back_or_is_called_ambiguous(table, dialect):
    assume(dialect.form != "list" or "two\nlines" not in table["item"])
    try:
        found = read(dialect.write(table), Limits()).table.to_dicts()
    except Invalid as refusal:
        found = refusal.code
    is_ambiguous = (
        dialect.dates
        and dialect.dates[:3] in ("%d/", "%m/", "%d-")
        and ((table["date"].dt.day() <= 12).all() or "%y" in dialect.dates)
    )
    assert found == table.to_dicts() or (found == "ambiguous_date" and is_ambiguous)


SOUND = [
    *(Dialect(form, extras=("title", "total")).write(HISTORY) for form in ("csv", "json", "jsonl", "xlsx")),
    *(Dialect(form, extras=("title", "total")).write(HISTORY) for form in ("xls", "ods", "list")),
    Dialect(zipped=True).write(HISTORY),
    b"```json\n// Sales\n%s\n```" % Dialect("json").write(HISTORY),
    Dialect(encoding="utf-16", delimiter=";", numbers="german", dates="%d.%m.%Y").write(FEATURES),
    gzip.compress(Dialect().write(FEATURES), mtime=0),
    parquet(HISTORY),
]
DAMAGE = st.tuples(
    st.floats(0, 1), st.integers(0, 30), st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b",", b"9e999"])
)


@settings(max_examples=400)
@given(st.sampled_from(range(len(SOUND))), st.lists(DAMAGE, min_size=1, max_size=4), st.booleans())
def test_damaged_bytes_give_a_table_or_a_clean_refusal(which, damages, cut):
    with suppress(Invalid, TooLarge):
        upload = read(damaged(SOUND[which], damages, cut), Limits())
        assert upload.table.to_dicts() or upload.warnings[-1]["code"] == "no_rows"


@settings(max_examples=150)
@given(st.sampled_from(["xlsx", "ods"]), st.lists(DAMAGE, min_size=1, max_size=2))
def test_damage_that_a_checksum_does_not_show_gives_a_table_or_a_clean_refusal(form, damages):
    parts = dialects.parts_of(Dialect(form).write(HISTORY))
    sheet = {"xlsx": "xl/worksheets/sheet1.xml", "ods": "content.xml"}[form]
    with suppress(Invalid, TooLarge):
        assert read(dialects.archive(parts | {sheet: damaged(parts[sheet], damages)}), Limits()).table.to_dicts()


def damaged(content, damages, cut=False):
    for share, length, patch in damages:
        start = int(share * len(content))
        content = content[:start] + patch + content[start + (len(patch) if length % 2 else length) :]
    return content[:start] if cut else content
