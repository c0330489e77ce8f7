"""Decisions for a stored dataset, as CSV, and as the import files of ERP systems."""

import csv
import io

import pytest

from tests.api.test_series import learn, weekly
from tests.caller import FEATURES, codes, ok, refused

TERMS = {"service_level": 0.9, "lead_time": 1}
STOCK = (
    "Shop,SKU,On Hand,lead_time,pack_size,on_order_2,bin\n7,A,30,2,6,12,x\n8,A,0,,,,y\n7,C,1,,,,z\n7,=cmd(),0,,,,w\n"
)
ITEMS = [
    {"key": {"store": "7", "sku": "A"}, "on_hand": 30, "lead_time": 2, "pack_size": 6, "on_order": [0, 12]},
    {"key": {"store": 8, "sku": "A"}, "on_hand": 0},
    {"key": {"store": 7, "sku": "C"}, "on_hand": 1},
    {"key": {"store": 7, "sku": "=cmd()"}, "on_hand": 0},
]
LISTED = {"dataset": "stock", "columns": {"store": "Shop"}, **TERMS}


@pytest.fixture(scope="module")
def chain(shared):
    api = shared()
    learn(api, weekly())
    ok(api.put("/v1/datasets/stock", content=STOCK))
    return api


def replenish(api, query="", **request):
    return api.post(f"/v1/models/shop/replenishment{query}", json=LISTED | request)


def table(response):
    assert (response.status_code, response.headers["content-type"]) == (200, "text/csv; charset=utf-8"), response.text
    return list(csv.DictReader(io.StringIO(response.text)))


def test_a_stock_list_gives_the_answers_of_the_same_items_sent_one_by_one(chain):
    reply, sent = ok(replenish(chain)), ok(chain.post("/v1/models/shop/replenishment", json={"items": ITEMS, **TERMS}))
    assert [one | {"key": 0} for one in reply["items"][:3]] == [one | {"key": 0} for one in sent["items"][:3]]
    assert reply["items"][3]["held_quantity"] == sent["items"][3]["quantity"] > 0
    assert codes(reply) == ["columns_unused", "series_not_listed", "lines_held"]


def test_a_late_receipt_counts_however_few_columns_the_list_has(chain):
    chain.put("/v1/datasets/late", content="store,sku,on_order_4\n7,A,500\n")
    assert ok(replenish(chain, dataset="late", columns={}, lead_time=3))["items"][0]["quantity"] == 0


def test_a_mistake_in_a_stock_list_is_named_by_row_and_column(chain):
    refused(replenish(chain, columns={}), 422, "unknown_column")
    refused(replenish(chain, items=ITEMS), 422, "invalid_request")
    refused(replenish(chain, dataset="absent"), 422, "dataset_not_found")
    problem = refused(replenish(chain, columns={"store": "Shop", "service_level": "On Hand"}), 422, "invalid_cell")
    assert [(one["row"], one["sheet_row"], one["column"]) for one in problem["errors"]] == [(1, 2, "On Hand")]


def test_rows_of_a_table_can_bring_features_costs_and_quantities(api):
    api.learn()
    api.put(
        "/v1/datasets/plan",
        content="id,store,temperature,promo,underage,price,quantity\nr1,b,20,yes,9,5,100\nr2,a,,no,,5,9\n",
    )
    request = {"dataset": "plan", "costs": {"underage": 3, "overage": 1}}
    first, second = ok(api.post("/v1/models/shop/order", json=request))["items"]
    assert first == api.order(FEATURES, costs={"underage": 9, "overage": 1}) | {"id": "r1"}
    assert second["service_level"] == 0.75
    audit = table(api.post("/v1/models/shop/risk?format=csv", json=request))
    assert [(row["id"], row["quantity"]) for row in audit] == [("r1", "100"), ("r2", "9")]


def test_costs_sent_as_null_count_as_left_out(api):
    """Some generated clients send every field."""
    api.learn()
    api.put("/v1/datasets/plan", content="store,temperature,promo,price\nb,20,true,10\n")
    costs = {"underage": None, "overage": None, "price": 2, "unit_cost": 1, "salvage": 0, "goodwill": 0}
    reply = ok(api.post("/v1/models/shop/order", json={"dataset": "plan", "costs": costs}))
    assert reply["items"][0]["service_level"] == 0.9


def test_csv_is_flat_and_holds_no_formula_and_uploads_as_it_was(chain):
    response = chain.post("/v1/models/shop/replenishment", json=LISTED, headers={"Accept": "text/csv"})
    rows, answers = table(response), ok(replenish(chain))["items"]
    assert [float(row["expected.shortage"]) for row in rows] == [one["expected"]["shortage"] for one in answers]
    assert (rows[3]["sku"], rows[3]["warnings"]) == (
        "'=cmd()",
        "unknown_item columns_unused series_not_listed lines_held",
    )
    chain.put("/v1/datasets/orders", content=response.content)
    assert ok(chain.get("/v1/datasets/orders/rows"))["items"][3]["sku"] == "=cmd()"
    assert table(chain.get("/v1/datasets/stock/rows", headers={"Accept": "text/csv"}))[3]["SKU"] == "'=cmd()"
    assert "quantiles.0.9" in table(chain.post("/v1/models/shop/forecast?format=csv", json={}))[0]


@pytest.mark.parametrize("review", ["continuous", "periodic"])
def test_each_system_fires_at_the_same_stock_and_orders_up_to_the_same_level(chain, review):
    answer = ok(replenish(chain))["items"][1]
    top = answer["order_up_to"]
    odoo, erpnext, central = (
        table(replenish(chain, f"?format={system}&review={review}"))[1]
        for system in ("odoo", "erpnext", "business_central")
    )
    assert (odoo["product_id"], odoo["location_id"]) == (central["Item No."], central["Location Code"]) == ("A", "8")
    point = int(odoo["product_min_qty"]) - 1
    assert answer["reorder_point"] < point < top if review == "continuous" else point == top - 1
    assert int(odoo["product_max_qty"]) == top
    assert (int(central["Reorder Point"]), int(central["Maximum Inventory"])) == (point, top)
    assert int(central["Safety Stock Quantity"]) <= point
    level, lot = (int(erpnext[f"reorder_levels.warehouse_reorder_{name}"]) for name in ("level", "qty"))
    assert (erpnext["ID"], level - (review == "periodic"), point + lot) == ("", point, top)


def test_import_files_keep_packs_and_ids_and_ask_where_the_keys_are_unclear(chain):
    odoo = table(replenish(chain, "?format=odoo"))
    assert (odoo[0]["qty_multiple"], len({row["id"] for row in odoo})) == ("6", 3)
    assert (
        replenish(chain, "?format=odoo").headers["X-Warnings"]
        == "columns_unused=1, series_not_listed=1, lines_held=1, unknown_item=1, no_rule=1"
    )
    later = table(replenish(chain, "?format=odoo&odoo_version=19", service_level=0.8))
    assert ([row["id"] for row in later], "qty_multiple" in later[0]) == ([row["id"] for row in odoo], False)
    assert int(table(replenish(chain, "?format=erpnext"))[0]["reorder_levels.warehouse_reorder_qty"]) % 6 == 0
    refused(replenish(chain, "?format=odoo&location=WH/Stock"), 422, "rules_repeat")
    refused(replenish(chain, "?format=odoo&item_key=product"), 422, "unknown_column")
    refused(replenish(chain, "?format=sap"), 422, "invalid_request")
