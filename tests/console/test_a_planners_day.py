"""What a planner meets in a browser, at the root and behind a path prefix."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import polars as pl
import pytest

from app.jobs import running
from tests.browser import CHROMIUM, browser
from tests.caller import Caller, csv, ok
from tests.demand import table_of, times
from tests.live import Api

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH, and TEST_CHROMIUM is not set")

WEEKS = times(date(2026, 6, 1), 42)


def history():
    """Ten items, of which the first sells 170 a week at about 2, and the second 20 at about 14."""
    random = np.random.default_rng(0)
    usual, size = np.array([2, 14, *[5] * 8])[:, None], np.array([170, 20, *[40] * 8])[:, None]
    price = (usual * random.uniform(0.8, 1.2, (10, len(WEEKS)))).round(2)
    table = table_of(random.poisson(size * (price / usual) ** -2.5), WEEKS).with_columns(Price=price.ravel())
    table = table.rename({"date": "Date", "sku": "Item No", "units": "Quantity"})
    return table.with_columns((pl.col("Quantity") * pl.col("Price")).round(2).alias("Sales amount"))


class Planner:
    def __init__(self, page, address, api):
        self.page, self.address, self.api = page, address, api

    def open(self, path):
        self.page.goto(self.address + path)

    def press(self, button):
        self.page.get_by_role("button", name=button, exact=True).click()

    def fill(self, **fields):
        for label, text in fields.items():
            self.page.get_by_label(label.replace("_", " "), exact=True).fill(str(text))

    def choose_file(self, label, content):
        self.page.get_by_label(label, exact=True).set_input_files(
            {"name": "shop.csv", "mimeType": "", "buffer": content}
        )

    def sees(self, text):
        self.page.get_by_text(text).first.wait_for(timeout=15_000)

    def finish_job(self):
        self.page.wait_for_url("**/console/jobs/*")
        running.run(self.api.context, self.page.url.rpartition("/")[2])
        self.open("/console/models/shop")


@pytest.fixture(scope="module", params=["", "/stock"], ids=["at the root", "behind a prefix"])
def planner(request, tmp_path_factory):
    """The tests follow one another, as a day's steps do."""
    store = tmp_path_factory.mktemp("store")
    with Api(store, api_keys="k", root_path=request.param) as server, Caller(store) as api, browser() as chromium:
        page, surprises = chromium.new_context().new_page(), []
        address = str(server.client.base_url).rstrip("/").removesuffix(request.param) + request.param
        page.on("pageerror", surprises.append)
        page.on("request", lambda asked: asked.url.startswith(address) or surprises.append(asked.url))
        yield Planner(page, address, api)
        assert surprises == []


def test_signing_in_leads_to_the_link_that_one_came_by(planner):
    planner.open("/console/review?ahead=2")
    planner.fill(Key="k")
    planner.press("Sign in")
    planner.sees("How good were the forecasts?")
    assert planner.page.url == f"{planner.address}/console/review?ahead=2"


def test_a_finding_shows_its_rows_and_training_takes_the_quantity(planner):
    table, page = history().filter(pl.col("Date") < WEEKS[-2]), planner.page
    mistyped = table.with_columns(Date=pl.when(pl.int_range(pl.len()) == 7).then(date(2062, 1, 2)).otherwise("Date"))
    planner.open("/")
    planner.choose_file("File", b"Sales export\n\n" + csv(mistyped))
    planner.press("Upload")
    planner.sees("Stored 400 rows.")
    assert page.get_by_label("Demand", exact=True).input_value() == "Quantity"
    page.get_by_label("Price", exact=True).first.select_option("Price")
    planner.press("Train")
    planner.sees("Check the history first")
    assert page.locator("tr").nth(1).inner_text().split()[:3] == ["11", "S0", "2062-01-02"]
    page.get_by_label("Leave this row out").check()
    planner.press("Train")
    planner.finish_job()
    planner.sees("forecasts Quantity for each Item No")

    page.get_by_role("link", name="shop").click()
    assert page.get_by_label("Price", exact=True).first.input_value() == "Price"
    planner.press("Train")
    planner.sees("It now forecasts 'Quantity' by week for each 'Item No'")


def test_a_replacement_is_told_before_and_after_and_a_form_sent_twice_acts_once(planner):
    table, page = history(), planner.page
    planner.open("/")
    planner.choose_file("File", csv(table.filter(pl.col("Date") < WEEKS[-2])))
    planner.press("Upload")
    planner.sees("These models answer from it: 'shop'.")
    planner.press("Replace")
    planner.sees("Stored 400 rows, in place of the 400 that it had.")

    week = csv(table.filter(Date=WEEKS[-2]))
    form = {name: page.locator(f"[action$='/rows'] [name={name}]").input_value() for name in ("token", "once")}
    planner.api.cookies.set("fractile_forms", form["token"])
    with ThreadPoolExecutor(2) as clicks:
        send = lambda _: planner.api.post("/console/datasets/shop/rows", data=form, files={"file": ("a", week)}).text  # noqa: E731
        assert all("Added 10 rows. It now has 410." in text for text in clicks.map(send, range(2)))

    planner.choose_file("File of new rows", week)
    planner.press("Add rows")
    page.get_by_label("Replace the stored rows of those items and periods").check()
    planner.press("Go on")
    planner.sees("This will remove 10 stored rows, and add the file's 10.")
    planner.open("/console/datasets/shop")
    planner.choose_file(
        "File of new rows", csv(table.filter(Date=WEEKS[-2]).head(1).vstack(table.filter(Date=WEEKS[-1])))
    )
    page.get_by_role("group", name="Replace rows with the same").get_by_label("Date").check()
    planner.press("Add rows")
    planner.sees("This will remove 10 stored rows, and add the file's 11.")
    assert ok(planner.api.get("/v1/datasets/shop"))["rows"] == 410
    planner.press("Replace")
    planner.sees("Added 11 rows, and removed 10. It now has 411.")
    ok(planner.api.post("/v1/datasets/shop/rows?wait=9", content=csv(table.filter(Date=WEEKS[-2]).tail(9))))


def test_decide_leads_with_the_price_and_forgets_the_last_items_terms(planner):
    page = planner.page
    planner.open("/console/models/shop/decide?search=S1")
    planner.fill(Unit_cost=8, On_hand=4, On_order=2, Pack_size=6)
    planner.press("Decide")
    item = {"key": {"Item No": "S1"}, "unit_cost": 8, "on_hand": 6, "pack_size": 6, "given_stock": True}
    [best] = ok(planner.api.post("/v1/models/shop/price", json={"items": [item]}))["items"]
    shown = page.locator("#price").inner_text(), page.locator("#quantity").inner_text()
    assert shown == (f"{best['price']:.2f}", str(best["quantity"]))
    planner.sees(f"likely from {best['confidence_intervals']['price']['lower']:.2f}")
    planner.sees(f"{best['risk']['estimate']:.0%}")

    page.get_by_label("The quantity at my price").check()
    planner.fill(Price=14)
    planner.press("Decide")
    planner.fill(Find_an_item="S0")
    planner.press("Decide")
    planner.sees("were cleared")
    assert 150 < int(page.locator("#quantity").inner_text()) < 210
    with page.expect_download() as download:
        planner.press("Download as CSV")
    orders = dict(pl.read_csv(download.value.path()).select("Item No", "quantity").rows())
    assert (len(orders), 150 < orders["S0"] < 210, 15 < orders["S1"] < 30) == (10, True, True)
    planner.fill(Price=14)
    planner.press("Decide")
    planner.sees("has sold only at prices from")


def test_a_refusal_has_the_pages_words_and_its_address_leads_back_to_the_page(planner):
    page = planner.page
    planner.open("/console/models/shop")
    planner.fill(Lead_time=1.5)
    planner.press("Run a backtest")
    planner.sees("Give whole periods from 0 to 5000.")
    planner.fill(Lead_time=30)
    planner.press("Run a backtest")
    planner.sees("Train again with a “Periods ahead” of 31")
    page.goto(page.url)
    assert page.url == f"{planner.address}/console/models/shop"
    planner.fill(Lead_time=2, Service_level=0.8)
    planner.press("Run a backtest")
    planner.finish_job()
    planner.sees("with a service level of 80%, a lead time of 2 weeks, and 1 week between orders")
    assert page.get_by_label("Lead time").input_value() == "2"


def test_review_has_the_figures_of_the_api_on_a_phone_too(planner):
    page = planner.page
    page.set_viewport_size({"width": 360, "height": 800})
    planner.open("/console/review")
    overall = ok(planner.api.get("/v1/models/shop/accuracy"))["overall"]
    assert page.locator("#wape").inner_text() == f"{overall['wape']:.0%}"
    planner.sees("The figures of 10 weeks are from training's own test")
    planner.sees("Purchases are known once there is a")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("link", name="S0", exact=True).click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download each forecast").click()
    assert pl.read_csv(download.value.path())["key.Item No"].to_list() == ["S0"] * 12


def test_a_model_and_then_its_dataset_are_deleted_and_signing_out_ends_the_session(planner):
    page = planner.page
    planner.open("/console/datasets/shop")
    planner.press("Delete this dataset")
    planner.sees("Delete them first")
    for kind in ("model", "dataset"):
        planner.open(f"/console/{kind}s/shop")
        planner.press(f"Delete this {kind}")
        planner.press("Delete")
        planner.sees(f"Deleted {kind} 'shop'")
    copy = page.context.cookies()
    planner.press("Sign out")
    page.get_by_label("Key").wait_for()
    page.context.add_cookies(copy)
    assert page.goto(planner.address + "/").status == 401
