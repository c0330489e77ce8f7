"""The page that decides for one item, and the whole order list."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
from fastapi import Request, Response

from app.api.forms import download
from app.api.parameters import Name, TheContext
from app.console import charts
from app.console.decide_form import FIELDS, OTHER_NAMES, DecideForm
from app.console.rendering import Refusal, curl, filled, page
from app.console.routing import guarded
from app.console.start import ALL
from app.errors import Invalid
from app.services.context import Context
from app.services.data import datasets
from app.services.decisions import forecasts, orders, prices, risks
from app.services.decisions.dispatch import T, Write, answer, as_table
from app.services.planning.replenishments import replenishment
from app.services.planning.request import ReplenishmentRequest
from app.services.serving.lookup import serve
from app.services.serving.protocols import ServedModel

router = guarded()

CHART_POINTS = 30
ROUTES = {orders.OrderRequest: "order", ReplenishmentRequest: "replenishment", prices.PriceRequest: "price"}
EVEN_COSTS = {"underage": 1, "overage": 1}
"""For a chart of demand alone."""


@router.get("/console/models/{name}/decide")
def decide(request: Request, context: TheContext, name: Name) -> Response:
    form = DecideForm.of(serve(context, name, None), dict(request.query_params))
    defaults, refusal = form.defaults, Refusal(sent=form.values)
    shown: dict[str, Any] = {}
    if defaults.key is not None or not defaults.frequency:
        features = {one.name: f"features.{one.name}" for one in defaults.inputs}
        with refusal.catching("decide", [*FIELDS, *OTHER_NAMES, *features, *features.values()]):
            if "download" in form.values:
                return _order_list(context, form)
            shown = {"past_prices": form.past_prices if defaults.price else None}
            if not form.sets_price or form.values.get("unit_cost"):
                shown |= _decision(context, form)
                shown["curl"] = curl(request, f"models/{name}/{shown['route']}", shown["body"])
        if refusal.field not in FIELDS:
            refusal.field = (features | OTHER_NAMES).get(refusal.field, refusal.field)
        if "download" in form.values and refusal.field not in ("underage", "overage", "lead_time", "periods"):
            refusal.field = "dataset"
    lists = [dataset["name"] for dataset in datasets.listed(context, ALL)["items"]]
    return page(request, "decide", refusal, name=name, form=form, defaults=defaults, lists=lists, **shown)


def _answered(context: Context, served: ServedModel, asked: Any, write: Write[T]) -> T:
    if isinstance(asked, ReplenishmentRequest):
        return replenishment(context, served, asked, lambda planned: write(planned.reply, planned.request))
    return answer(
        prices.price if isinstance(asked, prices.PriceRequest) else orders.order, write, context, served, asked
    )


def _order_list(context: Context, form: DecideForm) -> Response:
    """No term of the one item holds for the others."""
    served, source = form.served, filled(form.values, "dataset")
    if not source and (form.sets_price or not form.defaults.frequency):
        wanted = "each item and its unit cost" if form.sets_price else "each thing to order"
        raise Invalid("items_needed", f"Choose a dataset with a row for {wanted}.", field="dataset")
    if form.defaults.frequency:
        served = served.multi_period("").assuming(form.shared_features)
    asked = form.for_items(**source, **({"given_stock": True} if form.sets_price else {}))
    return download(
        _answered(context, served, asked, as_table), f"{served.name}-{'prices' if form.sets_price else 'orders'}"
    )


def _decision(context: Context, form: DecideForm) -> dict[str, Any]:
    """One decision, with its own figures and charts."""
    served, item, asked = form.served, form.item, form.request()
    reply = _answered(context, served, asked, lambda reply, _: reply)
    [order] = reply["items"]
    held = (asked.items or [])[0].on_hand or 0
    stock = held + order["quantity"]

    if isinstance(asked, prices.PriceRequest):
        periods = asked.periods
        item = item | {"features": item["features"] | {form.defaults.price: order["price"]}}
        candidates = _candidates(served, item, periods, stock, EVEN_COSTS)
        drawn = {
            "profit": charts.profit(order),
            "demand": charts.distribution(candidates, stock, "Stock after this order", None),
        }
    elif isinstance(asked, ReplenishmentRequest):
        periods = int(form.values["lead_time"].partition(".")[0]) + 1
        candidates = _candidates(served, item, periods, order["order_up_to"], EVEN_COSTS)
        drawn = {"demand": charts.distribution(candidates, order["order_up_to"], "Order up to", None)}
    else:
        periods = 1
        drawn = _order_charts(order, _candidates(served, item, periods, stock, asked.costs), stock)

    if form.defaults.frequency:
        drawn["fan"] = charts.fan(form.defaults.recent_sales, _forecast(form, item, periods))
    body = json.dumps(asked.model_dump(mode="json", exclude_unset=True), ensure_ascii=False)
    shown = {"route": ROUTES[type(asked)], "body": body, "reply": reply, "order": order, "periods": periods}
    return shown | {"held": held, "asked": (asked.items or [])[0], "charts": drawn}


def _forecast(form: DecideForm, item: dict[str, Any], periods: int) -> list[Any]:
    """As far as the item's features are known. A history that is too short for these levels still gets its order."""
    for ahead in (form.defaults.horizon, periods):
        with suppress(Invalid):
            asked = forecasts.ForecastRequest.model_validate(
                {"items": [item], "levels": charts.FAN_LEVELS, "periods": ahead}
            )
            return forecasts.forecast(form.served, asked)["items"][0]["by_period"]
    return []


def _candidates(served: ServedModel, item: dict[str, Any], periods: int, stock: float, costs: Any) -> Any:
    """The expected cost and the risk of each stock level that the charts show, against demand over `periods`."""
    terms = {"periods": periods, "costs": costs}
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
