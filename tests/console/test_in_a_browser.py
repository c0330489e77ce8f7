from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from app import demo_wholesaler
from tests.api.test_series import weekly
from tests.browser import CHROMIUM, browser
from tests.caller import csv, ok
from tests.demand import learn, table_of, times
from tests.live import Api, Worker

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH, and TEST_CHROMIUM is not set")

HOSTILE = "<script>alert(1)</script>'\"><img src=x onerror=alert(2)>"


def tab_to(element, press=None):
    element.wait_for()
    for _ in range(90):
        if element.evaluate("element => element === document.activeElement"):
            return press and element.page.keyboard.press(press)
        element.page.keyboard.press("Tab")
    raise AssertionError(f"the keyboard cannot reach {element}")


def enter(page, label, text):
    tab_to(page.get_by_label(label, exact=True))
    page.keyboard.type(text)


def upload(page, name, table):
    page.get_by_label("File", exact=True).set_input_files({"name": name, "mimeType": "", "buffer": csv(table)})
    tab_to(page.get_by_role("button", name="Upload"), "Enter")


def test_by_keyboard_from_an_upload_through_training_to_the_order_that_the_api_gives(tmp_path):
    promo = pl.int_range(pl.len()) % 7 == 0
    history = weekly().with_columns(
        pl.col("sku").replace("A", HOSTILE), promo.alias(HOSTILE), units=pl.col("units") * (1 + promo)
    )
    with Api(tmp_path, api_keys="k") as server, Worker(tmp_path), browser() as chromium:
        page, surprises, address = chromium.new_page(), [], str(server.client.base_url)
        page.on("dialog", surprises.append)
        page.on("pageerror", surprises.append)
        page.on("request", lambda request: request.url.startswith(address) or surprises.append(request.url))

        page.goto(address)
        enter(page, "Key", "k\n")
        upload(page, "my sales.csv", history)
        tab_to(page.get_by_role("group", name="Planned ahead").get_by_label(HOSTILE), "Space")
        assert HOSTILE in page.locator("table").inner_text()
        tab_to(page.get_by_role("button", name="Train"), "Enter")

        tab_to(page.get_by_role("link", name="Decide"))
        page.wait_for_load_state()
        labels = (
            "[...document.querySelectorAll('canvas')].map(one => Chart.getChart(one).scales.y.ticks.map(t => t.label))"
        )
        assert HOSTILE in page.evaluate(labels)[1]
        page.keyboard.press("Enter")
        enter(page, "Find an item", "script 8")
        enter(page, "A lost sale costs", "9")
        enter(page, "On hand", "5\n")
        page.wait_for_url("**/*on_hand=5*")

        item = {"key": {"store": 8, "sku": HOSTILE}, "features": {HOSTILE: False}, "on_hand": 5}
        request = {"costs": {"underage": 9, "overage": 1}, "items": [item]}
        order = ok(server.client.post("/v1/models/my-sales/order", json=request, headers={"Authorization": "Bearer k"}))
        assert page.locator("#quantity").inner_text() == str(order["items"][0]["quantity"])
        assert page.locator("h1").inner_text() == f"8 · {HOSTILE}"
        assert len(page.evaluate(labels)) == 4
        assert surprises == []


def test_by_keyboard_from_uploads_to_the_suppliers_order_that_the_api_gives(tmp_path):
    today = date.today()
    is_kept, sku = pl.col("sku").str.contains("Hex bolt|Primer"), pl.col("sku").replace("Hex bolt M8", HOSTILE)
    sales = pl.read_csv(demo_wholesaler.sales(today)).filter(is_kept).with_columns(sku)
    stock = pl.read_csv(demo_wholesaler.lists(today)["stock"]).filter(is_kept).rename({"on_hand": "Here"})
    stock = stock.with_columns(sku, pl.col("supplier").replace("Acme Fasteners", HOSTILE))
    with Api(tmp_path) as server, Worker(tmp_path), browser() as chromium:
        page, surprises, address = chromium.new_page(), [], str(server.client.base_url)
        page.on("dialog", surprises.append)
        page.on("pageerror", surprises.append)
        page.on("console", lambda message: "Content Security Policy" in message.text and surprises.append(message))

        for name, table in {"list.csv": stock, "shop.csv": sales}.items():
            page.goto(address)
            upload(page, name, table)
            page.wait_for_url("**/console/datasets/*")
        tab_to(page.get_by_role("button", name="Train"), "Enter")
        tab_to(page.get_by_role("link", name="Buy for a stock list"), "Enter")
        enter(page, "Stock list", "list")
        enter(page, "Default lead time, in days", "10\n")
        page.get_by_role("alert").wait_for()
        enter(page, "On hand", "Here")
        tab_to(page.get_by_role("button", name="Plan"), "Enter")

        with page.expect_download() as download:
            tab_to(page.get_by_role("link", name=f"Download the order for {HOSTILE}"), "Enter")
        request = {"dataset": "list", "columns": {"on_hand": "Here"}, "today": str(today), "lead_time_days": 10}
        query = {"format": "purchase_lines", "supplier": HOSTILE}
        path = "/v1/models/shop/replenishment"
        order = server.client.post(path, params=query, json=request | {"service_level": 0.95}).content
        assert download.value.path().read_bytes() == order

        page.locator("#curve canvas").wait_for()
        enter(page, "Find an item", "img src\n")
        page.wait_for_url("**/*search=img*")
        tab_to(page.locator("#lines").get_by_role("link", name=HOSTILE), "Enter")
        quantity = pl.read_csv(order).row(by_predicate=pl.col("sku") == HOSTILE, named=True)["quantity"]
        assert page.locator("#quantity").inner_text() == f"{quantity:,}"
        assert surprises == []


@pytest.mark.parametrize("width", [1280, 360])
def test_by_keyboard_a_buyer_edits_approves_and_downloads_and_next_sees_only_the_top_up(tmp_path, api, width):
    today = date.today()
    history = table_of(np.random.default_rng(0).poisson(10, (3, 120)), times(today - timedelta(2), 120, days=1))
    learn(api, history, "day", horizon=14, learner="smoothing")
    stock = pl.DataFrame(
        {"sku": ["S0", "S1", "S2"], "on_hand": 50, "supplier": ["Acme", "Acme", "Brix"], "unit_cost": 2}
    )
    api.upload(stock, "shop-stock")
    with Api(tmp_path) as server, browser() as chromium:
        page = chromium.new_page(viewport={"width": width, "height": 800})
        page.goto(f"{server.client.base_url}/console/buy?lead_time_days=4&review_days=5&today={today - timedelta(1)}")
        tab_to(page.get_by_label("Quantity of S0"))
        page.keyboard.type("40")
        page.get_by_role("button", name="Approve all").click()
        with page.expect_navigation():
            page.keyboard.press("Enter")
        assert "Proposed" in page.locator(".assessment").inner_text()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("document.activeElement.ariaLabel") == "Quantity of S0"
        with page.expect_navigation():
            tab_to(page.get_by_role("button", name="Approve all"), "Enter")
        with page.expect_download() as download:
            tab_to(page.get_by_role("link", name="Download the order for Acme"), "Enter")
        first = dict(pl.read_csv(download.value.path()).select("sku", "quantity").rows())
        assert (first["S0"], 45 < first["S1"] < 70) == (40, True)

        api.append(table_of(np.full((3, 1), 10), [today - timedelta(1)]))
        api.upload(stock.with_columns(on_hand=40), "shop-stock")
        with page.expect_navigation():
            tab_to(page.get_by_role("link", name="Buy", exact=True), "Enter")
        top_ups = [int(page.get_by_label(f"Quantity of S{item}").input_value()) for item in range(3)]
        assert top_ups == pytest.approx([first["S1"] - 30, 10, 10], abs=6)
