"""A warehouse with three stores, each of which sells 20 a week of A, B and a kit K."""

from datetime import timedelta
from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy import stats

from tests.buyer import TODAY, ask, day, file_rows, outcomes, plan
from tests.caller import codes, ok, refused

SITES = ("N", "S", "W")
WEEKLY = {"lead_time_days": 7, "review_days": 7}
BACKORDERS = {"unmet_demand": "backorder"}
FROM_DC = {"source": {"site": "DC"}}


def sales(weeks=range(-80, 0), shared=0.0, seed=0):
    random, keys = np.random.default_rng(seed), list(product(SITES, "ABKCDEFG"))
    units = random.poisson(20 * np.exp(shared * random.normal(size=len(weeks))), (len(keys), len(weeks)))
    site, sku = np.repeat(keys, len(weeks), axis=0).T
    return pl.DataFrame(
        {
            "day": [TODAY + timedelta(weeks=week) for week in weeks] * len(keys),
            "site": site,
            "sku": sku,
            "units": units.ravel(),
        }
    )


def chain(api, table=None):
    series = {"keys": ["site", "sku"], "frequency": "week", "horizon": 6}
    api.learn(
        sales() if table is None else table,
        time="day",
        series=series,
        learner={"kind": "smoothing"},
        calibration={"kind": "auto"},
    )
    return api


@pytest.fixture(scope="module")
def shop(shared):
    return chain(shared())


def item(site, sku="A", **terms):
    return {"key": {"site": site, "sku": sku}, **terms}


def stores(*on_hand, **terms):
    return [item(site, on_hand=stock, **FROM_DC, **terms) for site, stock in zip(SITES, on_hand, strict=False)]


def quantities(api, items, **request):
    return outcomes(plan(api, items=items, **WEEKLY | request))


@pytest.mark.parametrize(
    "goal",
    [{}, {"service_level": None, "fill_rate": 0.9}, {"service_level": None, "costs": {"shortage": 9, "holding": 1}}],
)
@pytest.mark.parametrize("unmet", ["lost", "backorder"])
def test_an_unlimited_warehouse_gives_the_single_site_answers(shop, goal, unmet):
    terms = WEEKLY | goal | {"unmet_demand": unmet}
    linked = plan(shop, items=[*stores(0, 25, 90, pack_size=2), item("DC", on_hand=1e6)], **terms)["items"]
    alone = plan(shop, items=[one | {"source": None} for one in stores(0, 25, 90, pack_size=2)], **terms)["items"]
    assert [{name: one[name] for name in own} for one, own in zip(linked, alone, strict=False)] == alone
    assert (linked[3]["quantity"], linked[3]["warnings"], linked[3]["status"]) == (0, [], "excess")


def test_a_warehouse_is_bought_for_its_echelon(shop):
    """Three weeks of 60, the stores' safety stock, and a little of its own."""
    *shipped, bought = quantities(shop, [*stores(10, 10, 10), item("DC", on_hand=40)], **BACKORDERS)
    assert sum(shipped) == 40
    assert 180 + 25 < bought + 70 < 180 + 60
    assert quantities(shop, [*stores(10, 10, 10), item("DC", on_hand=10, on_order=[0, 30])], **BACKORDERS)[3] == bought


def test_one_stores_excess_does_not_serve_the_others(shop):
    with_excess, without = (
        quantities(shop, [*own, item("DC")], **BACKORDERS)[-1] for own in (stores(0, 0, 5000), stores(0, 0))
    )
    assert with_excess == pytest.approx(without, abs=3)


def test_an_empty_chain_does_not_buy_the_sales_that_it_will_lose(shop):
    bought = quantities(shop, [*stores(0, 0, 0), item("DC", lead_time_days=21)])[-1]
    assert 60 < bought < 100


def test_a_short_warehouse_gives_where_most_is_saved_and_in_packs(shop):
    costs = [{"costs": {"shortage": shortage, "holding": 1}, "pack_size": 6} for shortage in (50, 5, 5)]
    items = [one | own for one, own in zip(stores(0, 0, 44), costs, strict=True)]
    reply = plan(
        shop, items=[*items, item("DC", on_hand=65, costs={"holding": 0.5})], service_level=None, **WEEKLY | BACKORDERS
    )
    dear, cheap, stocked, _ = reply["items"]
    assert outcomes(reply)[:3] == [48, 12, 0]
    assert (
        "source_short" in codes(cheap),
        cheap["stockout_probability"] > 0.99,
        dear["stockout_probability"] < 0.2,
    ) == (True,) * 3
    assert stocked["stockout_probability"] > 0.1
    routes = [(one["source"], one["destination"], one["quantity"]) for one in reply["transfers"]]
    assert routes == [({"site": "DC"}, {"site": "N"}, 48), ({"site": "DC"}, {"site": "S"}, 12)]


def test_a_source_keeps_what_its_own_customers_need(shop):
    items = [
        item("N", source={"site": "S"}, on_hand=30),
        item("S", on_hand=35, customer_orders=[{"date": day(1), "quantity": 30}]),
    ]
    shipped, bought = quantities(shop, items, **BACKORDERS)
    assert shipped <= 8
    assert 120 - 65 < bought < 150 - 65


def test_a_part_is_bought_for_its_own_sales_and_its_kits(shop):
    kit = item("N", "K", components=[{"key": {"sku": "A"}, "quantity": 2}, {"key": {"sku": "Box"}}], stocked=False)
    reply = plan(shop, items=[kit, item("N"), item("N", "Box")], **WEEKLY | BACKORDERS)
    none, shared, box = outcomes(reply)
    assert (none, reply["items"][0]["supply"]) == (0, "picked")
    assert shared == pytest.approx(120 + 2 * np.sqrt(200), abs=10)
    assert box == pytest.approx(stats.poisson.ppf(0.97, 40), abs=4)
    assert 0.02 < reply["items"][0]["stockout_probability"] < 0.07


def test_a_kit_takes_only_what_is_there_and_a_part_waits_for_the_slowest(shop):
    kit = item("N", "K", components=[{"key": {"sku": "X"}, "quantity": 3}, {"key": {"sku": "Y"}}], lead_time_days=0)

    def with_parts(of_x, of_y):
        return quantities(shop, [kit, item("N", "X", on_hand=of_x), item("N", "Y", on_hand=of_y, lead_time_days=28)])

    assert with_parts(31, 500)[0] == 10
    assert with_parts(0, 500)[1] > 60
    assert with_parts(0, 7)[:2] == [0, pytest.approx(21, abs=3)]


@pytest.mark.parametrize(
    ("items", "code", "named"),
    [
        ([item("N", **FROM_DC)], "unknown_source", "DC"),
        ([item("N", source={"shop": "DC"}), item("DC")], "unknown_source", "shop"),
        ([item("N", **FROM_DC), item("DC"), item("DC")], "unknown_source", "more than once"),
        ([item("N", **FROM_DC), item("DC", source={"site": "N"})], "cycle", "DC"),
        ([*(item(tier, source={"site": tier + 1}) for tier in range(11)), item(11)], "too_deep", "0 / A"),
        ([item("N", **FROM_DC, shelf_life_days=5), item("DC")], "not_in_a_network", "shelf_life_days"),
        ([item("N", stocked=False)], "invalid_request", "components"),
        ([item("N", costs={"holding": 1})], "invalid_request", "shortage"),
    ],
)
def test_a_network_that_cannot_be_is_refused(shop, items, code, named):
    assert named in refused(ask(shop, items=items), 422, code)["detail"]


STOCK = (
    "site,sku,on_hand,source,supplier,unit_cost / N,A,10,DC,Acme,2 / S,A,10,DC,Acme,2 / W,A,10,DC,Acme,2 / "
    "DC,A,70,,Acme,2 / "
    "N,K,0,,,9 / N,B,12,,Brix,1"
)
KITS = "kit,component,qty / K,B,2"


def listed(api, stock=STOCK, route="replenishment", **request):
    return ask(api, stock, route, **WEEKLY | BACKORDERS | {"components": KITS} | request)


def test_only_purchases_reach_a_supplier_or_a_budget(shop):
    reply = ok(listed(shop))
    assert outcomes(reply)[:4] == quantities(shop, [*stores(10, 10, 10), item("DC", on_hand=70)], **BACKORDERS)
    bought, moved = (
        file_rows(listed(shop, route=f"replenishment?format={one}_lines")) for one in ("purchase", "transfer")
    )
    assert [(row["site"], row["sku"]) for row in bought] == [("DC", "A"), ("N", "B")]
    assert [(row["supply"], row["source_site"]) for row in moved] == [("transfer", "DC")] * 3 + [("assembly", None)]
    assert outcomes(ok(listed(shop, budget=sum(order["value"] for order in reply["orders"])))) == outcomes(reply)
    refused(listed(shop, route="replenishment?format=odoo"), 422, "not_in_a_network")


@pytest.mark.parametrize(
    ("old", "new", "held"),
    [
        ("W,A,10", "W,A,", {2: "stock_missing"}),
        ("DC,A,70", "DC,A,", {0: "source_held", 1: "source_held", 2: "source_held", 3: "stock_missing"}),
        ("W,A,10,DC", "W,A,10,CD", {2: "unknown_source"}),
        (" / N,K,0,,,9", "", {4: "receiver_unknown"}),
    ],
)
def test_a_doubt_holds_the_lines_that_rest_on_it(shop, old, new, held):
    found = outcomes(ok(listed(shop, STOCK.replace(old, new))))
    assert {row: one for row, one in enumerate(found) if isinstance(one, str)} == held


def test_a_held_store_still_counts_with_its_sales(shop):
    held, absent = (
        ok(listed(shop, STOCK.replace("W,A,10,DC,Acme,2 / ", one)))["items"][-3] for one in ("W,A,,DC,Acme,2 / ", "")
    )
    assert (held["quantity"] - absent["quantity"], codes(held)) == (pytest.approx(20, abs=6), ["receiver_held"])


def test_a_picked_kits_part_gets_a_rule_for_the_kits_sales_too(shop):
    kit = {"key": {"site": "N", "sku": "K"}, "components": [{"key": {"sku": "A"}, "quantity": 2}], "stocked": False}
    route = "replenishment?format=odoo&item_key=sku&location_key=site"
    (rule,) = file_rows(ask(shop, route=route, items=[kit, item("N")], **WEEKLY | BACKORDERS))
    assert rule["product_id"] == "A"
    assert 2 * 60 + 10 < float(rule["product_min_qty"]) <= float(rule["product_max_qty"]) < 2 * 60 + 50


def test_a_column_named_source_that_names_no_site_is_left_alone(shop):
    assert "transfers" not in plan(shop, "site,sku,on_hand,source / N,A,0,Import")


def test_an_edited_transfer_takes_no_stock_that_customers_have_ordered(api):
    source = item("S", on_hand=100, customer_orders=[{"date": day(2), "quantity": 70}])
    made = plan(chain(api), route="plans", items=[item("N", source={"site": "S"}, on_hand=0), source], **WEEKLY)
    line = f"/v1/plans/{made['id']}/items/0"
    ok(api.patch(line, json={"quantity": 30}))
    refused(api.patch(line, json={"quantity": 31}), 422, "source_short")


def test_transfers_are_edited_approved_and_count_once(api):
    made = ok(listed(chain(api), route="plans"))
    path = f"/v1/plans/{made['id']}"
    assert made["value"] == sum(order["value"] for order in made["orders"])
    refused(api.patch(f"{path}/items/0", json={"quantity": 70}), 422, "source_short")
    ok(api.patch(f"{path}/items/0", json={"quantity": 5}))
    approved = ok(api.post(f"{path}/approve", json={"transfers": True}))
    assert (approved["status"], approved["transfers"][0]["quantity"]) == ("partly_approved", 5)
    page = api.get(f"/console/buy?plan={made['id']}").text
    assert "DC to N" in page
    assert "Ship <b" in api.get(f"/console/buy/line?plan={made['id']}&item=N · A&row=1").text

    again = ok(api.post("/v1/models/shop/plans", json=made["terms"]))
    assert sum(outcomes(again)[:3]) == made["items"][0]["quantity"] - 5
    assert outcomes(again)[3:] == pytest.approx([made["items"][3]["quantity"], 0, made["items"][5]["quantity"]], abs=2)


@pytest.mark.parametrize("due", [{"open_orders": [{"date": day(0), "quantity": 300}]}, {"on_order": [300]}], ids=str)
def test_what_is_only_expected_today_is_not_shipped(shop, due):
    assert quantities(shop, [*stores(0, 0), item("DC", on_hand=10, **due)], **BACKORDERS) == [5, 5, 0]


@pytest.mark.parametrize(
    "link", [FROM_DC, {"components": [{"key": {"site": "DC"}, "quantity": 1}], "stocked": False}], ids=str
)
def test_a_discontinued_store_or_kit_asks_for_nothing(shop, link):
    items = [*stores(10), item("DC"), item("S", discontinued=True, **link)]
    source = plan(shop, items=items, **WEEKLY)["items"][1]
    assert (source["quantity"], codes(source)) == (pytest.approx(quantities(shop, items[:2])[1], abs=2), [])


def test_two_plans_cannot_ship_the_same_stock(api):
    paths = [f"/v1/plans/{ok(listed(one, route='plans'))['id']}" for one in (chain(api), api)]
    for path, skipped in zip(paths, ((0, 1), (2, 4)), strict=True):
        for place in skipped:
            ok(api.patch(f"{path}/items/{place}", json={"quantity": 0}))
    ok(api.post(f"{paths[0]}/approve", json={"transfers": True}))
    assert (
        "DC / A" in refused(api.post(f"{paths[1]}/approve", json={"transfers": True}), 409, "plan_overtaken")["detail"]
    )


def test_a_held_transfer_cannot_be_edited_into_a_purchase(shop):
    made = ok(listed(shop, STOCK.replace("W,A,10,DC", "W,A,10,CD"), route="plans"))
    refused(shop.patch(f"/v1/plans/{made['id']}/items/2", json={"quantity": 500}), 422, "line_not_editable")


def test_received_transfers_count_until_the_list_is_new(api):
    made = ok(listed(chain(api), route="plans"))
    for action in ("approve", "receive"):
        ok(api.post(f"/v1/plans/{made['id']}/{action}", json={}))
    assert outcomes(ok(api.post("/v1/models/shop/plans", json=made["terms"]))) == pytest.approx([0] * 6, abs=2)


@pytest.mark.parametrize(("has_come", "is_shipped"), [(False, False), (True, False), (True, True)])
def test_a_sources_order_counts_until_its_echelon_has_it(api, has_come, is_shipped):
    def planned(at_stores, at_source, **request):
        items = [*stores(at_stores, at_stores), item("DC", on_hand=at_source)]
        return ok(ask(api, route="plans", items=items, lead_time_days=3, review_days=14, **request))

    chain(api)
    made = planned(20, 0)
    bought = made["items"][2]["quantity"]
    ok(api.post(f"/v1/plans/{made['id']}/approve", json={}))
    reply = planned(8 + bought / 2 * is_shipped, bought * (has_come and not is_shipped), today=day(4))
    counted = sum(one["quantity"] for one in reply["items"][2].get("approved_orders", []))
    assert (bought > 80, counted) == (True, 0 if has_come else bought)


def test_a_kit_that_is_picked_to_be_shipped_has_no_quantity(shop):
    kit = item("DC", "K", components=[{"key": {"sku": "A"}, "quantity": 2}], stocked=False)
    for stock, shipped in ((0, 0), (30, 15)):
        found = quantities(shop, [item("N", "K", **FROM_DC), kit, item("DC", on_hand=stock)], **BACKORDERS)
        assert found[:2] == [shipped, 0]


@pytest.mark.parametrize("unmet", ["lost", "backorder"])
def test_a_part_that_sells_keeps_its_level_over_a_long_cycle(shop, unmet):
    kit = item("N", "K", components=[{"key": {"sku": "A"}, "quantity": 2}], stocked=False)
    reply = plan(shop, items=[kit, item("N")], lead_time_days=7, review_days=21, service_level=0.9, unmet_demand=unmet)
    mean = 60 * (3 if unmet == "lost" else 4)
    assert outcomes(reply)[1] == pytest.approx(mean + 1.28 * np.sqrt(mean / 60 * 100), abs=12)
    assert reply["items"][1]["stockout_probability"] == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize(("name", "is_held"), [("[K] Gift set", True), ("Hamper", False)])
def test_a_kit_that_no_item_is_gets_a_warning_or_holds_what_it_may_be(shop, name, is_held):
    reply = ok(listed(shop, "site,sku,on_hand / N,K,0 / N,B,12 / N,C,12", components=f"kit,component,qty / {name},B,2"))
    assert [one == "unknown_kit" for one in outcomes(reply)] == [is_held, is_held, False]
    assert "unknown_kit" in codes(reply)


def test_a_backtest_simulates_the_network(shop):
    items = [
        *(item(site, sku, **FROM_DC) for site in SITES for sku in "ABCDEFG"),
        *(item("DC", sku) for sku in "ABCDEFG"),
    ]
    terms = {"items": items, "lead_time": 1, "service_level": 0.9, "periods": 30}
    policies = shop.finish(shop.post("/v1/models/shop/backtest", json=terms))["result"]["policies"]
    assert policies["fractile"]["service_level"] == pytest.approx(0.9, abs=0.04)
    assert 0.5 < policies["fractile"]["stock"] / policies["safety_stock"]["stock"] < 1


@pytest.mark.parametrize("shared", [0, 0.2])
def test_a_total_is_as_wide_as_its_items_move_together(api, shared):
    chain(api, sales(range(-150, 0), shared))
    reply = ok(api.post("/v1/models/shop/forecast", json={"group_by": [], "levels": [0.1, 0.9], "periods": 2}))
    [total] = reply["groups"]
    assert total["mean"] == pytest.approx(sum(one["mean"] for one in reply["items"]))
    width = np.diff(total["by_period"][0]["quantiles"]).item()
    assert width == pytest.approx(2 * 1.28 * np.hypot(np.sqrt(480), 480 * shared), rel=0.3)


def test_groups_are_those_of_the_items_asked_for(shop):
    def forecast(**request):
        return shop.post("/v1/models/shop/forecast", json={"items": [item("N"), item("S"), item("N", "B")], **request})

    reply = ok(forecast(group_by=["sku"]))
    assert [(one["key"], one["items"]) for one in reply["groups"]] == [({"sku": "A"}, 2), ({"sku": "B"}, 1)]
    assert reply["groups"][1]["quantiles"] == reply["items"][2]["quantiles"]
    assert reply["items"] == ok(forecast())["items"]
    assert "'sku'" in refused(forecast(group_by=["skus"]), 422, "unknown_column")["detail"]
