import html
import json
import re
from datetime import date, timedelta
from unittest.mock import patch

import polars as pl
import pytest

from app import demo, demo_wholesaler
from app.console import buying, buying_form
from app.console.reasons import reckoning
from app.services.planning.plans import drafting
from app.services.planning.request import ReplenishmentRequest
from app.services.planning.worklist import plans, service_curve
from tests.caller import Caller, ok
from tests.console.test_pages import beside

TODAY = date(2026, 3, 5)
LISTS = {ending: pl.read_csv(content) for ending, content in demo_wholesaler.lists(TODAY).items()}
STOCK = LISTS["stock"]
PATH = "/v1/models/shop/replenishment"


def wholesaler(api, sales=None, horizon=6):
    sales = pl.read_csv(demo_wholesaler.sales(TODAY)) if sales is None else sales
    series = demo.BUYING_TRAINING["series"] | {"horizon": horizon}
    api.learn(sales, time="week", series=series, learner={"kind": "smoothing"}, calibration={"kind": "auto"})
    for ending, table in LISTS.items():
        api.upload(table, f"shop-{ending}")
    return api


@pytest.fixture(autouse=True)
def clock():
    with patch.object(buying_form, "date") as clock:
        clock.today.return_value = TODAY
        yield clock


@pytest.fixture(scope="module")
def shop(shared):
    api = wholesaler(shared())
    api.upload(STOCK.rename({"sku": "Item", "on_hand": "Here"}), "renamed")
    api.upload(LISTS["open-orders"].rename({"sku": "Item", "date": "When"}), "renamed-orders")
    api.upload(STOCK.select("sku", "on_hand"), "bare")
    api.upload(STOCK.head(20).with_columns(on_order=pl.col("pack_size") * 2), "on-order")
    api.upload(
        pl.concat(
            [STOCK, STOCK.head(1).with_columns(pl.col("on_hand") + 1), STOCK.head(1).with_columns(sku=pl.lit("New"))]
        ),
        "bins",
    )
    return api


def get(api, to="", **query):
    """With a field of its own, so that no earlier test's terms are used."""
    return api.get(f"/console/buy{to}", params={"holding_rate": 0.25} | query)


def shown(api, to="", **query):
    response = get(api, to, **query)
    assert response.status_code == 200, response.text
    return html.unescape(response.text)


def asked(page):
    return re.search(r"curl \S+ .*?-d '(.*)'", page)[1]


def names(page):
    return re.findall(r'<td class="name"><a href="/console/buy/line[^"]*">(.*?)</a>', page)


def test_with_nothing_uploaded_every_address_says_what_to_do(api):
    for to in ("", "/line", "/curve", "/order", "/held"):
        assert "It needs two files" in shown(api, to)


def test_the_page_ranks_the_answers_of_its_curl_line_by_money(shop):
    page = shown(shop)
    reply = ok(shop.post(PATH, content=asked(page)))
    assert (reply["today"], 'id="date-note"' in page) == (str(TODAY), False)
    assert {one["status"] for one in reply["items"]} == {"short", "order", "ok", "excess", "dead"}
    for concern, field in {"short": "shortfall", "order": "quantity", "excess": "excess"}.items():
        money = {one["key"]["sku"]: one[field] * one["unit_cost"] for one in reply["items"] if one[field]}
        assert f'id="sum-{concern}">{sum(money.values()):,.0f}<' in page
        assert names(shown(shop, show=concern)) == sorted(money, key=lambda sku: -money[sku])
    assert names(page)[0] == names(shown(shop, show="short"))[0]


def test_searching_sorting_and_paging_do_not_plan_again(shop):
    shown(shop)
    with patch.object(drafting, "replenishment", side_effect=AssertionError):
        assert names(shown(shop, search="BOLT m1")) == ["Hex bolt M10"]
        assert len(names(shown(shop, supplier="Meadow Garden"))) == 8
        pages = [names(shown(shop, sort="on_hand", descending=True, page=number)) for number in (1, 99)]
        assert pages[0] + pages[1] == STOCK.sort("on_hand", descending=True, maintain_order=True)["sku"].to_list()
        for sort in ("item", "supplier", "cover", "stockout", "quantity", "money"):
            assert len(names(shown(shop, sort=sort))) == buying.PAGE_LINES
        assert "No item matches" in shown(shop, search="zebra")
        assert get(shop, sort="colour").status_code == 422


def test_a_new_upload_or_new_sales_are_planned_again(api):
    sales = pl.read_csv(demo_wholesaler.sales(TODAY))
    is_last = pl.col("week") == pl.col("week").max()
    wholesaler(api, sales.filter(~is_last), horizon=7)
    api.upload(STOCK.head(6), "shop-stock")
    files = [get(api, "/order").text]
    api.append(sales.filter(is_last))
    files.append(get(api, "/order").text)
    api.upload(LISTS["suppliers"].with_columns(lead_time_days=20), "shop-suppliers")
    files.append(get(api, "/order").text)
    ok(api.post("/v1/datasets/shop-stock/rows?wait=9", content=STOCK[6:20].write_csv()))
    files.append(get(api, "/order").text)
    assert len(set(files)) == 4


@pytest.mark.parametrize(
    "terms",
    [
        {"open_orders": "shop-open-orders", "customer_orders": "shop-customer-orders", "budget": 4000},
        {"dataset": "on-order"},
        {"dataset": "bare", "suppliers": None, "receipts": None, "lead_time_days": 0},
    ],
    ids=["a budget", "on_order", "no costs"],
)
def test_a_lines_projection_is_the_one_that_the_api_gives_for_the_whole_list(shop, terms):
    usual = {"dataset": "shop-stock", "suppliers": "shop-suppliers", "receipts": "shop-receipts", "today": str(TODAY)}
    request = usual | {"service_level": 0.95, "holding_rate": 0.25} | terms
    expected = ok(shop.post(PATH, json=request | {"projection": True}))["items"]
    plan = plans.current(shop.context, "shop", ReplenishmentRequest.model_validate(request), may_store=False)
    for line in plan.lines[::7]:
        assert plan.projection(shop.context, line) == expected[line.row - 1]["projection"], line.name


def test_a_line_has_the_lists_quantity_under_a_budget_and_says_why(shop):
    answers = ok(shop.post(PATH, content=asked(shown(shop, budget=4000))))["items"]
    cut = next(one for one in answers if "budget_reached" in str(one["warnings"]))
    page = shown(shop, "/line", budget=4000, item=cut["key"]["sku"])
    assert f'id="quantity">{cut["quantity"]:,}<' in page
    assert ("The budget cut it." in page, page.count("<canvas")) == (True, 2)
    assert get(shop, "/line", item="Gone").status_code == 404


def test_bins_are_one_line_and_a_new_item_is_held(shop):
    assert "61 items" in shown(shop, dataset="bins")
    assert "no sales in the history" in shown(shop, "/line", dataset="bins", item="New")


def test_what_is_held_is_shown_with_its_worth_and_is_in_no_order(shop):
    is_hose = pl.col("sku").str.starts_with("Hose")
    stock = STOCK.with_columns(on_hand=pl.when(~is_hose).then("on_hand"), Title="Fine " + pl.col("sku").str.reverse())
    shop.upload(pl.concat([stock, pl.DataFrame({"Title": ["Gift card"]})], how="diagonal"), "gaps")
    page = shown(shop, dataset="gaps")
    held = pl.read_csv(get(shop, "/held", dataset="gaps").content)
    assert held["code"].to_list() == ["stock_missing", "stock_missing", "no_code"]
    assert f"Held: 3 items, worth {held['held_value'].sum():,.0f}<" in page
    assert held["held_value"].sum() > 0
    assert set(names(shown(shop, dataset="gaps", show="held"))) == {"Hose small", "Hose large", "No code"}
    assert not {"Hose small", "Hose large"} & set(names(shown(shop, dataset="gaps", show="short")))
    assert "Hose" not in get(shop, "/order", dataset="gaps").text
    assert names(shown(shop, dataset="gaps", search="gift")) == ["No code"]
    assert "Row 62 of the stock list" in shown(shop, "/line", dataset="gaps", item="No code")
    assert "At 95%" in shown(shop, "/curve", dataset="gaps")


def test_sums_keep_currencies_apart_and_a_budget_asks_for_rates(shop):
    is_imported = pl.col("supplier") == "Harbour Tools"
    shop.upload(STOCK.with_columns(Currency=pl.when(is_imported).then(pl.lit("USD")).otherwise(pl.lit("EUR"))), "mixed")
    sums = re.search(r'id="sum-order">(.*?)<', shown(shop, dataset="mixed"))[1]
    assert sorted(re.findall("[A-Z]+", sums)) == ["EUR", "USD"]
    assert "EUR and USD" in beside(get(shop, dataset="mixed", budget=4000), "buy-exchange_rates")
    shown(shop, dataset="mixed", budget=4000, exchange_rates="USD=0.9")
    shown(shop, dataset="mixed", budget=4000, **{"columns.currency": buying_form.NO_COLUMN})


def test_a_list_with_no_costs_or_suppliers_is_still_ranked_and_downloaded(shop):
    query = {"dataset": "bare", "suppliers": "", "lead_time_days": 7}
    assert "Items with no unit cost: 60" in shown(shop, **query)
    assert "no stock value" in shown(shop, "/curve", **query)
    assert len(pl.read_csv(get(shop, "/order", **query).content)) > 5


def test_columns_with_other_names_are_asked_for_and_give_the_same_orders(shop):
    query = {"dataset": "renamed", "open_orders": "renamed-orders"}
    for field, column in {"columns.sku": "Item", "columns.on_hand": "Here", "columns.open_orders.date": "When"}.items():
        assert "Choose the one" in beside(get(shop, **query), f"buy-{field}")
        assert "no column 'Gone'" in beside(get(shop, **query, **{field: "Gone"}), f"buy-{field}")
        query[field] = column
    assert get(shop, "/order", **query).text == get(shop, "/order").text


@pytest.mark.parametrize(
    ("query", "field"),
    [
        ({"model": "gone"}, "model"),
        ({"receipts": "gone"}, "receipts"),
        ({"service_level": 95}, "service_level"),
        ({"service_level": ""}, "service_level"),
        ({"today": "2001-01-01"}, "today"),
        ({"budget": -1}, "budget"),
        ({"review_days": 300}, "review_days"),
        ({"holding_rate": ""}, "holding_rate"),
        ({"receipts": "", "suppliers": ""}, "lead_time_days"),
        ({"receipts": "", "suppliers": "", "lead_time_days": 300}, "lead_time_days"),
        ({"exchange_rates": "cheap"}, "exchange_rates"),
        ({"dataset": "bare", "budget": 10}, "columns.unit_cost"),
    ],
)
def test_a_refusal_stands_beside_its_field(shop, query, field):
    assert beside(get(shop, **query), f"buy-{field}")


def test_a_history_that_leaves_too_few_days_is_blamed_on_today(shop, clock):
    clock.today.return_value = TODAY + timedelta(weeks=5)
    assert "enter 2026-03-02" in beside(get(shop), "buy-today")


@pytest.mark.parametrize(("weeks", "note"), [(30, "too old to reach today"), (-30, "already has sales")])
def test_outside_the_forecast_the_plan_is_for_period_1_and_says_so(shop, clock, weeks, note):
    clock.today.return_value = TODAY + timedelta(weeks=weeks)
    page = shown(shop)
    assert note in page
    assert "today" not in asked(page)


def test_stock_value_rises_with_service_and_a_sample_comes_close(shop):
    def values(**query):
        figures = re.findall(r"<dt>At \S+<dd>([\d,]+)", shown(shop, "/curve", **query))
        return [float(figure.replace(",", "")) for figure in figures]

    whole = values()
    assert (len(whole), whole) == (5, sorted(set(whole)))
    with patch.object(service_curve, "SAMPLE_LINES", 35):
        assert "a sample of 35 of the 60" in shown(shop, "/curve", review_days=7)
        assert values(review_days=7) == pytest.approx(whole, rel=0.1)


def test_a_model_with_numbered_periods_has_all_the_pages(api):
    sales = pl.read_csv(demo_wholesaler.sales(TODAY)).with_columns(pl.col("week").rank("dense"))
    wholesaler(api, sales, horizon=5)
    query = {"open_orders": "", "customer_orders": "", "receipts": "", "lead_time_days": 7}
    assert 'What to buy in <span class="whole">period 105' in (page := shown(api, **query))
    assert shown(api, "/line", item=names(page)[0], **query).count("<canvas") == 2


def test_a_read_key_may_plan_and_download_and_a_stranger_may_not(shop):
    with Caller(shop.context.settings.store, api_keys="full", read_keys="reader") as api:
        for route in buying.router.routes:
            path = f"{route.path}?item=Washer M5"
            assert api.get(path).status_code == 401
            assert api.get(path, headers={"Authorization": "Bearer reader"}).status_code == 200


def test_the_start_page_and_the_models_page_lead_here(shop):
    for path in ("/", "/console/models/shop"):
        assert 'href="/console/buy?model=shop"' in shop.get(path).text


def post(api, page, to, **fields):
    address = re.search(rf'action="(/console/buy/{to}[^"]*)"', page)[1]
    return api.post(address, data={"token": re.search(r'name="token" value="(\w+)"', page)[1], **fields})


def test_a_file_is_what_the_screen_shows_whatever_happens_meanwhile(api):
    page = shown(wholesaler(api))
    link = re.search(r'href="([^"]*)">Download all', page)[1]
    before = api.get(link).text
    api.upload(STOCK.with_columns(on_hand=0), "shop-stock")
    assert api.get(link).text == before
    assert "have changed since this plan was made" in api.get(link.replace("/order", "")).text

    assert "Chance of running out" in post(api, page, "edit", quantity=7).text
    assert api.get(link).status_code == 409
    assert "Someone has changed this line" in post(api, page, "edit", quantity=9, was=1).text
    assert post(api, page, "settle", action="approve", revision=0).status_code == 409


def test_terms_are_kept_with_their_model_and_those_of_the_api_too(api):
    wholesaler(api).upload(STOCK.rename({"sku": "Item"}), "renamed")
    chosen = asked(shown(api, dataset="renamed", budget=5000, today="2026-03-06", **{"columns.sku": "Item"}))
    again = html.unescape(api.get("/console/buy").text)
    assert json.loads(asked(again)) == json.loads(chosen) | {"today": str(TODAY)}
    assert "renamed: just uploaded" in again

    terms = {"dataset": "shop-stock", "lead_time_days": 7, "fill_rate": 0.9, "unmet_demand": "backorder"}
    ok(api.post("/v1/models/shop/plans", json=terms))
    page = shown(api, shown_model="other", dataset="theirs")
    assert json.loads(asked(page)) == terms | {"today": str(TODAY)}
    assert (
        "For a fill rate of 90%"
        in api.get(re.search(r'href="(/console/buy/line[^"]*)"', page)[1].replace(" ", "+")).text
    )


def test_what_a_budget_keeps_back_is_not_called_fine(shop):
    page = shown(shop, budget=0)
    assert ("Nothing needs ordering" in page, "Due, but kept back" in page, "sized to reach" in page) == (
        False,
        True,
        False,
    )
    assert not set(names(shown(shop, budget=0, show="waits"))) & set(names(shown(shop, budget=0, show="ok")))


def test_files_follow_the_filter_and_have_their_suppliers_names(shop):
    stock = STOCK.head(4).with_columns(
        on_hand=0, supplier=pl.Series(["东方", "西方"] * 2), unit_cost=pl.Series([None, 2, 3, 4])
    )
    shop.upload(stock, "eastern")
    query = {"dataset": "eastern", "suppliers": "", "receipts": "", "open_orders": "", "lead_time_days": 7}
    files = [get(shop, "/order", of=name, **query) for name in ("东方", "西方")]
    assert files[0].headers["Content-Disposition"] != files[1].headers["Content-Disposition"]
    assert get(shop, "/order", supplier="西方", **query).text == files[1].text
    assert "of the lines with a cost" in shown(shop, **query)


def test_the_reasons_add_up_to_each_quantity(shop):
    request = ReplenishmentRequest.model_validate_json(asked(shown(shop)))
    for line in plans.current(shop.context, "shop", request, may_store=False).lines:
        found, quantity = reckoning(line), line.answer["quantity"]
        assert found.reasons or abs(quantity - max(found.need, 0)) < 1, line.name
        assert found.need > 0 or not quantity or "raised" in found.reasons[0], line.name
