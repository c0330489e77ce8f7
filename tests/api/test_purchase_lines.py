import polars as pl
import pytest

from tests.api.test_buying import daily_sales, trained
from tests.caller import ok, refused

PATH = "/v1/models/shop/replenishment"
STOCK = {"nut": ("A & B", 0), "bolt": ("A & B", 9000), "washer": (7, 0), "hinge": ("Idle", 9000), "clamp": (None, 0)}
ITEMS = [{"key": {"sku": sku}, "supplier": name, "on_hand": stock} for sku, (name, stock) in STOCK.items()]
REQUEST = {"service_level": 0.95, "lead_time_days": 10, "unit_cost": 2, "budget": 250, "items": ITEMS}


@pytest.fixture(scope="module")
def shop(shared):
    return trained(shared(), daily_sales(40), "week", 4)


def lines(api, **query):
    return api.post(PATH, params={"format": "purchase_lines", **query}, json=REQUEST)


def test_purchase_lines_are_the_answers_that_have_a_quantity(shop):
    names = ["supplier", "quantity", "unit_cost", "value", "arrival_date"]
    answers = ok(shop.post(PATH, json=REQUEST))["items"]
    expected = [one["key"] | {name: one[name] for name in names} for one in answers if one["quantity"]]
    assert pl.read_csv(lines(shop).content).to_dicts() == expected
    assert 2 <= len(expected) < len(ITEMS)


def test_one_suppliers_order_is_its_part_of_the_whole_plan(shop):
    header, nut, washer, *_ = lines(shop).text.splitlines()
    for supplier, own in {"A & B": [nut], "7": [washer], "Idle": []}.items():
        assert lines(shop, supplier=supplier).text.splitlines() == [header, *own]


def test_a_supplier_must_be_known_and_needs_the_format(shop):
    assert "Did you mean 'Idle'?" in refused(lines(shop, supplier="Idel"), 422, "unknown_supplier")["detail"]
    refused(lines(shop, supplier="Idle", format="csv"), 422, "invalid_request")
