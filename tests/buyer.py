"""A shop of ten items that sell 20 a week, and a buyer who plans for it from files."""

import io
from datetime import date, timedelta

import numpy as np
import polars as pl

from tests.caller import ok

TODAY = date(2026, 6, 1)
CODES = ["A1", "A2", "A3", "A4", "A5", "A6", "00101", "P013", "7.10", "7.100"]
TERMS = {"today": str(TODAY), "lead_time_days": 14, "review_days": 7, "service_level": 0.95}
LISTS = ("dataset", "suppliers", "open_orders", "customer_orders", "receipts", "components")


def day(number):
    return str(TODAY + timedelta(number))


def weekly_sales(codes=CODES, weeks=range(-60, 0), means=20, key="sku"):
    dates = [TODAY + timedelta(weeks=week) for week in weeks]
    units = np.random.default_rng(5).poisson(np.broadcast_to(means, len(codes))[:, None], (len(codes), len(dates)))
    return pl.DataFrame({"day": dates * len(codes), key: np.repeat(codes, len(dates)), "units": units.ravel()})


def trained(api, sales=None, key="sku", **series):
    series = {"keys": [key], "frequency": "week", "horizon": 8} | series
    sales = weekly_sales() if sales is None else sales
    api.learn(sales, time="day", series=series, learner={"kind": "smoothing"}, calibration={"kind": "auto"})
    return api


def ask(api, dataset=None, route="replenishment", **request):
    """A list is given as CSV, with ` / ` between its rows."""
    request = TERMS | {"dataset": dataset} | request
    for field in LISTS:
        if isinstance(content := request.get(field), str):
            ok(api.put(f"/v1/datasets/{field}", content=content.replace(" / ", "\n")))
            request[field] = field
    return api.post(f"/v1/models/shop/{route}", json={name: one for name, one in request.items() if one is not None})


def plan(api, dataset=None, **request):
    return ok(ask(api, dataset, **request))


def right(api, code="A1", **terms):
    """The quantity for an item whose terms are sent as they are."""
    return plan(api, items=[{"key": {"sku": code}, **terms}])["items"][0]["quantity"]


def outcomes(reply):
    """For each row, the code that holds it, or else its quantity."""
    assert not any(answer["quantity"] for answer in reply["items"] if answer["held"])
    return [answer["held"]["code"] if answer["held"] else answer["quantity"] for answer in reply["items"]]


def said(reply, code):
    return " ".join(warning["detail"] for warning in reply["warnings"] if warning["code"] == code)


def file_rows(response):
    assert response.status_code == 200, response.text
    return pl.read_csv(io.BytesIO(response.content), infer_schema=False).to_dicts()
