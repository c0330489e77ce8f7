"""Import files under each system's own arithmetic, and its exports as they come."""

import csv
import io
import json
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.api.test_buying import trained
from tests.caller import codes, ok, refused
from tests.tables import dialects

WEEKLY = (0.5, 2, 10, 50)
COPIES, LEAD_DAYS = 6, 14
STEADY = {f"{mean}-{copy}": mean for mean in WEEKLY for copy in range(COPIES)}
NAMES = ["[A1] Desk", "Flour", "Shirt (S)", "-B2", "[-C3] Clip"]


def weekly_sales(means, weeks=104):
    random = np.random.default_rng(0)
    days = [date(2026, 3, 2) - timedelta(weeks=back) for back in range(1, weeks + 1)]
    tables = (
        pl.DataFrame({"day": days, "sku": sku, "units": random.poisson(mean, weeks)}) for sku, mean in means.items()
    )
    return pl.concat(tables)


@pytest.fixture(scope="module")
def steady(shared):
    return trained(shared(), weekly_sales(STEADY), "week", 4)


@pytest.fixture(scope="module")
def named(shared):
    return trained(shared(), weekly_sales(dict.fromkeys(NAMES, 10)), "week", 4)


def export(api, query, *names, **request):
    items = [{"key": {"sku": name}} for name in names] or None
    body = {"items": items, "lead_time": 2, "service_level": 0.95, **request}
    return api.post(f"/v1/models/shop/replenishment?{query}", json=body)


def table(response):
    assert response.status_code == 200, response.text
    return list(csv.DictReader(io.StringIO(response.text)))


def notes(response):
    return json.loads(response.headers.get("X-Notes", "{}"))


def column(rows, name):
    return np.array([float(row.get(name) or 0) for row in rows])[:, None]


def in_packs(quantity, pack, rounding):
    return rounding(quantity / np.maximum(pack, 1)) * np.maximum(pack, 1)


def odoo(rows, rounding=np.ceil):
    minimum, maximum = column(rows, "product_min_qty"), column(rows, "product_max_qty")
    units = [{"size": row.get("replenishment_uom_id", "").removeprefix("Pack of ")} for row in rows]
    pack = column(rows, "qty_multiple") + column(units, "size")
    return lambda position: in_packs(maximum - position, pack, rounding) * (position < minimum)


def erpnext(rows):
    level, lot = (column(rows, f"reorder_levels.warehouse_reorder_{name}") for name in ("level", "qty"))
    return lambda position: np.maximum(lot, level - position) * (position <= level)


def business_central(rows):
    point, maximum, pack = (column(rows, name) for name in ("Reorder Point", "Maximum Inventory", "Order Multiple"))
    return lambda position: in_packs(maximum - position, pack, np.ceil) * (position <= point)


SYSTEMS = {
    "format=odoo&odoo_version=17": odoo,
    "format=odoo&odoo_version=18": lambda rows: odoo(rows, np.floor),
    "format=odoo&odoo_version=19": odoo,
    "format=erpnext": erpnext,
    "format=business_central": business_central,
}


def served(order_at, check_days=1, days=1500, runs=20):
    """By mean demand: the share of deliveries, and of checks, that come with no shortage since the one before."""
    means = np.repeat(WEEKLY, COPIES)[:, None]
    demand = np.random.default_rng(1).poisson(means / 7, (days, len(means), runs))
    stock, arriving = np.ceil(4 * means + np.zeros(runs)), np.zeros((days + LEAD_DAYS, len(means), runs))
    position, was_short = stock.copy(), np.zeros(stock.shape, dtype=bool)
    deliveries, late, short_checks = np.zeros((3, *stock.shape))
    for day in range(days):
        if day % check_days == 0:
            arriving[day + LEAD_DAYS] = order_at(position)
            position += arriving[day + LEAD_DAYS]
            short_checks += was_short
        deliveries += arriving[day] > 0
        late += (arriving[day] > 0) & was_short
        stock += arriving[day] - demand[day]
        position -= demand[day]
        was_short = stock < 0
    late, deliveries, short_checks = (one.reshape(len(WEEKLY), -1) for one in (late, deliveries, short_checks))
    by_delivery = np.divide(late.sum(1), deliveries.sum(1), out=np.ones(len(WEEKLY)), where=deliveries.any(1))
    return 1 - by_delivery, 1 - short_checks.mean(1) * check_days / days


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("pack_size", [None, 12])
@pytest.mark.parametrize("check_days", [1, 7])
def test_a_rule_keeps_its_promise_from_one_delivery_to_the_next(steady, system, pack_size, check_days):
    rows = table(export(steady, f"{system}&location=Main&check_days={check_days}", *STEADY, pack_size=pack_size))
    by_delivery, _ = served(SYSTEMS[system](rows), check_days)
    assert by_delivery.min() >= 0.93
    if check_days == 1:
        assert by_delivery[-1] < 0.995


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("pack_size", [None, 12])
def test_a_periodic_rule_keeps_it_in_each_review_period(steady, system, pack_size):
    rows = table(export(steady, f"{system}&location=Main&review=periodic", *STEADY, pack_size=pack_size))
    assert served(SYSTEMS[system](rows), 7)[1].min() >= 0.93


def test_odoo_rules_go_by_the_code_and_leave_out_what_never_sold(named):
    response = export(named, "format=odoo", "[A1] Desk", "Flour", "[-C3] Clip", "[N9] New")
    rows = table(response)
    assert [row["product_id"] for row in rows] == ["A1", "Flour", "[-C3] Clip"]
    assert "[N9] New" in notes(response)["no_rule"]
    before = table(export(named, "format=odoo&rule_ids=name", "[A1] Desk", "Flour"))
    assert [old["id"] == new["id"] for old, new in zip(before, rows, strict=False)] == [False, True]
    refused(export(named, "format=odoo", "[N9] New"), 422, "unknown_item")


@pytest.mark.parametrize("name", ["Shirt (S)", "-B2"])
def test_a_product_that_odoo_could_not_find_needs_its_id(named, name):
    assert "`products`" in refused(export(named, "format=odoo", name), 422, "cannot_import")["detail"]
    assert len(table(export(named, "format=odoo&check=false", name))) == 1
    named.upload({"ID": [41, 42], "Display Name": ["Flour", name]}, "products")
    assert table(export(named, "format=odoo&products=products", name))[0]["product_id/.id"] == "42"
    refused(export(named, "format=odoo&products=products", "[A1] Desk"), 422, "cannot_import")


def test_an_existing_odoo_rule_is_updated_and_keeps_its_own_settings(named):
    rules = {
        "External ID": ["__export__.rule_1", "__export__.rule_2", "__export__.rule_3"],
        "Product": ["[A1] Table", "[A1] Table", "Flour"],
        "Location": ["NW/Stock", "WH/Stock", "WH/Stock"],
        "Trigger": ["Auto", "Auto", "Manual"],
        "Multiple Quantity": [1, 24, 1],
    }
    named.upload(rules, "rules")
    response = export(named, "format=odoo&location=WH/Stock&existing=rules", "[A1] Desk", "Flour", "[-C3] Clip")
    desk, flour, clip = table(response)
    assert [desk["id"], flour["id"], clip["id"][:9]] == ["__export__.rule_2", "__export__.rule_3", "fractile_"]
    assert (desk["qty_multiple"], flour["trigger"], list(notes(response))) == ("24", "manual", ["rule_stays_idle"])
    assert odoo([desk], np.floor)(np.array([[int(desk["product_min_qty"]) - 1]])) == 24


def test_an_erpnext_file_repeats_the_levels_that_are_to_stay(named):
    levels = {
        "ID": ["Flour", None, "Other"],
        "Request for (Reorder level based on Warehouse)": ["Shop - TC", "Stores - TC", "Stores - TC"],
        "Re-order Level (Reorder level based on Warehouse)": [4, 1, 9],
        "Re-order Qty (Reorder level based on Warehouse)": [6, 1, 9],
        "Material Request Type (Reorder level based on Warehouse)": ["Transfer", "Manufacture", "Purchase"],
    }
    named.upload(levels, "levels")
    alone = export(named, "format=erpnext&location=Stores - TC", "Flour")
    kept = export(named, "format=erpnext&location=Stores - TC&existing=levels", "Flour")
    shop, stores = (list(row.values()) for row in table(kept))
    assert (shop[0], shop[2:]) == ("Flour", ["Shop - TC", "4", "6", "Transfer"])
    assert stores == ["", "", *list(table(alone)[0].values())[2:-1], "Manufacture"]
    assert (list(notes(alone)), notes(kept)) == (["replaces_rules"], {})
    assert "warehouse" in refused(export(named, "format=erpnext", "Flour"), 422, "cannot_import")["detail"]


def data_export(*, with_notes):
    """In the layout of Frappe's `data_export/exporter.py`, with a second child table."""
    fields = ["Request for", "Material Request Type", "Re-order Level", "Re-order Qty"]
    labels = ["Column Labels:", "ID", "Item Name", "", "ID", "Barcode", "", "ID", *fields]
    above = [["Data Import Template"], ["Table:", "Item"], [""], [""], ["Notes:"], ["Leave the headings."], [""]]
    above.append(
        ["DocType:", "Item", "", "~", "Item Barcode", "barcodes", "~", "Item Reorder", "reorder_levels", *[""] * 3]
    )
    below = [["Column Name:", "name", "item_name", "~", "name", "barcode", "~", "name", "a", "b", "c", "d"]]
    below += [["Mandatory:", *["Yes"] * 11], ["Type:", *["Data"] * 11], ["Info:", *[""] * 11], ["Start entering data"]]
    data = [
        ["", '"Flour"', "Wheat", "", "", "", "", '"k1"', "Shop - TC", "Transfer", 4, 6],
        ["", "", "", "", "", "", "", '"k2"', "Stores - TC", "Manufacture", 1, 1],
        ["", '"Other"', "Rye", "", '"b1"', "4006", "", '"k3"', "Stores - TC", "Purchase", 9, 9],
    ]
    return [*above, labels, *below, *data] if with_notes else [labels, *data]


@pytest.mark.parametrize("with_notes", [True, False])
@pytest.mark.parametrize("is_workbook", [True, False])
def test_erpnexts_data_export_keeps_its_levels(named, with_notes, is_workbook):
    rows, text = data_export(with_notes=with_notes), io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    ok(named.put("/v1/datasets/levels", content=dialects.workbook({"Item": rows}) if is_workbook else text.getvalue()))
    response = export(named, "format=erpnext&location=Stores - TC&existing=levels", "Flour", "[A1] Desk")
    shop, stores, _ = (list(row.values()) for row in table(response))
    assert (shop[0], shop[2:], stores[-1]) == ("Flour", ["Shop - TC", "4", "6", "Transfer"], "Manufacture")
    assert notes(response)["replaces_rules"].endswith("levels of: '[A1] Desk'.")


@pytest.mark.parametrize(
    ("system", "columns"),
    [
        ("erpnext", "ID,Request for,Re-order Level,Re-order Qty,Material Request Type"),
        ("odoo", "Product,Location,External ID,Trigger,Multiple"),
        ("business_central", "Item No.,Location Code,Variant Code,Reorder Point,Maximum Inventory,Reordering Policy"),
    ],
)
def test_existing_rules_that_match_no_item_are_refused(named, system, columns):
    row = ",".join(["Mehl", *["x"] * columns.count(",")])
    ok(named.put("/v1/datasets/rules?header_row=1", content=f"{columns}\n{row}\n"))
    query = f"format={system}&location=Main&existing=rules"
    assert "'mehl'" in refused(export(named, query, "Flour"), 422, "cannot_import")["detail"].lower()
    assert table(export(named, f"{query}&check=false", "Flour"))


def test_business_central_gets_its_own_sheet_back(named):
    sheet = {
        "Location Code": ["MAIN", "MAIN"],
        "Item No.": ["FLOUR", "FLOUR"],
        "Variant Code": ["FINE", None],
        "Vendor No.": ["V1", "V2"],
        "Reorder Point": [1, 2],
        "Maximum Inventory": [3, 4],
        "Order Multiple": [0, 5],
        "Reordering Policy": [None, None],
    }
    named.upload(sheet, "units")
    response = export(named, "format=business_central&location=MAIN&existing=units", "Flour", "Shirt (S)")
    other, flour, shirt = table(response)
    [alone] = table(export(named, "format=business_central&location=MAIN", "Flour"))
    assert (list(other), other["Reorder Point"], shirt["Item No."]) == (list(sheet), "1", "Shirt (S)")
    assert (flour["Vendor No."], flour["Order Multiple"], flour["Reorder Point"]) == ("V2", "5", alone["Reorder Point"])
    assert "paste_rows" in notes(response)
    refused(export(named, "format=business_central&location=Main warehouse", "Flour"), 422, "cannot_import")


def test_a_check_beyond_the_horizon_is_refused(named):
    refused(export(named, "format=odoo&check_days=30", "Flour"), 422, "beyond_horizon")


def test_terms_that_no_rule_can_keep_are_named(named):
    terms = {"supplier": "A", "suppliers": {"A": {"min_value": 90}}, "unit_cost": 1, "max_order": 500}
    note = notes(export(named, "format=odoo", "Flour", **terms))["policy_not_expressed"]
    assert all(word in note for word in ("purchase_lines", "max_order", "min_value"))


MOVES = """Date,Product,From,To,Quantity,Unit,Status
2026-01-05 10:00:00,[7] Mug,Partners/Vendors,HQ/Stock,90,Units,Done
2026-01-06 10:00:00,[7] Mug,HQ/Stock/Aisle 2/Bin,Partners/Customers,5,Units,Done
2026-01-07 10:00:00,[7] Mug,Partners/Customers,HQ/Stock,2,Units,Done
2026-01-08 10:00:00,[7] Mug,HQ/Stock,HQ/Output,3,Dozens,Done
2026-01-08 11:00:00,[7] Mug,HQ/Output,Customers,3,Dozens,Done
2026-01-09 10:00:00,[7] Mug,Partners/Vendors,Partners/Customers,40,Units,Done
2026-01-09 10:00:00,[7] Mug,S2/Stock,Customers,8,Units,Available
"""


def sold(api, *names):
    return [tuple(row[name] for name in names) for row in ok(api.get("/v1/datasets/sales/rows"))["items"]]


def test_odoos_moves_become_sales_by_warehouse(api):
    assert "quantity_product_uom" in ok(api.put("/v1/datasets/sales?erp=odoo", content=MOVES))["warnings"][0]["detail"]
    moves = pl.read_csv(io.StringIO(MOVES))
    moves = moves.with_columns(
        quantity_product_uom=moves["Quantity"] * moves["Unit"].replace_strict({"Units": 1, "Dozens": 12})
    )
    assert codes(ok(api.put("/v1/datasets/sales?erp=odoo", content=moves.head(3).write_csv()))) == ["rows_skipped"]
    assert [api.append(moves.slice(first, 2))["added"] for first in (3, 5)] == [1, 0]
    assert sold(api, "warehouse", "sold") == [("HQ/Stock", 5), ("HQ/Stock", -2), ("HQ/Stock", 36)]
    ok(api.put("/v1/datasets/sales?erp=odoo", content="Location,Product\nHQ/Stock/Aisle 2,Mug\n"))
    assert sold(api, "warehouse") == [("HQ/Stock",)]
    refused(api.put("/v1/datasets/sales?erp=odoo", content="Product,Quantity\nMug,1\n"), 422, "unknown_column")


def test_a_french_export_is_read_with_its_sales_to_a_sister_company(api):
    moves = """Date,Produit,De,Vers,Quantité,Statut
2026-01-06,Tasse,HQ/Stock,Clients,5,Terminé
2026-01-07,Tasse,HQ/Stock,Clients,8,Disponible
2026-01-08,Tasse,HQ/Stock,Virtual Locations/Inter-company transit,7,Terminé
2026-01-09,Tasse,Inter-company transit,HQ/Stock,90,Terminé
"""
    ok(api.put("/v1/datasets/sales?erp=odoo", content=moves))
    assert sold(api, "sold") == [(5,), (7,)]


def test_erpnexts_ledger_becomes_sales_net_of_returns(api):
    rows = ["Item,In Qty,Out Qty,Voucher Type", "A,50,0,Stock Entry", "A,0,-7,Delivery Note", "A,2,0,Sales Invoice"]
    ok(api.put("/v1/datasets/sales?erp=erpnext", content="\n".join(rows)))
    assert sold(api, "sold") == [(7,), (-2,)]
