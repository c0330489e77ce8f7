"""One supplier is chosen for each item, and open orders get advice."""

import numpy as np
import pytest

from tests.buyer import ask, day, outcomes, plan, right, said, trained
from tests.caller import codes, ok, refused


@pytest.fixture(scope="module")
def shop(shared):
    return trained(shared())


def chosen(api, *offers, on_hand=60, **request):
    offers = [{"supplier": name, **offer} for name, offer in zip("ABC", offers, strict=False)]
    return plan(api, items=[{"key": {"sku": "A1"}, "on_hand": on_hand, "offers": offers}], **request)["items"][0]


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        ({"unit_cost": 10}, {"unit_cost": 9}, "cheapest"),
        ({"unit_cost": 1, "priority": 2}, {"unit_cost": 9, "priority": 1}, "priority"),
        ({"unit_cost": 1}, {"unit_cost": 9, "priority": 5}, "priority"),
        ({"unit_cost": 9, "min_order": 5000}, {"unit_cost": 10}, "cheapest"),
        ({"unit_cost": 10}, {"unit_cost": 11, "price_breaks": [{"quantity": 60, "unit_cost": 8}]}, "cheapest"),
        ({"unit_cost": 10, "lead_time_days": 35}, {"unit_cost": 10, "lead_time_days": 3}, "cheapest"),
        ({}, {"unit_cost": 10}, "with a price"),
        ({"lead_time_days": 9}, {"lead_time_days": 3}, "no slower"),
        ({"unit_cost": 1, "lead_time_days": 300}, {"unit_cost": 10}, "only offer"),
        ({"unit_cost": 9, "currency": "GBP"}, {"unit_cost": 10}, "cheapest"),
    ],
)
def test_the_better_offer_is_chosen_and_ordered_on_its_own_terms(shop, first, second, reason):
    terms = {"holding_rate": 0.25, "exchange_rates": {"GBP": 1.2}}
    answer, alone = chosen(shop, first, second, **terms), chosen(shop, second, **terms)
    assert (answer["supplier"], answer["quantity"], answer["value"]) == ("B", alone["quantity"], alone["value"])
    assert reason in said(answer, "offer_chosen")


def test_a_faster_offer_is_named_and_wins_where_a_shortage_costs_more(shop):
    offers = {"unit_cost": 9.5, "lead_time_days": 21}, {"unit_cost": 10, "lead_time_days": 2}
    slow = chosen(shop, *offers, on_hand=10)
    assert (slow["supplier"], "'B'" in said(slow, "faster_offer")) == ("A", True)
    costs = {"service_level": None, "costs": {"shortage": 5, "holding": 0.05}}
    assert [chosen(shop, *offers, on_hand=stock, **costs)["supplier"] for stock in (10, 90)] == ["B", "A"]


def test_prices_in_two_currencies_need_a_rate(shop):
    offers = [
        {"supplier": "A", "unit_cost": 9, "currency": "USD"},
        {"supplier": "B", "unit_cost": 9, "currency": "JPY"},
    ]
    refused(ask(shop, items=[{"key": {"sku": "A1"}, "offers": offers}]), 422, "currencies_mixed")


def simulated_cost(answer, offer, demand):
    """Of a week, when the answer's levels are followed with backorders at 2 and holding at 0.05."""
    net, due, cost = np.full(len(demand), answer["order_up_to"]), [0] * (offer["lead_time_days"] // 7), 0
    for sold in demand.T:
        need = answer["order_up_to"] - net - sum(due)
        due.append(np.where(need > 0, np.maximum(need, offer["min_order"]), 0))
        net = net + due.pop(0) - sold
        cost += np.mean(offer["unit_cost"] * sold + np.maximum(0.05 * net, -2 * net))
    return cost / demand.shape[1]


def test_the_choice_is_within_a_percent_of_brute_force(shop):
    random, regrets = np.random.default_rng(0), []
    terms = {
        "service_level": None,
        "costs": {"shortage": 2, "holding": 0.05},
        "unmet_demand": "backorder",
        "on_hand": 150,
    }
    for _ in range(12):
        offers = [
            {
                "unit_cost": price,
                "lead_time_days": int(7 * random.integers(6)),
                "min_order": int(random.choice([0, 150, 600])),
            }
            for price in random.uniform(4.5, 5.5, 3)
        ]
        demand = random.poisson(20, (20, 300))
        costs = [simulated_cost(chosen(shop, offer, **terms), offer, demand) for offer in offers]
        regrets.append(costs["ABC".index(chosen(shop, *offers, **terms)["supplier"])] / min(costs) - 1)
    assert max(regrets) < 0.01


def test_rows_of_a_stock_list_that_differ_in_supplier_are_offers(shop):
    stock = (
        "sku,on_hand,supplier,unit_cost,min_order,priority / A1,45,Acme,5,, / A1,45,Brix,4,, / A2,45,Acme,5,,1 / "
        "A2,,Brix,4,,2 / A3,45,Acme,5,, / A3,20,Brix,4,, / A4,45,Acme,5,, / A4,45,Gone,1,, / A5,45,Acme,5,, / "
        "A5,45,Brix,6,0, / A5,45,Brix,3,10,"
    )
    reply = plan(shop, stock, suppliers="supplier,blocked / Acme, / Brix, / Gone,yes", holding_rate=0.25)
    ordered = [(one["key"]["sku"], one["supplier"], one["unit_cost"]) for one in reply["items"] if one["quantity"]]
    assert ordered == [("A1", "Brix", 4), ("A2", "Acme", 5), ("A4", "Acme", 5), ("A5", "Brix", 3)]
    assert (outcomes(reply)[0], outcomes(reply)[4]) == (right(shop, on_hand=45), "several_suppliers")
    assert "offer_left_out" in codes(reply["items"][6])


def test_open_orders_get_advice_ranked_by_money(shop):
    stock = "sku,on_hand,unit_cost / A1,10,5 / A2,400,1 / A3,110,1 / A4,35,1"
    book = f"sku,date,quantity / A1,{day(12)},60 / A2,{day(5)},100 / A3,{day(2)},20 / A4,{day(7)},40"
    expedite, cancel, defer = plan(shop, stock, open_orders=book)["advice"]
    assert (expedite["action"], expedite["due"], expedite["date"] in (day(3), day(4))) == ("expedite", day(12), True)
    assert expedite["at_stake"] == pytest.approx(5 * (12 * 20 / 7 - 10), rel=0.15)
    assert (cancel["action"], cancel["quantity"], cancel["at_stake"]) == ("cancel", 100, 100)
    assert (defer["action"], day(29) <= defer["date"] <= day(37)) == ("defer", True)


def test_an_order_that_a_closure_will_need_is_not_cancelled(shop):
    item = {"key": {"sku": "A1"}, "on_hand": 60, "open_orders": [{"date": day(9), "quantity": 100}]}
    terms = {"items": [item], "lead_time_days": 5, "order_days": ["mon"]}
    closed = [{"from": day(8), "to": day(37)}]
    actions = [[one["action"] for one in plan(shop, **terms, closed=own).get("advice", ())] for own in (None, closed)]
    assert ["cancel" in own for own in actions] == [True, False]


def test_an_order_that_is_a_day_late_is_not_a_whole_lead_time_away(shop):
    item = {"key": {"sku": "A1"}, "on_hand": 30, "open_orders": [{"date": day(-1), "quantity": 150}]}
    (answer,) = plan(shop, items=[item], lead_time_days=42)["items"]
    assert (answer["status"], day(4) in said(answer, "overdue_order")) == ("ok", True)


BULK = {"unit_cost": 8, "from_quantity": 5000, "priority": 1}
LOCAL = {"unit_cost": 10, "priority": 2}


@pytest.mark.parametrize(("least", "supplier"), [(5000, "B"), (90, "B"), (50, "A")])
def test_an_offer_is_passed_over_unless_the_need_reaches_its_quantity(shop, least, supplier):
    answer = chosen(shop, BULK | {"from_quantity": least}, LOCAL, on_hand=0, unmet_demand="backorder")
    assert (answer["supplier"], answer["quantity"]) == (supplier, right(shop, on_hand=0, unmet_demand="backorder"))
    assert (f"holds from {least}" in said(answer, "offer_left_out")) == (supplier == "B")


def test_of_offers_that_are_not_reached_the_smallest_is_bought_unless_it_lasts_over_a_year(shop):
    answer = chosen(shop, BULK, LOCAL | {"from_quantity": 200}, on_hand=0)
    assert (answer["supplier"], answer["quantity"], answer["held"]) == ("B", 200, None)
    answer = chosen(shop, BULK, on_hand=0)
    assert (answer["quantity"], answer["held"]["code"], answer["held_quantity"]) == (0, "minimum_too_large", 5000)
    assert chosen(shop, BULK, on_hand=500)["held"] is None


def test_a_source_does_not_buy_a_huge_minimum_for_its_price(shop):
    offers = [{"supplier": "A", "unit_cost": 8, "min_order": 5000}, {"supplier": "B", "unit_cost": 10}]
    items = [{"key": {"sku": "A1"}, "source": {"sku": "DC"}}, {"key": {"sku": "DC"}, "offers": offers}]
    source = plan(shop, items=items)["items"][1]
    alone = plan(shop, items=[items[0], items[1] | {"offers": offers[1:]}])["items"][1]
    assert (source["supplier"], source["quantity"]) == ("B", alone["quantity"])


def test_a_requests_own_items_are_held_where_it_asks_for_that(shop):
    doubt = {"code": "in_dispute", "detail": "Ask Sam."}
    items = [{"key": {"sku": code}, "on_hand": 5, "supplier": "A"} for code in ("A1", "A2", "A3", "A4")]
    items[1] |= {"lead_time_days": 300}
    items[2] |= {"held": doubt}
    items[3] |= {"supplier": "Unheard of"}
    terms = {"items": items, "suppliers": {"A": {}}}
    refused(ask(shop, **terms), 422, "unknown_supplier")
    reply = plan(shop, **terms, hold_refused=True)
    assert outcomes(reply) == [right(shop, on_hand=5), "beyond_horizon", "in_dispute", "unknown_supplier"]
    assert (reply["items"][2]["held"], reply["items"][2]["held_quantity"]) == (doubt, right(shop, "A3", on_hand=5))
    refused(ask(shop, **terms, hold_refused=True, review_days=300), 422, "beyond_horizon")


def test_an_order_that_is_entered_in_an_erp_system_counts_only_among_its_open_orders(api):
    trained(api)
    items = [{"key": {"sku": code}, "on_hand": 5, "supplier": name} for code, name in (("A1", "A"), ("A2", "B"))]
    first = plan(api, route="plans", items=items)
    path = f"/v1/plans/{first['id']}"
    assert ok(api.post(f"{path}/approve"))["unentered"] == 2
    for _ in range(2):
        entered = ok(api.post(f"{path}/enter", json={"orders": {"A": "P001"}}))
        assert (entered["unentered"], entered["revision"], entered["orders"][0]["entered_as"]) == (1, 2, "P001")
    assert outcomes(plan(api, route="plans", items=items)) == [first["items"][0]["quantity"], 0]
    refused(api.post(f"{path}/enter", json={"orders": {"C": "P002"}}), 422, "unknown_supplier")
    refused(api.post(f"{path}/enter", json={"transfers": "T1"}), 422, "invalid_request")
