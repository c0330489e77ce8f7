from datetime import date, timedelta

import pytest

from app.errors import Invalid, TooLarge
from tests.caller import parquet
from tests.tables.dialects import ods
from tests.tables.uploads import codes, uploaded

FIRST, SECOND = date(2026, 1, 19), date(2026, 1, 26)


@pytest.mark.parametrize(
    "content",
    [
        "Ventes\njour;00123;4711;Total\n19/01/2026;4;6;10\n26/01/2026;5;;5\nTotal;9;6;15\n",
        "00123,4711,jour\n4,6,2026-01-19\n5,,2026-01-26\n",
        ods({"S": [["jour", "00123", 4711], [FIRST, 4, 6], [SECOND, 5]]}),
        parquet({"jour": [FIRST, SECOND], "00123": [4, 5], "4711": [6, None]}),
    ],
    ids=range(4),
)
def test_a_column_for_each_item_becomes_rows(content):
    table = uploaded(content, layout="items").table
    assert table.columns == ["jour", "item", "quantity"]
    assert table.rows() == [(FIRST, "00123", 4), (FIRST, "4711", 6), (SECOND, "00123", 5)]


def test_an_append_reuses_the_layout_and_may_bring_new_items():
    first = uploaded("date,1001,1002\n2026-01-19,1,2\n", layout="items", item_column="ref", value_column="sold")
    assert uploaded("Date,1002,007\n2026-01-26,3,0.5\n", first).table.rows() == [
        (SECOND, "1002", 3),
        (SECOND, "007", 0.5),
    ]
    assert uploaded("date,ref,sold\n2026-01-26,1001,4\n", first).table.rows() == [(SECOND, "1001", 4)]
    for long in ("date,sku,qty\n2026-01-26,1001,4\n", "date,ref,n\n2026-01-26,1001,4\n"):
        with pytest.raises(Invalid, match="is no item"):
            uploaded(long, first)


def test_columns_that_say_where_or_when_are_no_items():
    upload = uploaded("year,date,town,Store No,Tea\n2026,2026-01-19,Graz,7,3\n", layout="items")
    assert (upload.table.rows(), codes(upload)) == ([(2026, FIRST, "Graz", 7, "Tea", 3)], ["not_an_item"])
    outlets = "date,outlet,Tea\n2026-01-19,7,3\n2026-01-19,8,4\n"
    assert codes(uploaded(outlets, layout="items")) == ["periods_repeated"]
    assert uploaded(outlets, layout="items", text=["outlet"]).table.row(1) == (FIRST, "8", "Tea", 4)


def test_an_item_that_starts_late_does_not_become_a_key():
    days = (f"{FIRST + timedelta(days=n)},2,{'unlisted' if n < 150 else 5}\n" for n in range(160))
    content = "dag,Thee,Koffie\n" + "".join(days)
    with pytest.raises(Invalid, match=r"'unlisted' is not a number.*text=Koffie"):
        uploaded(content, layout="items")
    assert uploaded(content, layout="items", missing=["unlisted"]).table["quantity"].sum() == 2 * 160 + 5 * 10


def test_a_first_column_of_weeks_is_the_period_whatever_its_name():
    table = uploaded("viikko,Tee\n2025-20,1\n2025-21,2\n", layout="items").table
    assert table.rows() == [("2025-20", "Tee", 1), ("2025-21", "Tee", 2)]


def test_totals_go_and_a_product_called_total_stays():
    content = "date,A,B,Total North,Total Care,C,Summe,Summe\n2026-01-19,1,2,3,9,4,16,16\n2026-01-26,2,2,4,1,4,9,9\n"
    assert set(uploaded(content, layout="items").table["item"]) == {"A", "B", "Total Care", "C"}


def test_an_unnamed_column_of_dates_can_be_given_a_name():
    first = uploaded(",A,B\n2026-01-19,1,2\n", layout="items", period_column="week")
    assert uploaded(",C,D\n2026-01-26,1,\n", first).table.to_dicts() == [{"week": SECOND, "item": "C", "quantity": 1}]


@pytest.mark.parametrize(
    ("content", "layout", "cause"),
    [
        ("date,Tea,Cake\n2026-01-19,1,2\n", "wide", "layout=items"),
        ("date,1001,1002\n2026-01-19,1,2\n", None, "layout=items"),
        ("sku,2026-01,2026-02,2026-02\nA,1,2,3\n", "wide", "'2026-02' more than once"),
        ("date,Tea,Tea\n2026-01-19,1,2\n", "items", "'Tea' more than once"),
        ("Tea,Cake\n1,2\n", "items", "must hold the dates"),
        ("date,Tea\n2026-01-19,some\n", "items", "column of numbers"),
        ("date,Tea\n2026-01-19,1\n2026-01-26,lots\n", "items", "Row 3 of column 'Tea'"),
        ("date,item,Tea\n2026-01-19,x,1\n", "items", "item_column"),
    ],
)
def test_a_file_that_does_not_fit_its_layout_is_refused(content, layout, cause):
    with pytest.raises(Invalid, match=cause):
        uploaded(content, layout=layout)


def test_item_numbers_that_are_taken_for_periods_get_a_warning():
    assert "looks_like_items" in codes(uploaded("date,1001,1002\n2026-01-19,1,2\n", layout="wide"))


def test_the_limit_on_rows_counts_them_after_unpivoting():
    with pytest.raises(TooLarge):
        uploaded("date,A,B,C\n2026-01-19,1,2,3\n", layout="items", limits={"max_rows": 2})


def wide(periods, filled=None):
    quantities = ["3" if filled is None or place < filled else "" for place in range(len(periods))]
    return f"vare;{';'.join(periods)}\nTe;{';'.join(quantities)}\n"


@pytest.mark.parametrize("form", ["{year}-{week:02}", "{year}/{week}", "{week:02}.{year}", "{week:02}/{year}"])
@pytest.mark.parametrize(
    ("weeks", "filled"), [(range(52), None), (range(52), 9), (range(13), None), (range(20, 30), None), ([51, 52], None)]
)
def test_weeks_in_the_header_stay_codes_and_none_becomes_a_month_or_a_key(form, weeks, filled):
    periods = [form.format(year=2024 + week // 52, week=week % 52 + 1) for week in weeks]
    table = uploaded(wide(periods, filled), layout="wide").table
    assert table.rows() == [("Te", period, 3) for period in periods[:filled]]


def test_weeks_are_appended_only_to_weeks():
    first = uploaded(wide(["2024-51", "2024-52"]), layout="wide")
    for period in ("2025-01", "2025-26"):
        assert uploaded(wide([period]), first).table.rows() == [("Te", period, 3)]
    early, later = wide(["2025-11", "2025-12"]), wide(["2025-13"])
    with pytest.raises(Invalid, match="upload them again with `text=period`"):
        uploaded(later, uploaded(early, layout="wide"))
    assert uploaded(later, uploaded(early, layout="wide", text=["period"])).table.rows() == [("Te", "2025-13", 3)]


def test_a_fiscal_year_beside_months_does_not_make_them_weeks():
    table = uploaded(wide(["2026-02", "2026-03", "2025-26"]), layout="wide").table
    assert table["period"].to_list() == [date(2026, 2, 1), date(2026, 3, 1)]


def test_weeks_in_the_header_suggest_the_wide_layout():
    assert codes(uploaded(wide(["2025-20", "2025-21", "2025-22"]))) == ["looks_wide"]
