"""A buyer's stock list, order books and suppliers give the right order, or hold its line. Nothing else is affected."""

import io
import json

import openpyxl
import pytest

from tests.buyer import CODES, TERMS, ask, day, file_rows, outcomes, plan, right, said, trained
from tests.caller import codes, ok, refused

TWO = "sku,on_hand / A1,45 / A2,45"
DUE = day(7)


@pytest.fixture(scope="module")
def shop(shared):
    return trained(shared())


@pytest.fixture(scope="module")
def a2(shop):
    return right(shop, "A2", on_hand=45)


@pytest.mark.parametrize(
    "book",
    [
        f"po,sku,date,quantity,received / P1,A1,{DUE},100,90",
        f"sku,date,Quantity,Outstanding Quantity / A1,{DUE},100,10",
        f"sku,Expected Receipt Date,Qty. to Receive / A1,{DUE},10",
        f"sku,date,quantity,Quantity Received,Qty Cancelled / A1,{DUE},100,70,20 / A1,,5,8,",
        f"sku,date,quantity,received,remaining / A1,{DUE},10,, / A1,{DUE},5,8,-3",
        f"po,sku,date,quantity,status / P1,A1,{DUE},100,Cancelled / P2,A1,{DUE},10,Open / P3,A1,,x,Closed",
        f"sku,date,quantity,Status,Receipt Status / A1,{DUE},100,Purchase Order,Fully Received / A1,{DUE},10,Locked,",
        f"sku,date,quantity,received / A1,{DUE},100,{day(-2)} / A1,{DUE},10,",
        f"sku,date,quantity,Delivery completed / A1,{DUE},100,X / A1,{DUE},10,",
        f"sku,date,quantity,closed / A1,{DUE},100,1 / A1,{DUE},10,0",
        "sku;Liefertermin;Bestellmenge;Gelieferte Menge;Status / A1;08.06.2026;1.000;990,0;Teilweise geliefert",
        f"sku,date,Qté commandée,Qté reçue,Statut / A1,{DUE},30,20,En cours / A1,{DUE},50,0,Annulée",
        f"sku,Fecha de entrega,Cantidad,Cantidad pendiente / A1,{DUE},30,10",
        f"sku,date,quantity,Stato / A1,{DUE},30,Evaso / A1,{DUE},10,Da ricevere",
        f"Date,sku,Quantity,Expected Receipt Date / {day(-9)},A1,30,{day(50)} / {day(-9)},A1,10,{DUE}",
        f"Order,Status,sku,Quantity,date / P1,Cancelled,A2,5,{DUE} / ,,A1,30,{DUE} / P2,Confirmed,A1,10,{DUE}",
        f"sku,date,Quantity,Qty. to Receive,Quantity Received / A1,{DUE},30,0,20",
        f"sku,date,Q.tà ordinata,Still to be delivered (value),Still to be delivered (qty) / A1,{DUE},30,25,10",
        f"sku,date,Aantal,Reeds ontvangen / A1,{DUE},30,20",
        f"sku,date,Quantidade,Situação / A1,{DUE},30,Cancelado / A1,{DUE},10,Não entregue",
        f"sku,date,quantity,status / a1,{DUE},4,Z / A 1,{DUE},4,Z / A1,{DUE},2,Z",
    ],
)
def test_only_what_is_still_to_come_counts(shop, a2, book):
    reply = plan(shop, TWO, open_orders=book)
    assert outcomes(reply) == [right(shop, on_hand=45, open_orders=[{"date": DUE, "quantity": 10}]), a2]
    assert codes(reply).count("columns_recognised") == 1


@pytest.mark.parametrize(
    ("header", "columns", "quantity"),
    [
        ("quantity,received,Left", {"open_orders.received": None}, 30),
        ("quantity,received,Left", {"open_orders.quantity": "Left"}, 10),
        ("Booked,received,Open Qty", {"open_orders.quantity": "Open Qty"}, 10),
        ("Booked,Came,Left", {"open_orders.quantity": "Booked", "open_orders.received": "Came"}, 10),
    ],
)
def test_columns_overrule_the_usual_names_and_nothing_is_taken_off_twice(shop, header, columns, quantity):
    reply = plan(shop, TWO, open_orders=f"sku,date,{header} / A1,{DUE},30,20,10", columns=columns)
    assert outcomes(reply)[0] == right(shop, on_hand=45, open_orders=[{"date": DUE, "quantity": quantity}])


def test_what_has_been_shipped_is_no_demand_but_is_still_to_arrive(shop):
    book = f"sku,date,quantity,status / A1,{DUE},300,Shipped"
    assert outcomes(plan(shop, TWO, customer_orders=book)) == outcomes(plan(shop, TWO))
    assert outcomes(plan(shop, TWO, open_orders=book))[0] == 0


@pytest.mark.parametrize(
    ("row", "code", "words"),
    [
        (f"P,A1,{DUE},-3,", "invalid_cell", "'quantity' has '-3'"),
        (f"P,A1,{DUE},,", "invalid_cell", "'quantity' is empty"),
        ("P,A1,,20,", "invalid_cell", "'date' is empty"),
        ("P,A1,TBD,20,", "invalid_cell", "'TBD', which is not a date"),
        ("P,A1,2062-06-08,20,", "order_unclear", "far from today"),
        (f"P,A1,{DUE},20,Draft", "order_unclear", "may never be placed"),
        (f"P,A1,{DUE},20,Partially received", "order_unclear", "how much"),
        (f"P,A1,{DUE},20,Q7", "status_unknown", "'Q7'"),
        (f"P,[A1] Desk,{DUE},20,", "ambiguous_code", "may be for 'A1'"),
    ],
)
def test_a_bad_order_line_holds_its_item_alone(shop, row, code, words):
    others = " / ".join(f"P{number},A2,{DUE},1,Open" for number in range(4))
    reply = plan(shop, TWO, open_orders=f"Purchases /  / po,sku,date,quantity,status / {others} / ,,,, / {row}")
    assert outcomes(reply) == [code, right(shop, "A2", on_hand=45, open_orders=[{"date": DUE, "quantity": 4}])]
    assert reply["items"][0]["held"]["detail"].startswith("Row 9 of the open orders")
    assert words in said(reply, "lines_held")


@pytest.mark.parametrize(
    ("header", "doubtful", "clear"),
    [
        ("Received,Balance", "20,25.00", "30,0"),
        ("% Received,Note", "50,", "0,"),
        ("Document Type,Note", "Return Order,", "Order,"),
    ],
)
def test_a_line_that_may_not_mean_its_quantity_is_not_believed(shop, header, doubtful, clear):
    book = f"sku,date,Quantity,{header} / A1,{DUE},30,{doubtful} / A2,{DUE},30,{clear}"
    first, second = outcomes(plan(shop, TWO, open_orders=book))
    assert (first, isinstance(second, int)) == ("order_unclear", True)


@pytest.mark.parametrize("row", ["A1,Nut, 10,45,2,", "A1,Nut,45", "A1,Nut,45,2,x,y"])
def test_a_row_with_more_or_fewer_cells_costs_its_line(shop, a2, row):
    stock = f"sku,name,on_hand,unit_cost,note / {row} / A2,Bolt,45,2, / A3,Pin,999,2, / "
    assert outcomes(plan(shop, stock)) == ["invalid_cell", a2, 0]


def test_an_empty_status_below_a_closed_one_is_not_guessed(shop, a2):
    book = f"po,sku,date,quantity,status / P1,A2,{DUE},5,Cancelled / P1,A1,{DUE},30,"
    assert outcomes(plan(shop, TWO, open_orders=book)) == ["status_unknown", a2]


def test_a_list_that_may_have_lost_rows_is_refused(shop):
    for content in (
        'sku,name,on_hand\nA1,"Pipe,45\nA2,Nut,45\nA3,Tube 2",70\n',
        "sku,name,on_hand\nA1,a,4\nA2,b,4\nA3,c",
    ):
        refused(shop.put("/v1/datasets/cut", content=content), 422, "unreadable_file")


def test_a_bad_order_line_holds_one_of_a_requests_own_items_too(shop):
    items = [{"key": {"sku": "A1"}}, {"key": {"sku": "New"}}]
    reply = plan(shop, items=items, open_orders=f"sku,date,quantity / A1,,5 / A2,,5 / new,{DUE},500 / A3,{DUE},1")
    assert (outcomes(reply), "Row 3 of the open orders" in said(reply, "rows_left_out")) == (["invalid_cell", 0], True)


def test_yesterdays_orders_end_with_an_empty_book(shop):
    for empty in ("sku,date,quantity", "[]"):
        assert outcomes(plan(shop, TWO, open_orders=f"sku,date,quantity / A1,{DUE},500"))[0] == 0
        assert outcomes(plan(shop, TWO, open_orders=empty, receipts=empty)) == outcomes(plan(shop, TWO))


@pytest.mark.parametrize(
    ("stock", "on_hand"),
    [
        ("sku,on_hand,reserved / A1,100,90", 10),
        ("sku,Lagerbestand,Reserviert,Gesperrt,In Qualitätsprüfung / A1,100,20,30,5", 45),
        ("sku,Actual Qty,Reserved Qty,Reserved for Production,Projected Qty / A1,100,50,5,999", 45),
        ("sku,Available,Committed,Unavailable / A1,45,20,30", 45),
        ("sku,Unrestricted,Blocked / A1,45,30", 45),
        ("sku,In stock?,Quantity / A1,yes,45", 45),
        ("sku,lot,status,on_hand / A1,L1,Available,45 / A1,L2,Quarantine,100 / A1,L3,Reserved,9", 45),
        ("sku,Lote,Bloqueado,Existencias / A1,L1,sí,100", 0),
        (f"sku,Péremption,on_hand / A1,{day(-1)},100 / A1,{day(90)},20 / A1,,20 / A1,1900-01-01,5", 45),
        (f"sku,Péremption,on_hand / A1,{day(0)},100 / A1,,42", 45),
        ("sku,bin,on_hand / a1,x,20 / A1 ,y,20 / A 1,z,5", 45),
        ("sku;on_hand / A1;000045", 45),
        ("sku,Stock (EUR),Stock (pcs) / A1,450,45", 45),
        ("sku,Quantity,Balance / A1,45,112.50", 45),
        ("sku,Quantity On Hand,Free To Use Quantity / A1,55,45", 45),
        ("sku,Location,On Hand / A1,WH/Stock,45 / A1,Virtual Locations/Scrap,30", 45),
        ("sku,Location,Committed,On hand / A1,Shop,5,50 / A1,Depot,not stocked,not stocked", 45),
        ("sku,lot,Expiry,on_hand / A1,L1,05/2026,100 / A1,L2,07/2026,45", 45),
        ("sku,status,on_hand / A1,Core range,45", 45),
    ],
)
def test_only_stock_that_can_be_sold_counts(shop, stock, on_hand):
    first, *others = outcomes(plan(shop, stock))
    assert (first, any(others)) == (right(shop, on_hand=on_hand), False)


def test_a_lot_that_expires_in_a_month_lasts_to_its_end(shop):
    by_month, by_day = (plan(shop, f"sku,Expiry,on_hand / A1,{end},500", today=day(3)) for end in ("06/2026", day(0)))
    assert (by_month["items"][0]["status"], by_day["items"][0]["status"]) == ("excess", "short")


@pytest.mark.parametrize("unmet_demand", ["lost", "backorder"])
@pytest.mark.parametrize("stock", ["sku,on_hand,reserved / A1,100,90", "sku,Free stock,Allocated / A1,10,90"])
def test_reserved_stock_and_its_customer_orders_count_once(shop, stock, unmet_demand):
    for booked in (90, 60):
        reply = plan(
            shop, stock, customer_orders=f"sku,date,quantity / A1,{day(2)},{booked}", unmet_demand=unmet_demand
        )
        orders = [{"date": day(2), "quantity": booked}]
        assert outcomes(reply) == [right(shop, on_hand=10 + booked, customer_orders=orders, unmet_demand=unmet_demand)]


@pytest.mark.parametrize(
    "cells", ["discontinued / true / false", "Auslauf / X / ", "Status / Phase-out / Active", "Active / 0 / 1"]
)
def test_what_is_discontinued_is_not_bought_even_to_fill_a_minimum(shop, cells):
    name, yes, no = cells.split(" / ")
    stock = f"sku,on_hand,{name} / A1,5,{yes} / A2,45,{no}"
    terms = {"supplier": "Acme", "unit_cost": 2, "suppliers": {"Acme": {"min_value": 80}}}
    reply = plan(shop, stock, **terms)
    assert (outcomes(reply), reply["items"][0]["status"]) == ([0, 40], "ok")
    assert file_rows(ask(shop, stock, route="replenishment?format=odoo"))[0]["product_max_qty"] == "0"


@pytest.mark.parametrize(
    ("rows", "code", "words"),
    [
        ("OLD1,30,Acme,2,,", "no_history", "no sales"),
        ("A-1,30,Acme,2,,", "no_history", "If it is 'A1'"),
        ("7.1,30,Acme,2,,", "ambiguous_code", "'7.10', '7.100'"),
        ("101,30,Acme,2,, / 00101,5,Acme,2,,", "ambiguous_code", "one item or several"),
        (",135,,,,", "no_code", "'sku' is empty"),
        ("A1,,Acme,2,,", "stock_missing", "'on_hand' is empty"),
        ("A1,20,Acme,2,, / A1,n/a,Acme,2,,", "stock_missing", "Row 4"),
        ("A1,not stocked,Acme,2,,", "invalid_cell", "'not stocked', which is not a number"),
        ("A1,45,Acme,POA,,", "invalid_cell", "'POA'"),
        ("A1,45,Acme,#REF!,,", "invalid_cell", "'#REF!'"),
        ("A1,45,Acme,2,-6,", "invalid_cell", "is below 0"),
        ("A1,45,Acne,2,,", "unknown_supplier", "Did you mean 'Acme'"),
        ("A1,45,Slow,2,,", "beyond_horizon", "90 days"),
        ("A1,45,Vague,2,,", "invalid_cell", "Row 5 of the suppliers, for 'Vague'"),
        ("A1,45,Gone,2,,", "supplier_blocked", "'Blocked' has 'All'"),
        ("A1,45,,2,,", "no_supplier", "no lead time"),
        ("A1,10,Acme,2,, / A1,15,Bolt,2.4,,", "several_suppliers", "'Acme', 'Bolt'"),
        ("A1,10,Acme,2,, / A1,10,Acme,2,,", "stock_repeated", "Rows 3 and 4"),
        ("A1,10,Acme,2,6, / A1,15,Acme,2,12,", "rows_differ", "'pack_size'"),
        ("A1,45,Acme,2,,yes", "item_blocked", "from purchase"),
    ],
)
def test_a_line_that_cannot_be_trusted_is_held_and_is_in_no_file(shop, a2, rows, code, words):
    stock = f"sku,on_hand,supplier,unit_cost,pack_size,blocked / A2,45,Acme,2.5,,no / {rows}"
    suppliers = "Vendor,lead_time_days,Blocked / Acme,14, / Bolt,7, / Slow,90, / Vague,soon, / Gone,7,All"
    reply = plan(shop, stock, suppliers=suppliers)
    assert outcomes(reply) == [a2, *[code] * (rows.count(" / ") + 1)]
    assert words in reply["items"][1]["held"]["detail"]
    assert sum(order["value"] for order in reply["orders"]) == 2.5 * a2
    for name, column in (("purchase_lines", "sku"), ("odoo", "product_id")):
        response = ask(shop, stock, suppliers=suppliers, route=f"replenishment?format={name}")
        assert [row[column] for row in file_rows(response)] == ["A2"]
        assert "lines_held=1" in response.headers["X-Warnings"]
        assert "Lines that are held" in json.loads(response.headers["X-Notes"])["lines_held"]
    table = file_rows(ask(shop, stock, suppliers=suppliers, route="replenishment?format=csv"))
    assert [row["held.code"] for row in table[:2]] == [None, code]


def test_a_held_line_keeps_its_figures_and_takes_nothing_from_a_budget_or_a_minimum(shop):
    terms = {"supplier": "Acme", "unit_cost": 2, "budget": 90, "suppliers": {"Acme": {"min_value": 80}}}
    reply = plan(shop, "sku,on_hand / A1, / A2,45", **terms)
    alone = plan(shop, items=[{"key": {"sku": "A1"}}])["items"][0]
    held = reply["items"][0]
    assert outcomes(reply) == ["stock_missing", 40]
    assert (held["held_quantity"], held["held_value"], held["value"]) == (alone["quantity"], 2 * alone["quantity"], 0)
    assert (held["order_up_to"], held["stockout_probability"]) == (alone["order_up_to"], 1)
    assert f"{held['held_value']:.2f}" in said(reply, "lines_held")


def test_a_list_with_no_stock_at_all_makes_no_purchase(shop):
    assert outcomes(plan(shop, "sku,supplier / A1,Acme")) == ["stock_missing"]
    assert outcomes(plan(shop, "sku,Stock at depot / A1,45")) == ["stock_missing"]
    assert outcomes(plan(shop, "sku,supplier / A1,Acme", on_hand=0)) == [right(shop)]
    assert len(file_rows(ask(shop, "sku,supplier / A1,Acme", route="replenishment?format=odoo"))) == 1


def test_a_lot_with_no_code_holds_the_item_above_and_a_gift_card_does_not(shop, a2):
    stock = "sku,title,bin,on_hand / A1,Mug,x,20 / ,,y,25 / A2,Cup,x,45 / ,Gift card,x,3"
    assert outcomes(plan(shop, stock)) == ["stock_unclear", "no_code", a2, "no_code"]


@pytest.mark.parametrize(
    ("lists", "code"),
    [
        ({"dataset": "sku,on_hand / A1,a / A2,b / A3,c / A4,1"}, "invalid_cell"),
        ({"dataset": "sku,on_hand / A1, / A2, / A3, / A4,1"}, "stock_missing"),
        (
            {"dataset": "sku,on_hand,supplier / A1,1,X / A2,1,Y / A3,1,Z / A4,1,W", "suppliers": "supplier / W"},
            "unknown_supplier",
        ),
        ({"open_orders": f"sku,date,quantity / A1,{DUE},-1 / A2,{DUE},-2 / A3,{DUE},-3 / A4,{DUE},4"}, "invalid_cell"),
        ({"open_orders": "sku,date,quantity" + "".join(f" / X{n},{DUE},1" for n in range(5))}, "unknown_item"),
        ({"suppliers": "supplier,lead_time_days / A,2 wk / B,3 wk / C,1 wk"}, "invalid_cell"),
    ],
)
def test_a_file_whose_rows_are_mostly_bad_is_refused(shop, lists, code):
    [error] = refused(ask(shop, **{"dataset": TWO} | lists), 422, code)["errors"]
    assert (error["field"], error["row"], error["sheet_row"]) == (next(iter(lists)), 1, 2)


def test_a_catalogue_may_be_mostly_items_that_never_sold(shop, a2):
    stock = "sku,on_hand,unit_cost / A2,45,1" + "".join(f" / OLD{number},," for number in range(9))
    assert outcomes(plan(shop, stock, budget=1000)) == [a2, *["no_history"] * 9]


def test_codes_match_across_files_and_stay_as_the_stock_list_writes_them(shop):
    stock = "sku,on_hand,supplier / 101,45,ACME tools / p013,45,Acme Tools / 7.10,45,007 / 7.100,45,007"
    lists = {
        "open_orders": f"sku,date,quantity / 0101,{DUE},10 / P 013,{DUE},10 / 7.100,{DUE},10",
        "suppliers": "supplier,lead_time_days / Acme\xa0Tools,10 / 7,10",
    }
    due = {"on_hand": 45, "lead_time_days": 10, "open_orders": [{"date": DUE, "quantity": 10}]}
    expected = [right(shop, code, **due | ({"open_orders": []} if code == "7.10" else {})) for code in CODES[6:]]
    rows = file_rows(ask(shop, stock, route="replenishment?format=purchase_lines", **lists))
    assert [int(row["quantity"]) for row in rows] == expected
    assert [row["sku"] for row in rows] == ["101", "p013", "7.10", "7.100"]
    assert [row["supplier"] for row in rows] == ["ACME tools"] * 2 + ["007"] * 2
    assert len(file_rows(ask(shop, stock, route="replenishment?format=purchase_lines&supplier=acme tools"))) == 2


def test_a_code_that_is_read_as_a_number_keeps_its_zeros(shop):
    stock, columns = "Teil,on_hand / 7.10,45 / 7.100,45", {"sku": "Teil"}
    rows = file_rows(ask(shop, stock, route="replenishment?format=purchase_lines", columns=columns))
    assert [(row["sku"], int(row["quantity"])) for row in rows] == [
        (one, right(shop, one, on_hand=45)) for one in CODES[8:]
    ]


def test_price_tiers_are_one_line_with_the_stock_counted_once(shop):
    stock = "sku,supplier,on_hand,min_order,unit_cost / A1,Acme,30,500,0.2 / A1,Acme,30,1,2 / A1,Acme,,20,1.8"
    [line] = file_rows(ask(shop, stock, route="replenishment?format=purchase_lines"))
    assert (int(line["quantity"]), line["unit_cost"]) == (right(shop, on_hand=30), "1.8")
    assert outcomes(plan(shop, stock, holding_rate=0.25))[0] >= 500


def test_scenarios_are_answered_apart_but_are_no_purchase(shop):
    stock = "sku,on_hand,lead_time_days / A1,45,14 / A1,45,21"
    assert all(quantity > 0 for quantity in outcomes(plan(shop, stock)))
    assert file_rows(ask(shop, stock, route="replenishment?format=purchase_lines")) == []


@pytest.mark.parametrize(
    "stock",
    [
        "sku,supplier,on_hand,unit_cost / A1,Acme,45,€2.00 / A2,Nippon,45,¥300",
        "sku;supplier;on_hand;unit_cost;Währung / A1;Acme;45;2,00;eur / A2;Nippon;45;300;JPY",
    ],
)
def test_currencies_are_added_only_at_a_given_rate(shop, a2, stock):
    a1, yen = right(shop, on_hand=45), "¥" if "¥" in stock else "JPY"
    orders = plan(shop, stock)["orders"]
    assert [(one["value"], one["currency"]) for one in orders] == [(2 * a1, "EUR"), (300 * a2, yen)]
    assert f"EUR and {yen}" in refused(ask(shop, stock, budget=10_000), 422, "currencies_mixed")["detail"]

    rates = {"exchange_rates": {"JPY": 0.01}}
    assert outcomes(plan(shop, stock, budget=2 * a1 + 3 * a2, **rates)) == [a1, a2]
    first, second = plan(shop, stock, budget=50, **rates)["items"]
    assert (47 < first["value"] + 0.01 * second["value"] <= 50, second["unit_cost"]) == (True, 300)

    shared = stock.replace("Nippon", "Acme")
    assert plan(shop, shared)["orders"][0]["value"] is None
    suppliers = {"suppliers": "supplier,min_value / Acme,¥20000"}
    refused(ask(shop, shared, **suppliers), 422, "currencies_mixed")
    [order] = plan(shop, shared, **suppliers, **rates)["orders"]
    assert (20_000 <= order["value"] < 20_300, order["currency"]) == (True, "JPY")


def test_a_workbook_may_give_currencies_by_its_cells_formats(shop):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["sku", "on_hand", "unit_cost"], ["A1", 45, 2.125], ["A2", 45, 300]):
        book.active.append(row)
    book.active["C2"].number_format, book.active["C3"].number_format = "#,##0.00 [$€-407]", "[$JPY] #,##0"
    book.save(file)
    ok(shop.put("/v1/datasets/book", content=file.getvalue()))
    answers = ok(shop.post("/v1/models/shop/replenishment", json=TERMS | {"dataset": "book"}))["items"]
    assert [(one["unit_cost"], one["currency"]) for one in answers] == [(2.125, "EUR"), (300, "JPY")]


def test_the_reply_says_what_it_read_and_what_may_have_mattered(shop):
    stock = "sku,on_hand,Description,Case Pack,Colour,MOQ / A1,45,Mug,20,red,0"
    lists = {"open_orders": f"sku,date,quantity,Buyer,Already Delivered Today / A1,{DUE},5,Ann,2"}
    reply = plan(shop, stock, **lists)
    assert reply["items"][0]["description"] == "Mug"
    assert "'Description' as the description" in said(reply, "columns_recognised")
    assert all(name in said(reply, "columns_unused") for name in ("Colour", "Buyer"))
    mattered = said(reply, "column_may_matter")
    assert '"pack_size": "Case Pack"' in mattered
    assert '"open_orders.received": "Already Delivered Today"' in mattered
    assert not any(name in mattered for name in ("Colour", "Buyer", "MOQ"))


def test_a_suppliers_zero_is_flagged_and_the_remedy_works(shop):
    lists = {"dataset": "sku,on_hand,supplier / A1,45,Acme", "suppliers": "supplier,lead_time_days / Acme,0"}
    assert '"zero_as_empty": ["lead_time_days"]' in said(plan(shop, **lists), "zero_taken_literally")
    assert outcomes(plan(shop, **lists, zero_as_empty=["lead_time_days"])) == [right(shop, on_hand=45)]


@pytest.mark.parametrize(
    ("item", "mend", "code"),
    [
        ({"on_hand": -100}, {"unmet_demand": "lost"}, "owed_not_bought"),
        ({"customer_orders": [{"date": day(3), "quantity": 500}]}, {"unmet_demand": "backorder"}, "owed_not_bought"),
        ({"customer_orders": [{"date": day(3), "quantity": 500}]}, {"on_hand": 500}, "owed_not_bought"),
        ({"on_order": [500]}, {"on_hand": 100}, "on_order_undated"),
    ],
)
def test_a_default_that_decides_the_order_is_named(shop, item, mend, code):
    doubtful, mended = plan(shop, items=[{"key": {"sku": "A1"}, **item, **one} for one in ({}, mend)])["items"]
    assert (code in codes(doubtful), code in codes(mended)) == (True, False)


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"suppliers": {"Acme": {"lead_tim": 3}}}, "suppliers.Acme.lead_tim"),
        ({"suppliers": {"Acme": {"min_value": -3}}}, "suppliers.Acme.min_value"),
        ({"exchange_rates": {"": 1}}, "exchange_rates."),
    ],
)
def test_an_error_names_its_field_by_its_plain_path(shop, terms, field):
    assert [error["field"] for error in refused(ask(shop, **terms), 422, "invalid_request")["errors"]] == [field]


def test_an_order_for_one_period_holds_lines_too(shop):
    request = {"route": "order", "periods": 3, "today": None, "lead_time_days": None, "review_days": None}
    stock = "sku,on_hand,reserved,discontinued / A1,50,5, / A2,,, / OLD1,3,, / A3,0,,yes / ,1,,"
    assert outcomes(plan(shop, stock, **request)) == [
        plan(shop, items=[{"key": {"sku": "A1"}, "on_hand": 45}], **request)["items"][0]["quantity"],
        "stock_missing",
        "no_history",
        0,
        "no_code",
    ]
    refused(ask(shop, "sku,unit_cost / A1,€2 / A2,¥300", budget=9, **request), 422, "currencies_mixed")


def test_a_backtest_leaves_out_what_is_held_for_its_terms(shop):
    stock = "sku,on_hand,pack_size,unit_cost / A1,,6,€2 / A2,5,many,€2 / A3,5,6,¥9 / OLD1,5,6,€2"
    result = shop.finish(ask(shop, stock, route="backtest", periods=10, today=None))["result"]
    assert {"lines_held", "unknown_item"} <= set(codes(result))
    assert {one["value"] for one in result["segments"] if one["by"] == "sku"} == {"A1", "A3"}
    assert result["policies"]["fractile"]["stock_value"] is None


def test_a_row_is_found_again_after_an_append(shop):
    ok(shop.put("/v1/datasets/grown", content="sku,on_hand\nA1,4\n\nA2,\nA3,1\nA4,1\n"))
    ok(shop.post("/v1/datasets/grown/rows?wait=9", content="sku,on_hand\nA5,1\n"))
    reply = ok(
        shop.post("/v1/models/shop/replenishment", json={"dataset": "grown", "service_level": 0.9, "lead_time": 1})
    )
    assert reply["items"][1]["held"]["detail"].startswith("Row 4 ")
