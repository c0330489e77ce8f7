"""The page that decides for one item, and the whole order list."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from fastapi import Request, Response
from pydantic import ValidationError
from starlette.datastructures import QueryParams

from app.api.forms import download
from app.api.parameters import Name, TheContext
from app.console import charts
from app.console.rendering import Refusal, curl, filled, guarded, page
from app.console.start import ALL
from app.errors import Invalid
from app.services.context import Context
from app.services.data import datasets
from app.services.decisions import forecasts, orders, prices, risks
from app.services.decisions.dispatch import T, Write, answer, as_table
from app.services.planning.replenishments import replenishment
from app.services.planning.request import ReplenishmentRequest
from app.services.serving.form_defaults import FormDefaults
from app.services.serving.items import Item
from app.services.serving.lookup import serve
from app.services.serving.protocols import ServedModel

router = guarded()

MOST_MATCHES = 50
CHART_POINTS = 30
DEFAULT_COSTS = {"underage": "3", "overage": "1"}
FIELDS = ("underage", "overage", "on_hand", "pack_size", "lead_time", "unit_cost", "dataset")
REPLENISHMENT_COST_FIELDS = {"shortage": "underage", "holding": "overage"}
"""The form's field for each cost of a replenishment. With a lead time, the newsvendor's two fields hold these."""


@dataclass(frozen=True)
class _Call:
    """The API call that the form stands for."""

    route: str
    request_type: Any
    terms: dict[str, Any]
    """The fields of the request that hold for every item."""


@router.get("/console/models/{name}/decide")
def decide(request: Request, context: TheContext, name: Name) -> Response:
    form = QueryParams(DEFAULT_COSTS | dict(request.query_params))
    served = serve(context, name, None)
    defaults = served.form_defaults(form.get("search", ""), _key(form), MOST_MATCHES)
    refusal = Refusal()
    shown: dict[str, Any] = {}

    is_series = bool(defaults.frequency)
    if defaults.key is not None or not is_series:
        feature_fields = [f"features.{feature.name}" for feature in defaults.inputs]
        with refusal.catching("decide", [*FIELDS, *REPLENISHMENT_COST_FIELDS, *feature_fields]):
            if "download" in form:
                return _order_list(context, served, form, defaults)
            shown = _decision(context, served, form, defaults)
    refusal.field = REPLENISHMENT_COST_FIELDS.get(refusal.field, refusal.field)
    refusal.sent = form

    if shown:
        shown["curl"] = curl(request, f"models/{name}/{shown['route']}", shown["body"])
    dataset_names = [dataset["name"] for dataset in datasets.listed(context, ALL)["items"]]
    return page(request, "decide", refusal, name=name, defaults=defaults, lists=dataset_names, **shown)


def _key(form: QueryParams) -> Any:
    with suppress(ValueError, ValidationError):
        return Item(key=json.loads(form.get("item", "null"))).key
    return None


def _call(form: QueryParams) -> _Call:
    """A replenishment if the form has a lead time, and otherwise a single-period order."""
    if form.get("lead_time"):
        costs = {name: form[field] for name, field in REPLENISHMENT_COST_FIELDS.items()}
        terms = {"costs": costs, "lead_time": form["lead_time"]}
        return _Call("replenishment", ReplenishmentRequest, terms)
    return _Call("order", orders.OrderRequest, {"costs": _newsvendor_costs(form)})


def _answered(context: Context, served: ServedModel, asked: Any, write: Write[T]) -> T:
    if isinstance(asked, ReplenishmentRequest):
        return replenishment(context, served, asked, lambda planned: write(planned.reply, planned.request))
    return answer(orders.order, write, context, served, asked)


def _newsvendor_costs(form: QueryParams) -> dict[str, str]:
    return {name: form[name] for name in DEFAULT_COSTS}


def _order_list(context: Context, served: ServedModel, form: QueryParams, defaults: FormDefaults) -> Response:
    if not defaults.frequency and not form.get("dataset"):
        raise Invalid("items_needed", "Choose a dataset with a row for each thing to order.", field="dataset")
    call = _call(form)
    asked = call.request_type.model_validate(call.terms | filled(form, "pack_size", "dataset"))
    return download(_answered(context, served, asked, as_table), f"{served.name}-orders")


def _decision(context: Context, served: ServedModel, form: QueryParams, defaults: FormDefaults) -> dict[str, Any]:
    """What the page shows for one item: its order, its charts and, given a unit cost, its best price."""
    item = _item(form, defaults)
    call = _call(form)
    item_with_stock = item | filled(form, "on_hand", "pack_size")
    asked = call.request_type.model_validate(call.terms | {"items": [item_with_stock]})
    reply = _answered(context, served, asked, lambda reply, _: reply)
    [order] = reply["items"]

    if call.route == "order":
        periods = 1
        on_hand = asked.items[0].on_hand or 0
        stock = on_hand + order["quantity"]
        candidates = _candidates(served, form, item, periods, stock)
        drawn = _order_charts(order, candidates, stock)
    else:
        periods = asked.lead_time + 1
        candidates = _candidates(served, form, item, periods, order["order_up_to"])
        drawn = {"demand": charts.distribution(candidates, order["order_up_to"], "Order up to", None)}

    if defaults.frequency:
        forecast_fields = {"items": [item], "levels": charts.FAN_LEVELS, "periods": defaults.horizon}
        forecast_request = forecasts.ForecastRequest.model_validate(forecast_fields)
        # A history too short for these levels still gets its order.
        with suppress(Invalid):
            [forecast] = forecasts.forecast(served, forecast_request)["items"]
            drawn["fan"] = charts.fan(defaults.recent_sales, forecast["by_period"])

    priced = None
    if defaults.price and form.get("unit_cost"):
        price_fields = {"items": [item], "unit_cost": form["unit_cost"], "curve": True}
        [priced] = prices.price(served, prices.PriceRequest.model_validate(price_fields))["items"]
        curve = [(point["price"], point["expected_profit"]) for point in priced["curve"]]
        best = (priced["price"], priced["expected_profit"])
        drawn["profit"] = charts.along("Price", "Expected profit", curve, best)

    body = json.dumps(asked.model_dump(mode="json", exclude_unset=True), ensure_ascii=False)
    return {
        "route": call.route,
        "body": body,
        "reply": reply,
        "order": order,
        "periods": periods,
        "priced": priced,
        "charts": drawn,
    }


def _item(form: QueryParams, defaults: FormDefaults) -> dict[str, Any]:
    """The item's key and features. A feature that was not sent has its usual value, and an empty one is missing."""
    item: dict[str, Any] = {}
    if defaults.key is not None:
        item["key"] = defaults.key
    if defaults.inputs:
        item["features"] = {
            feature.name: form.get(f"features.{feature.name}", feature.usual) or None for feature in defaults.inputs
        }
    return item


def _candidates(served: ServedModel, form: QueryParams, item: dict[str, Any], periods: int, stock: float) -> Any:
    """The expected cost and the risk of each stock level that the charts show, against demand over `periods`."""
    terms = {"periods": periods, "costs": _newsvendor_costs(form)}
    order_request = orders.OrderRequest.model_validate({"items": [item], "confidence": 0.98, **terms})
    [order] = orders.order(served, order_request)["items"]
    quantities = _stock_levels(order["demand"]["lower"], order["demand"]["upper"], stock)
    risk_request = risks.RiskRequest.model_validate({"items": [item | {"quantities": quantities}], **terms})
    [assessed] = risks.risk(served, risk_request)["items"]
    return assessed["candidates"]


def _order_charts(order: Any, candidates: Any, stock: float) -> dict[str, charts.Chart]:
    cost_curve = [(candidate["quantity"], candidate["expected"]["cost"] or 0) for candidate in candidates]
    risk_curve = [(candidate["quantity"], candidate["risk"]["estimate"]) for candidate in candidates]
    chosen_cost = (stock, order["expected"]["cost"])
    chosen_risk = (stock, order["risk"]["estimate"])
    return {
        "demand": charts.distribution(candidates, stock, "Stock after this order", order["confidence_interval"]),
        "cost": charts.along("Stock", "Expected cost", cost_curve, chosen_cost, from_zero=True),
        "risk": charts.along("Stock", "Risk", risk_curve, chosen_risk, percent="y", from_zero=True),
    }


def _stock_levels(lower_demand: float, upper_demand: float, stock: float) -> list[float]:
    """Even steps across the likely demand and the stock, and whole ones where demand is whole."""
    low = max(min(lower_demand, stock), 0)
    high = max(upper_demand, stock)
    margin = 0.15 * (high - low) or 1
    start = max(low - margin, 0)
    end = high + margin
    is_fractional = lower_demand % 1 or upper_demand % 1
    if is_fractional:
        return [float(level) for level in np.linspace(start, end, CHART_POINTS)]
    step = np.ceil((high - low + 2 * margin) / CHART_POINTS)
    return [float(level) for level in np.arange(np.floor(start), end + 2 * step, step)]
