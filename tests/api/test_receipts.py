"""Lead times are learned from a table of purchase orders."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats

from app.errors import Invalid
from app.services.lists.columns import find
from app.services.lists.stored import StoredList
from app.services.planning import receipts as learning
from app.tables.cells import label

TODAY = date(2026, 6, 1)
SCHEMA = {"supplier": pl.String, "ordered": pl.Date, "received": pl.Date}
DATES = pl.col("ordered", "received")


def learn_lead_times(table, today, columns=None):
    stored = StoredList("receipts", "past-orders", table, {})
    return learning.learn_lead_times(find(stored, learning.MEANINGS, columns or {}), today)


def receipts(*rows):
    """Each row has a supplier, and the days before today on which it was ordered and received."""
    dated = [(name, *(None if ago is None else TODAY - timedelta(int(ago)) for ago in days)) for name, *days in rows]
    return pl.DataFrame(dated, schema=SCHEMA, orient="row")


def weekly(supplier="Acme", days=7):
    return receipts(*((supplier, ago, ago - days) for ago in range(14, 154, 7)))


def poisson(supplier, mean):
    """It goes on for two months after today."""
    random = np.random.default_rng(mean)
    return receipts(*((supplier, ago, ago - random.poisson(mean)) for ago in range(-60, 300)))


def plain(learned):
    by_supplier = {name: one.tolist() for name, one in learned.by_supplier.items()}
    return by_supplier, learned.pooled.tolist(), learned.orders, learned.warnings


def test_each_supplier_gets_its_own_lead_time():
    learned = learn_lead_times(pl.concat([poisson("Far", 60), weekly(), poisson("Near", 4)]), TODAY)
    assert learned.by_supplier["Acme"].tolist() == [0] * 7 + [1]
    for name, mean in {"Far": 60, "Near": 4}.items():
        probabilities = learned.by_supplier[name]
        assert probabilities.cumsum() == pytest.approx(stats.poisson.cdf(range(len(probabilities)), mean), abs=0.08)
    assert learned.orders == {"Acme": 20, "Far": 300, "Near": 300}
    assert learned.warnings == []


def test_the_future_changes_nothing():
    table = pl.concat([poisson("Far", 60), receipts(("New", -3, -9), ("Far", -5, 2))])
    known = table.filter(pl.col("ordered") <= TODAY)
    known = known.with_columns(received=pl.when(pl.col("received") <= TODAY).then("received"))
    assert plain(learn_lead_times(table, TODAY)) == plain(learn_lead_times(known, TODAY))


@pytest.mark.parametrize(
    "written",
    [
        DATES.cast(pl.Datetime("us")) + timedelta(hours=23),
        DATES.cast(pl.Datetime("ns")).dt.replace_time_zone("Asia/Tokyo"),
        DATES.cast(pl.String).fill_null(" "),
        DATES.dt.to_string("%d %b %Y").cast(pl.Categorical),
        DATES.dt.to_string("%Y%m%d").cast(pl.Int64),
    ],
)
def test_dates_may_have_any_type(written):
    table = pl.concat([weekly(), receipts(("Acme", 3, None), ("Acme", 5, 0))])
    assert plain(learn_lead_times(table.with_columns(written), TODAY)) == plain(learn_lead_times(table, TODAY))


def test_columns_are_matched_or_mapped():
    table = weekly().rename({"supplier": "Vendor", "ordered": " Ordered", "received": "GR date"})
    assert learn_lead_times(table, TODAY, {"supplier": "Vendor", "received": "gr_date"}).orders == {"Acme": 20}


@pytest.mark.parametrize("supplier", [7, 7.0, 2.5, " 007 ", "7.0", True])
def test_suppliers_are_labelled_as_in_requests(supplier):
    table = weekly().with_columns(supplier=pl.lit(supplier))
    assert list(learn_lead_times(table, TODAY).by_supplier) == [label(supplier)]


def test_rows_that_are_left_out_are_counted():
    faulty = receipts(
        (None, 30, 20),
        (" ", 30, 20),
        ("Acme", None, 20),
        ("Acme", 20, 30),
        ("Acme", 9000, 30),
        ("Acme", 900, None),
        ("Gone", 900, None),
    )
    learned = learn_lead_times(pl.concat([faulty, weekly()]), TODAY)
    assert {warning["code"]: (warning["row_count"], warning["rows"]) for warning in learned.warnings} == {
        "receipts_incomplete": (3, [1, 2, 3]),
        "received_before_ordered": (1, [4]),
        "receipts_too_late": (1, [5]),
        "receipts_cancelled": (2, [6, 7]),
    }
    assert "3 rows" in learned.warnings[0]["detail"]
    assert learned.orders == {"Acme": 20}
    assert learned.by_supplier["Acme"][7] == 1


@pytest.mark.parametrize(
    ("table", "columns", "words"),
    [
        (weekly().drop("received"), {}, "no column 'received'"),
        (weekly(), {"ordered": "orderd"}, "Did you mean 'ordered'?"),
        (weekly(), {"suplier": "supplier"}, "Did you mean 'supplier'?"),
        (weekly(), {"ordered": "ordered", "received": "ordered"}, "used twice"),
        (weekly().with_columns(received=None), {}, "'received' of the receipts is empty"),
        (weekly().with_columns(received=pl.lit(" ")), {}, "'received' of the receipts is empty"),
        (
            weekly().with_columns(ordered=pl.lit("soon")),
            {},
            "Row 2 of the receipts, for 'Acme': Column 'ordered' has 'soon'",
        ),
        (weekly().with_columns(ordered=pl.lit("03/04/2026")), {}, "as in 2026-12-07"),
        (weekly().with_columns(received=24), {}, "20 of 20 entries"),
        (weekly(days=-1), {}, "a receipt before its order"),
        (weekly(days=400), {}, "received by 2026-06-01"),
        (receipts(("Acme", -5, -9)), {}, "received by 2026-06-01"),
    ],
)
def test_bad_receipts_are_refused_with_the_cause(table, columns, words):
    with pytest.raises(Invalid) as refusal:
        learn_lead_times(table, TODAY, columns)
    assert words in refusal.value.detail
    assert refusal.value.errors[0]["field"].removeprefix("columns.").startswith("receipts")
