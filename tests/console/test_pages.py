import html
import re

import polars as pl
import pytest

from app.console import datasets, decide, models, review, start, training, words
from app.engine.inventory.policies import policy
from app.jobs import running
from tests import buyer
from tests.api.test_series import learn, weekly
from tests.api.test_turns import endlessly
from tests.caller import Caller, csv, ok, sales

ROUTES = [route for pages in (start, datasets, training, models, decide, review) for route in pages.router.routes]


def post(api, path, files=None, **form):
    api.get("/")
    return api.post(path, data={"token": api.cookies["fractile_forms"], **form}, files=files)


def answer(api, question, files=None, **choices):
    """Sends a question's form."""
    assert question.status_code == 409, question.text
    form = {}
    for name, value in re.findall(r'<input type="hidden" name="(.*?)" value="(.*?)">', question.text):
        form.setdefault(name, []).append(html.unescape(value))
    choices = {f"choice.{code}": value for code, value in choices.items()}
    return api.post(question.url.path, data=form | choices, files=files)


def beside(response, field):
    """The refusal that stands with a field."""
    assert response.status_code == 422, response.text
    return html.unescape(re.search(rf'id="{field}-note" class="error" role="alert">(.*?)</p>', response.text)[1])


@pytest.fixture(scope="module")
def chain(shared):
    api = shared()
    learn(api, weekly().with_columns(price=2.0 + pl.col("units") % 3))
    return api


def test_every_page_needs_a_key_and_a_read_key_posts_nothing(chain):
    with Caller(chain.context.settings.store, api_keys="full", read_keys="reader") as api:
        calls = [(next(iter(route.methods)), route.path.format(name="shop", id="1", n=1)) for route in ROUTES]
        for method, path in calls:
            response = api.request(method, path)
            assert (response.status_code, "Sign in" in response.text, "<table" in response.text) == (401, True, False)
        assert post(api, "/console/sign-in", key="wrong").status_code == 401
        page = post(api, "/console/sign-in", key="reader")
        assert (page.status_code, "shop" in page.text, "Upload a file" in page.text) == (200, True, False)
        assert {post(api, path).status_code for method, path in calls if method == "POST"} == {403}
        assert api.get("/console/models/shop/decide").status_code == 200
        assert api.get("/v1/models").status_code == 401
        assert (
            api.get("/v1/models", headers={"Authorization": f"Bearer {api.cookies['fractile_session']}"}).status_code
            == 401
        )
        assert post(api, "/console/sign-out").status_code == 401


def test_a_post_from_another_site_changes_nothing(chain):
    chain.get("/")
    token = chain.cookies["fractile_forms"]
    for route in (route for route in ROUTES if "POST" in route.methods):
        path = route.path.format(name="shop", id="1", n=1)
        for form, headers in (({}, {}), ({"token": "guess"}, {}), ({"token": token}, {"Sec-Fetch-Site": "same-site"})):
            assert chain.post(path, data=form, headers=headers).status_code == 403
    assert ok(chain.get("/v1/jobs"))["total"] == 1


def test_a_refusal_stands_beside_its_field_and_the_form_keeps_what_was_typed(chain):
    ambiguous = {"file": ("new.csv", b"day,units\n03/04/2025,1\n")}
    assert "2025-04-03 or 2025-03-04" in beside(post(chain, "/console/datasets", ambiguous), "upload-date_order")
    assert "letters, digits" in beside(post(chain, "/console/datasets", ambiguous, name="a b"), "upload-name")
    assert "empty" in beside(post(chain, "/console/datasets", {"file": ("new.csv", b"")}), "upload-file")
    form = {"name": "other", "target": "units", "time": "week", "kind": "series", "frequency": "week", "horizon": "0"}
    response = post(chain, "/console/datasets/sales/train", **form)
    assert ("1 or more" in beside(response, "train-horizon"), 'value="other"' in response.text) == (True, True)
    assert "horizon of 4" in beside(post(chain, "/console/models/shop/backtest", lead_time="9"), "backtest-lead_time")
    for query, field in (
        ("pack_size=-1", "pack_size"),
        ("overage=0&lead_time=1", "overage"),
        ("lead_time=9", "lead_time"),
    ):
        assert beside(chain.get(f"/console/models/shop/decide?{query}"), f"decide-{field}")


@pytest.mark.parametrize("query", ["", "lead_time=2&on_hand=30", "search=8+c&on_hand=-4", "item=%7B&pack_size=6"])
def test_the_curl_line_gives_the_order_on_the_page(chain, query):
    page = html.unescape(chain.get(f"/console/models/shop/decide?{query}").text)
    url, body = re.search(r"curl (\S+) -d '(.*)'", page).groups()
    assert f'id="quantity">{ok(chain.post(url, content=body))["items"][0]["quantity"]}<' in page


def test_a_search_with_no_match_says_so_and_the_order_list_has_every_item(chain):
    assert "No item matches" in chain.get("/console/models/shop/decide?search=zebra").text
    listed = pl.read_csv(chain.get("/console/models/shop/decide?download=csv&lead_time=1").content)
    assert (len(listed), "reorder_point" in listed.columns) == (9, True)


@pytest.mark.parametrize("units", [[0] * 12, [0.5, 1.25] * 20, [3, 1, 4]], ids=["zeros", "fractions", "three rows"])
def test_odd_histories_have_all_their_pages(api, units):
    api.learn({"units": units})
    for path in ("datasets/sales", "models/shop", "models/shop/decide?underage=1"):
        assert api.get(f"/console/{path}").status_code == 200


def test_rows_are_appended_and_a_version_rolled_back(api):
    api.learn(sales(50), features=["store"])
    api.learn(sales(60))
    assert (
        "Added 7 rows. It now has 67." in post(api, "/console/datasets/sales/rows", {"file": ("a", csv(sales(7)))}).text
    )
    assert "Use version 2" in post(api, "/console/models/shop/versions/1/activate").text
    assert ok(api.get("/v1/models/shop"))["active_version"] == 1
    post(api, "/console/models/shop/train")
    running.run(api.context, ok(api.get("/v1/jobs"))["items"][0]["id"])
    assert ok(api.get("/v1/models/shop/versions/3"))["specification"]["features"] == ["store"]


def test_an_upload_that_no_longer_suits_a_model_says_so(api):
    api.learn(sales(50))
    files = {"file": ("a", b"a,b\n1,2")}
    question = post(api, "/console/datasets", files, name="sales")
    assert answer(api, question, {"file": ("a", b"a,b\n1,3")}).status_code == 409
    assert "cannot follow these rows" in answer(api, question, files).text


def test_findings_are_shown_before_training_and_after(api):
    table = weekly()
    api.upload(pl.concat([table.head(-3), table.tail(3).with_columns(pl.col("sku").str.to_lowercase())]))
    form = {"name": "shop", "target": "units", "time": "week", "kind": "series", "keys": ["store", "sku"]}
    first = post(api, "/console/datasets/sales/train", **form, frequency="day")
    assert ("The rows are a week apart" in first.text, "Train by week" in first.text) == (True, True)
    second = answer(api, first, frequency_too_fine='{"frequency": "week"}')
    assert ("differ only in case" in second.text, ok(api.get("/v1/jobs"))["total"]) == (True, 0)

    answer(api, second, codes_differ_in_case="{}")
    [job] = ok(api.get("/v1/jobs"))["items"]
    running.run(api.context, job["id"])
    assert "differ only in case" in api.get("/console/models/shop").text


def test_a_session_ends_in_every_process(any_api, database_url):
    def process(**settings):
        return Caller(any_api.context.settings.store, database_url=database_url, **{"api_keys": "one,two", **settings})

    def opens(api, cookie):
        return api.get("/", headers={"Cookie": f"fractile_session={cookie}"}).status_code == 200

    with (
        process() as first,
        process() as second,
        process(api_keys="two") as without,
        process(session_hours=1e-9) as brief,
    ):
        post(first, "/console/sign-in", key="one")
        cookie = first.cookies["fractile_session"]
        assert (opens(second, cookie), opens(without, cookie)) == (True, False)
        post(first, "/console/sign-out")
        assert not opens(second, cookie)
        assert post(brief, "/console/sign-in", key="one").status_code == 401
        assert post(first, "/console/sign-in", key="one", wanted="//elsewhere.example").url.path == "/"
        assert first.cookies["fractile_session"] != cookie


def test_a_broken_promise_is_never_shown_as_kept():
    def badge(realised, *flags):
        overall = {"promised": 0.9, "realised": realised, "flags": list(flags)}
        return words.promise({"overall": overall, "segments": [], "retrain": False})[1]

    assert [badge(0.6, "under_served"), badge(0.6), badge(0.89)] == [
        "Runs out too often",
        "Below its promise so far",
        "Kept",
    ]


@pytest.mark.parametrize("query", ["ahead=0", "ahead=1.5", "periods=0", "by=nope", "by=units", "model=gone"])
def test_review_keeps_its_form_when_it_refuses(chain, query):
    response = chain.get(f"/console/review?{query}")
    assert response.status_code in (404, 422)
    assert 'class="error"' in response.text
    assert "<button>Show</button>" in response.text


def test_a_week_that_is_sent_again_with_other_figures_is_asked_about(api):
    learn(api, table := weekly())
    week = table.filter(pl.col("week") == pl.col("week").max()).with_columns(pl.col("units") + 1)
    files = {"file": ("week.csv", csv(week))}
    question = post(api, "/console/datasets/sales/rows", files)
    assert "another figure of the same item and time" in question.text
    assert ok(api.get("/v1/datasets/sales"))["rows"] == len(table)
    replacing = html.unescape(re.search(r'value="(replace=.*?)"', question.text)[1])
    done = answer(api, question, files, repeated_rows=replacing)
    if done.status_code == 409:
        done = answer(api, done, files)
    assert f"Added {len(week)} rows, and removed {len(week)}" in done.text


def test_a_models_page_says_why_its_training_failed(api):
    api.upload(sales(1))
    failed = api.finish(api.submit(price="temperature", learner={"kind": "auto"}))
    assert failed["status"] == "failed"
    assert "Its latest training failed." in api.get("/console/models/shop").text


def test_a_plan_that_takes_too_long_can_be_made_in_the_background(api, monkeypatch):
    buyer.trained(api)
    api.upload({"sku": buyer.CODES, "on_hand": 5}, "shop-stock")
    with monkeypatch.context() as patch, Caller(api.context.settings.store, deadline_seconds=0.05) as hurried:
        patch.setattr(policy, "_solve", endlessly)
        page = hurried.get("/console/buy?model=shop&lead_time_days=9&service_level=0.8").text
    assert "FRACTILE_DEADLINE" not in page
    job = post(api, html.unescape(re.search(r'action="(/console/buy/job.*?)"', page)[1]))
    running.run(api.context, job.url.path.rpartition("/")[2])
    terms = ok(api.get(f"/v1/plans/{api.get(job.url).url.params['plan']}"))["terms"]
    assert (terms["lead_time_days"], terms["service_level"]) == (9, 0.8)
