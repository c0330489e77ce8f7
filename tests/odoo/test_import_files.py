"""From a real Odoo's exporter, through the recipe in the docs, to its own importer."""

import csv
import io

from tests.caller import ok
from tests.odoo.backoffice import Backoffice
from tests.odoo.business import RULES
from tests.odoo.connector import MODEL

TERMS = {"lead_time_days": 10, "service_level": 0.95}
MOVES = {
    "date": "Date",
    "product_id": "Product",
    "location_id": "From",
    "location_dest_id": "To",
    "state": "Status",
    "quantity_product_uom": "Quantity in Product UoM",
}


def export(live, model, labels, dataset, query=""):
    """As Odoo's export dialog would, and uploads the file."""
    rows = live.office.call(model, "export_data", ids=live.office.ids(model), fields_to_export=list(labels))["datas"]
    file = io.StringIO()
    csv.writer(file).writerows([labels.values(), *([cell or "" for cell in row] for row in rows)])
    ok(live.fractile.put(f"/v1/datasets/{dataset}{query}", content=file.getvalue()))


def import_rules(live, model, query, request):
    """Through the wizard behind Import records, as a user with only purchase and stock rights."""
    response = live.fractile.post(f"/v1/models/{model}/replenishment?format=odoo&odoo_version=19&{query}", json=request)
    assert response.status_code == 200, response.text
    text = response.content.decode("utf-8-sig")
    columns = next(csv.reader(io.StringIO(text)))
    planner = Backoffice(live.odoo, "planner")
    wizard = planner.create("base_import.import", res_model=RULES, file=text, file_type="text/csv", file_name="a.csv")
    options = {"has_headers": True, "quoting": '"', "separator": ",", "encoding": "utf-8"}
    arguments = {"fields": columns, "columns": columns, "options": options}
    result = planner.call("base_import.import", "execute_import", ids=[wizard], **arguments)
    assert result["ids"], result["messages"]


def test_the_recipe_imports_variants_and_packs_and_updates_an_existing_rule(live):
    office, trade = live.office, live.trade
    existing = live.rules()["Chair", "EAST"]
    export(live, "stock.move.line", MOVES, "moves", "?erp=odoo")
    series = {"keys": ["Product", "warehouse"], "frequency": "week"}
    training = {"dataset": "moves", "target": "sold", "time": "Date", "series": series}
    assert ok(live.fractile.post("/v1/models/files/train?wait=600", json=training))["status"] == "succeeded"
    export(live, "product.product", {".id": "ID", "display_name": "Display Name"}, "products")
    places = [("Bolt", "WH"), ("Flour", "WH"), ("Shirt (L)", "WH"), ("Chair", "EAST")]
    items = [{"key": {"Product": product, "warehouse": f"{code}/Stock"}} for product, code in places]
    items[0]["pack_size"] = 24

    for _ in range(2):
        labels = {"id": "External ID", "product_id": "Product", "location_id": "Location", "trigger": "Trigger"}
        export(live, RULES, labels, "rules")
        import_rules(live, "files", "existing=rules&products=products", TERMS | {"items": items})
        rules = live.rules()
        assert rules.keys() == {("Bolt", "WH"), ("Flour", "WH"), ("Shirt L", "WH"), ("Chair", "EAST")}

    assert rules["Chair", "EAST"]["id"] == existing["id"]
    for item, daily in ((("Bolt", "WH"), 20), (("Flour", "WH"), 7.5), (("Shirt L", "WH"), 9), (("Chair", "EAST"), 4)):
        assert 10 * daily <= rules[item]["product_min_qty"] <= 17 * daily, item
    assert rules["Bolt", "WH"]["replenishment_uom_id"] == trade.units["Pack of 24"]
    to_order = office.get(RULES, rules["Bolt", "WH"]["id"], "qty_to_order")
    assert to_order > 0
    assert to_order % 24 == 0


def test_a_file_by_code_imports_again_after_a_renaming(live):
    office, tape = live.office, live.trade.products["Tape"]
    for name in ("Tape", "Sticky tape"):
        office.write("product.product", tape, name=name, default_code="T1")
        shown = office.get("product.product", tape, "display_name")
        rows = "".join(f"{week},{shown},EAST/Stock,{70 + week % 3}\n" for week in range(1, 61))
        ok(live.fractile.put("/v1/datasets/coded", content="week,product,location,units\n" + rows))
        series = {"keys": ["product", "location"], "frequency": "week"}
        training = {"dataset": "coded", "target": "units", "time": "week", "series": series}
        assert ok(live.fractile.post("/v1/models/coded/train?wait=600", json=training))["status"] == "succeeded"
        import_rules(live, "coded", "", {"lead_time": 2, "service_level": 0.95})
        assert live.rules().keys() == {("Tape", "EAST"), ("Chair", "EAST")}
    office.write("product.product", tape, name="Tape", default_code=False)


def test_a_file_by_database_ids_imports(live):
    trade = live.trade
    live.run()
    existing = live.rules()["Chair", "EAST"]
    export(
        live, RULES, {"id": "External ID", "product_id/.id": "Product/ID", "location_id/.id": "Location/ID"}, "rules"
    )
    keys = [{"product": trade.products[name], "warehouse": trade.warehouses["EAST"]} for name in ("Chair", "Tape")]
    query = f"odoo_ids=true&existing=rules&item_key=product&location={trade.locations['EAST']}"
    import_rules(live, MODEL, query, TERMS | {"items": [{"key": key} for key in keys]})
    rules = live.rules()
    assert rules.keys() == {("Tape", "EAST"), ("Chair", "EAST")}
    assert rules["Chair", "EAST"]["id"] == existing["id"]
    assert rules["Chair", "EAST"]["product_min_qty"] >= 4 * 10
