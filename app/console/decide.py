"""The page that decides for one item, and the whole order list."""

import json
import shlex
from contextlib import suppress
from typing import Any

import numpy as np
from fastapi import Request, Response
from pydantic import ValidationError
from starlette.datastructures import QueryParams

from app.api.forms import download
from app.api.parameters import Name, TheContext
from app.console import charts
from app.console.rendering import Refusal, filled, guarded, page
from app.console.start import ALL
from app.errors import Invalid
from app.services.context import Context
from app.services.data import datasets
from app.services.decisions import forecasts, orders, prices, replenishments, risks
from app.services.decisions.dispatch import answer, as_table
from app.services.serving.form_defaults import FormDefaults
from app.services.serving.items import Item
from app.services.serving.lookup import serve
from app.services.serving.protocols import ServedModel

router = guarded()

MOST_MATCHES = 50
STEPS = 30
FAN = [0.1, 0.25, 0.5, 0.75, 0.9]
DEFAULTS = {"underage": "3", "overage": "1"}
FIELDS = ("underage", "overage", "on_hand", "pack_size", "lead_time", "unit_cost", "dataset")
CARRIED = {"shortage": "underage", "holding": "overage"}
"""With a lead time, the same two fields hold the costs of stock that carries over."""


@router.get("/console/models/{name}/decide")
def decide(request: Request, context: TheContext, name: Name) -> Response:
    form, refusal, shown = QueryParams(DEFAULTS | dict(request.query_params)), Refusal(), {}
    served = serve(context, name, None)
    defaults = served.form_defaults(form.get("search", ""), _key(form), MOST_MATCHES)
    if defaults.key is not None or not defaults.frequency:
        with refusal.catching("decide", [*FIELDS, *CARRIED, *(f"features.{one.name}" for one in defaults.inputs)]):
            if "download" in form:
                return _order_list(context, served, form, defaults)
            shown = _decision(served, form, defaults)
    refusal.field, refusal.sent = CARRIED.get(refusal.field, refusal.field), form
    key = "-H 'Authorization: Bearer YOUR_KEY' " if context.settings.has_keys else ""
    if shown:
        shown["curl"] = f"curl {request.base_url}v1/models/{name}/{shown['route']} {key}-d {shlex.quote(shown['body'])}"
    lists = [one["name"] for one in datasets.listed(context, ALL)["items"]]
    return page(request, "decide", refusal, name=name, defaults=defaults, lists=lists, **shown)


def _key(form: QueryParams) -> Any:
    with suppress(ValueError, ValidationError):
        return Item(key=json.loads(form.get("item", "null"))).key
    return None


def _asked(form: QueryParams) -> tuple[str, Any, Any, dict[str, Any]]:
    """The route, its service and its request, with the terms that hold for every item."""
    costs = {name: form[name] for name in DEFAULTS}
    if form.get("lead_time"):
        terms = {"costs": {name: costs[field] for name, field in CARRIED.items()}, "lead_time": form["lead_time"]}
        return "replenishment", replenishments.replenishment, replenishments.ReplenishmentRequest, terms
    return "order", orders.order, orders.OrderRequest, {"costs": costs}


def _order_list(context: Context, served: ServedModel, form: QueryParams, defaults: FormDefaults) -> Response:
    if not defaults.frequency and not form.get("dataset"):
        raise Invalid("items_needed", "Choose a dataset with a row for each thing to order.", field="dataset")
    _, service, shape, terms = _asked(form)
    asked = shape.model_validate(terms | filled(form, "pack_size", "dataset"))
    return download(answer(service, as_table, context, served, asked), f"{served.name}-orders")


def _decision(served: ServedModel, form: QueryParams, defaults: FormDefaults) -> dict[str, Any]:
    item: dict[str, Any] = {} if defaults.key is None else {"key": defaults.key}
    if features := {one.name: form.get(f"features.{one.name}", one.usual) or None for one in defaults.inputs}:
        item["features"] = features
    route, service, shape, terms = _asked(form)
    asked = shape.model_validate(terms | {"items": [item | filled(form, "on_hand", "pack_size")]})
    reply, drawn = service(served, asked), {}
    [order], stock = reply["items"], (asked.items[0].on_hand or 0) + reply["items"][0]["quantity"]

    periods = 1 if route == "order" else asked.lead_time + 1
    view = {"items": [item], "periods": periods, "costs": {one: form[one] for one in DEFAULTS}}
    ends = _quantities(served, view, order.get("order_up_to", stock))
    audit = risks.RiskRequest.model_validate(view | {"items": [item | {"quantities": ends}]})
    candidates = risks.risk(served, audit)["items"][0]["candidates"]
    if route == "order":
        drawn["demand"] = charts.distribution(candidates, stock, "Stock after this order", order["confidence_interval"])
        costs = ((one["quantity"], one["expected"]["cost"] or 0) for one in candidates)
        chances = ((one["quantity"], one["risk"]["estimate"]) for one in candidates)
        drawn["cost"] = charts.along(
            "Stock", "Expected cost", costs, (stock, order["expected"]["cost"]), from_zero=True
        )
        drawn["risk"] = charts.along(
            "Stock", "Risk", chances, (stock, order["risk"]["estimate"]), percent="y", from_zero=True
        )
    else:
        drawn["demand"] = charts.distribution(candidates, order["order_up_to"], "Order up to", None)
    if defaults.frequency:
        ahead = forecasts.ForecastRequest.model_validate({"items": [item], "levels": FAN, "periods": defaults.horizon})
        # A history too short for these levels still gets its order.
        with suppress(Invalid):
            drawn["fan"] = charts.fan(defaults.recent_sales, forecasts.forecast(served, ahead)["items"][0]["by_period"])
    priced = None
    if defaults.price and form.get("unit_cost"):
        offer = prices.PriceRequest.model_validate({"items": [item], "unit_cost": form["unit_cost"], "curve": True})
        [priced] = prices.price(served, offer)["items"]
        curve = ((one["price"], one["expected_profit"]) for one in priced["curve"])
        drawn["profit"] = charts.along("Price", "Expected profit", curve, (priced["price"], priced["expected_profit"]))
    body = json.dumps(asked.model_dump(mode="json", exclude_unset=True), ensure_ascii=False)
    return {
        "route": route,
        "body": body,
        "reply": reply,
        "order": order,
        "periods": periods,
        "priced": priced,
        "charts": drawn,
    }


def _quantities(served: ServedModel, view: dict[str, Any], stock: float) -> list[float]:
    """Even steps across the likely demand and the stock, and whole ones where demand is whole."""
    demand = orders.order(served, orders.OrderRequest.model_validate(view | {"confidence": 0.98}))["items"][0]["demand"]
    low, high = max(min(demand["lower"], stock), 0), max(demand["upper"], stock)
    margin = 0.15 * (high - low) or 1
    if demand["lower"] % 1 or demand["upper"] % 1:
        return [float(one) for one in np.linspace(max(low - margin, 0), high + margin, STEPS)]
    step = np.ceil((high - low + 2 * margin) / STEPS)
    return [float(one) for one in np.arange(max(np.floor(low - margin), 0), high + margin + 2 * step, step)]
