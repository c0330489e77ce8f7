"""What the rows of a stock list mean: bins of one item, scenarios, zeros, units of time and rows that are absent."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.api.test_series import learn
from tests.api.test_stock_lists import table
from tests.caller import FEATURES, codes, ok, refused

MEANS = {f"Käse-{number:02}": 12 + 9 * number for number in range(14)}
BRIE, FETA = "Käse-05", "Käse-09"
TERMS = {
    "replenishment": {"service_level": 0.9, "lead_time": 1, "unmet_demand": "backorder"},
    "order": {"costs": {"underage": 4, "overage": 1}, "periods": 2},
    "risk": {"costs": {"underage": 4, "overage": 1}},
    "forecast": {},
}


@pytest.fixture(scope="module")
def dairy(shared):
    """Its two greatest sellers have ended: one has stopped, and one has a successor."""
    random = np.random.default_rng(3)
    lives = [(name, mean, 50) for name, mean in MEANS.items()] + [("Ende", 900, 30), ("Alt", 800, 2)]
    rows = [
        {"Artikel": name, "week": date(2023, 1, 2) + timedelta(weeks=week), "units": random.poisson(mean)}
        for name, mean, weeks in lives
        for week in range(weeks)
    ]
    api = shared()
    successors = [{"old": {"Artikel": "Alt"}, "new": {"Artikel": BRIE}}]
    learn(api, pl.DataFrame(rows), keys=["Artikel"], successors=successors)
    return api


def listed(api, lines, route="replenishment", query="", **request):
    content = lines.replace("/", "\n").replace("BRIE", BRIE).replace("FETA", FETA)
    ok(api.put("/v1/datasets/bestand", content=content))
    return api.post(f"/v1/models/shop/{route}{query}", json={"dataset": "bestand", **TERMS[route], **request})


def sent(api, *items, route="replenishment", **request):
    items = [{"key": {"Artikel": BRIE}, **item} for item in items]
    return ok(api.post(f"/v1/models/shop/{route}", json={"items": items, **TERMS[route], **request}))


def quantities(reply):
    return [answer["quantity"] for answer in reply["items"]]


def said(reply, code):
    [detail] = [warning["detail"] for warning in reply["warnings"] if warning["code"] == code]
    return detail


@pytest.mark.parametrize(
    ("lines", "item"),
    [
        ("Artikel,Fach,on_hand/BRIE,a,20/BRIE,b,20/BRIE,c,20", {"on_hand": 60}),
        ("Artikel,on_hand/BRIE,20/BRIE,21", {"on_hand": 41}),
        ("Artikel,Fach,on_hand/BRIE,a,-15/BRIE,b,0/BRIE,c,70.5", {"on_hand": 55.5}),
        ("Artikel,Fach/BRIE,a/BRIE,b", {}),
        ("Artikel,on_hand,on_order,on_order_2/BRIE,5,10,/BRIE,6,3,8", {"on_hand": 11, "on_order": [13, 8]}),
        ("Artikel,Fach,on_hand,lead_time/BRIE,a,9,3/BRIE,b,9,", {"on_hand": 18, "lead_time": 3}),
        ("Artikel,on_hand,lead_time/BRIE,9,/BRIE,4,1", {"on_hand": 13}),
        ("Artikel,on_hand,pack_size/BRIE,9,0/BRIE,4,25", {"on_hand": 13, "pack_size": 25}),
        ("Artikel,on_hand,fill_rate/BRIE,9,0.99/BRIE,4,", {"on_hand": 13, "fill_rate": 0.99}),
        ("Artikel,Charge,on_hand,unit_cost/BRIE,L1,9,2.1/BRIE,L2,4,2.3", {"on_hand": 13, "unit_cost": 2.1}),
        ("id,Artikel,Fach,on_hand/71,BRIE,a,9/72,BRIE,b,4", {"id": 71, "on_hand": 13}),
    ],
)
def test_the_bins_of_an_item_get_the_order_of_their_sum_once(dairy, lines, item):
    reply = ok(listed(dairy, lines))
    first, *others = reply["items"]
    [expected] = sent(dairy, item)["items"]
    assert expected["quantity"] > 0
    assert first | {"warnings": []} == expected
    assert (codes(first), "rows_combined" in codes(reply)) == (["stock_summed"], True)
    assert len(others) == lines.count("/") - 1
    for other in others:
        assert (other["quantity"], other["order_up_to"]) == (0, first["order_up_to"])
        assert "row 2" in said(other, "counted_on_other_row")


@pytest.mark.parametrize("route", ["replenishment", "order"])
def test_scattered_bins_spend_a_budget_and_add_up_as_their_items_do(dairy, route):
    random = np.random.default_rng(0)
    bins = pl.DataFrame({"Artikel": random.choice(list(MEANS), 200), "on_hand": random.integers(-1, 4, 200)})
    totals = bins.group_by("Artikel", maintain_order=True).sum()
    request = {"route": route, "budget": 1500, "unit_cost": 2}
    reply = ok(listed(dairy, bins.with_row_index("bac").write_csv(), **request))
    whole = ok(listed(dairy, totals.write_csv(), **request))
    assert [answer["key"]["Artikel"] for answer in reply["items"]] == bins["Artikel"].to_list()
    assert pl.Series(quantities(reply)).filter(bins["Artikel"].is_first_distinct()).to_list() == quantities(whole)
    assert 700 < sum(quantities(reply)) == sum(quantities(whole)) <= 750
    for figure in ("shortage", "leftover"):
        assert len({sum(answer["expected"][figure] for answer in one["items"]) for one in (reply, whole)}) == 1


def test_stock_on_the_request_counts_once_and_only_where_no_bin_has_any(dairy):
    reply = ok(listed(dairy, "Artikel,Fach,on_hand/BRIE,a,/BRIE,b,/FETA,a,5/FETA,b,", on_hand=30))
    brie, feta = quantities(sent(dairy, {"on_hand": 30}, {"key": {"Artikel": FETA}, "on_hand": 5}))
    assert quantities(reply) == [brie, 0, feta, 0]


def test_an_audit_sees_the_whole_position_and_a_forecast_is_left_alone(dairy):
    lines = "Artikel,Fach,on_hand,quantity/BRIE,a,30,25/BRIE,b,-4,"
    [expected] = sent(dairy, {"on_hand": 26, "quantities": [25]}, route="risk")["items"]
    assert [one["candidates"] for one in ok(listed(dairy, lines, "risk"))["items"]] == [expected["candidates"]] * 2
    forecast = ok(listed(dairy, lines, "forecast"))
    assert (forecast["items"][0], codes(forecast)) == (forecast["items"][1], ["columns_unused"])


def test_csv_has_every_row_and_an_import_file_one_rule_for_each_item(dairy):
    bins = "Artikel,Palette,on_hand,pack_size/BRIE,p1,5,/BRIE,p2,5,6/FETA,p3,1,4/BRIE,p4,5,"
    items = "Artikel,on_hand,pack_size/BRIE,15,6/FETA,1,4"
    rows = table(listed(dairy, bins, query="?format=csv", columns={"id": "Palette"}))
    brie, feta = quantities(ok(listed(dairy, items)))
    assert [(row["id"], int(row["quantity"])) for row in rows] == [("p1", brie), ("p2", 0), ("p3", feta), ("p4", 0)]
    for system in ("odoo", "erpnext", "business_central"):
        query = f"?format={system}&location=Nord"
        assert table(listed(dairy, bins, query=query)) == table(listed(dairy, items, query=query))
    scenarios = listed(dairy, "Artikel,lead_time/FETA,1/BRIE,1/BRIE,2", query="?format=odoo")
    assert "rows 2 and 3" in refused(scenarios, 422, "rules_repeat")["detail"]


@pytest.mark.parametrize(
    ("lines", "items", "differing"),
    [
        ("Artikel,Fach,lead_time/BRIE,a,1/BRIE,b,2", [{}, {"lead_time": 2}], "lead_time"),
        ("Artikel,Fall,lead_time/BRIE,heute,/BRIE,spät,2", [{}, {"lead_time": 2}], "lead_time"),
        ("Artikel,Fall,fill_rate/BRIE,heute,/BRIE,neu,0.8", [{}, {"fill_rate": 0.8}], "fill_rate"),
        ("Artikel,pack_size/BRIE,50/BRIE,", [{"pack_size": 50}, {}], "pack_size"),
        ("id,Artikel,on_hand/wenig,BRIE,5/viel,BRIE,60", [{"on_hand": 5}, {"on_hand": 60}], "id"),
        (
            "Artikel,Fall,service_level,fill_rate/BRIE,a,0.7,/BRIE,b,,0.8",
            [{"service_level": 0.7}, {"fill_rate": 0.8}],
            "fill_rate",
        ),
    ],
)
def test_scenarios_are_answered_apart_with_a_warning(dairy, lines, items, differing):
    reply = ok(listed(dairy, lines))
    assert quantities(reply) == quantities(sent(dairy, *items))
    assert repr(differing) in said(reply, "repeats_answered_apart")
    assert [codes(answer) for answer in reply["items"]] == [["repeated_item"]] * 2


def test_each_scenario_sums_its_own_bins(dairy):
    reply = ok(listed(dairy, "Artikel,Fach,on_hand,lead_time/BRIE,a,5,1/BRIE,a,5,2/BRIE,b,7,1/BRIE,b,7,2"))
    assert quantities(reply) == [*quantities(sent(dairy, {"on_hand": 12}, {"on_hand": 12, "lead_time": 2})), 0, 0]


def test_a_key_that_a_request_repeats_keeps_its_answers_and_is_warned_of(dairy):
    items = [{"on_hand": 5}, {"key": {"Artikel": FETA}}, {"key": {"Artikel": f" {BRIE}"}, "on_hand": 50}]
    reply = sent(dairy, *items)
    assert reply["items"] == [sent(dairy, item)["items"][0] for item in items]
    assert f": {BRIE!r}." in said(reply, "repeats_answered_apart")


@pytest.mark.parametrize(
    ("column", "code"),
    [
        ("Entrepôt", "locations_combined"),
        ("Lagerort", "locations_combined"),
        ("warehouse_code", "locations_combined"),
        ("Stock UOM", "units_combined"),
        ("Lagerplatz", None),
        ("Composite", None),
    ],
)
def test_a_sum_over_locations_or_units_is_pointed_out(dairy, column, code):
    reply = ok(listed(dairy, f"Artikel,{column},Site,on_hand/BRIE,a,x,5/BRIE,b,x,7/FETA,a,y,1"))
    assert {"locations_combined", "units_combined"} & set(codes(reply)) == {code} - {None}
    assert f"{column!r}" in said(reply, code or "rows_combined")


def test_what_may_be_counted_twice_is_pointed_out(dairy):
    assert "copies" in said(ok(listed(dairy, "Artikel,Fach,on_hand/BRIE,a,5/BRIE,a,5")), "rows_combined")
    reply = ok(listed(dairy, "Artikel,Fach,on_hand,on_order/BRIE,a,5,40/BRIE,b,5,40"))
    assert "copies" not in said(reply, "rows_combined")
    assert "same `on_order`" in said(reply["items"][0], "stock_summed")


@pytest.mark.parametrize(
    ("lines", "code", "row", "column"),
    [
        ("Artikel,on_hand/FETA,1/BRIE,2/BRIE,viel", "invalid_cell", 4, "on_hand"),
        ("Artikel,on_order/FETA,1/BRIE,9/BRIE,-2", "invalid_cell", 4, "on_order"),
        ("Artikel,on_hand,min_order/FETA,1,/BRIE,1,/BRIE,2,-6", "invalid_cell", 4, "min_order"),
        ("Artikel,on_hand,lead_time/BRIE,1,1/BRIE,2,/FETA,3,30", "beyond_horizon", 4, "lead_time"),
        ("Artikel,on_hand/BRIE,1/BRIE,2/,3/,4", "no_code", 5, "Artikel"),
    ],
)
def test_a_mistake_among_bins_is_named_by_its_own_row(dairy, lines, code, row, column):
    first, *_, last = ok(listed(dairy, lines))["items"]
    assert (first["held"], last["held"]["code"]) == (None, code)
    assert last["held"]["detail"].startswith(f"Row {row} of the stock list")
    assert column in last["held"]["detail"]


def test_a_decision_that_holds_nothing_is_refused_for_one_mistake(dairy):
    lines = "Artikel,on_hand,quantity/FETA,1,5/BRIE,2,5/BRIE,viel,5"
    [error] = refused(listed(dairy, lines, "risk"), 422, "invalid_cell")["errors"]
    assert (error["row"], error["sheet_row"], error["column"]) == (3, 4, "on_hand")


def test_rows_of_a_table_model_are_one_item_only_if_they_share_an_id(shop):
    def order(lines, **request):
        ok(shop.put("/v1/datasets/estante", content="\n".join(["Código,store,temperature,promo,on_hand", *lines])))
        return ok(shop.post("/v1/models/shop/order", json={"dataset": "estante", "service_level": 0.9, **request}))

    lines = ["p,b,20,true,10", "q,b,20,true,10", "p,b,20,true,25", "p,a,20,true,0"]
    ten, more, both = (shop.order(FEATURES, service_level=0.9, on_hand=stock)["quantity"] for stock in (10, 25, 35))
    apart, by_id = order(lines), order(lines, columns={"id": "Código"})
    assert quantities(apart)[:3] == [ten, ten, more]
    assert '"id"' in said(apart, "repeats_answered_apart")
    assert (quantities(by_id), codes(by_id)) == ([both, ten, 0, quantities(apart)[3]], ["rows_combined"])


@pytest.mark.parametrize("request_pack", [None, 50])
def test_a_pack_size_of_zero_is_as_if_empty(dairy, request_pack):
    [expected] = quantities(sent(dairy, {}, pack_size=request_pack))
    assert quantities(sent(dairy, {"pack_size": 0}, pack_size=request_pack)) == [expected]
    for zero in ("0", "0.00"):
        assert quantities(ok(listed(dairy, f"Artikel,pack_size/BRIE,{zero}", pack_size=request_pack))) == [expected]


@pytest.mark.parametrize(
    ("term", "request_terms"), [("max_order", {}), ("lead_time", {}), ("unit_cost", {"budget": 90, "unit_cost": 3})]
)
def test_a_zero_that_may_mean_not_set_is_obeyed_with_a_warning_whose_remedy_works(dairy, term, request_terms):
    lines = f"Artikel,{term}/BRIE,0.0"
    reply = ok(listed(dairy, lines, **request_terms))
    mended = ok(listed(dairy, lines, zero_as_empty=[term], **request_terms))
    assert f'"zero_as_empty": ["{term}"]' in said(reply, "zero_taken_literally")
    assert quantities(sent(dairy, {term: 0}, **request_terms)) == quantities(reply) != quantities(mended)
    assert quantities(mended) == quantities(sent(dairy, {}, **request_terms))
    assert "zero_taken_literally" not in codes(mended)


def test_a_zero_that_cannot_be_a_value_is_refused_with_the_remedy(dairy):
    lines = "Artikel,service_level/BRIE,0"
    assert "zero_as_empty" in refused(listed(dairy, lines), 422, "invalid_cell")["detail"]
    ok(listed(dairy, lines, zero_as_empty=["service_level"]))
    refused(listed(dairy, lines, zero_as_empty=["service"]), 422, "unknown_column")
    crossed = listed(dairy, "Artikel,min_order,max_order/BRIE,5,0")
    assert "no limit" in refused(crossed, 422, "limits_cross")["detail"]


def test_active_series_that_the_list_lacks_are_counted_and_the_best_sellers_named(dairy):
    detail = said(ok(listed(dairy, "Artikel/BRIE/Käse-12/Neu")), "series_not_listed")
    assert ": 12." in detail
    assert "'Käse-13', 'Käse-11', 'Käse-10'" in detail
    assert not any(name in detail for name in ("Ende", "Alt", "Käse-12", "Käse-00"))
    assert codes(ok(listed(dairy, "/".join(["Artikel", *MEANS])))) == []


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"lead_time": 21}, ["count weeks", "21 days, give `lead_time_days`", "horizon` of 22"]),
        ({"lead_time": {"1": 0.5, "4": 0.5}, "review_period": 2}, ["4 days, give `lead_time_days`", "horizon` of 6"]),
        ({"review_period": 14}, ["14 days, give `review_days`", "horizon` of 15"]),
    ],
)
def test_a_lead_time_beyond_the_horizon_is_told_its_unit(dairy, terms, words):
    detail = refused(listed(dairy, "Artikel/BRIE", **terms), 422, "beyond_horizon")["detail"]
    assert all(word in detail for word in words), detail


@pytest.mark.parametrize(
    ("column", "warned"), [("Lieferzeit (Tage)", True), ("LeadTimeDays", True), ("Montage", False), ("Wochen", False)]
)
def test_a_lead_time_in_days_that_fits_the_horizon_is_noticed_by_its_name(dairy, column, warned):
    reply = ok(listed(dairy, f"Artikel,{column}/BRIE,3", columns={"lead_time": column}))
    assert ("days_read_as_periods" in codes(reply)) == warned


def test_a_price_is_chosen_once_for_an_item_in_several_lots(api):
    random = np.random.default_rng(1)
    price = random.uniform(2, 6, 500).round(2)
    history = pl.DataFrame({"prix": price, "units": random.poisson(900 / price**2)})
    api.learn(history, price="prix", learner={"kind": "glr"})
    ok(api.put("/v1/datasets/lots", content="id,lot,on_hand\ntarte,1,12\ntarte,2,-2\n"))
    first, second = ok(api.post("/v1/models/shop/price", json={"dataset": "lots", "unit_cost": 2}))["items"]
    [expected] = ok(api.post("/v1/models/shop/price", json={"items": [{"on_hand": 10}], "unit_cost": 2}))["items"]
    assert (first["quantity"], first["expected_profit"]) == (expected["quantity"], expected["expected_profit"])
    assert (second["price"], second["quantity"], second["expected_profit"]) == (expected["price"], 0, 0)
