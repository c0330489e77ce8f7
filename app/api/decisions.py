"""Routes that decide. None of them changes anything."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app import demo
from app.api.exports import as_json, exported, refuse_idle_supplier
from app.api.forms import OR_CSV, WantsCsv, download
from app.api.parameters import JointName, Name, PricedName, SeriesName, TheContext, example
from app.api.shortcut import DecisionRoute
from app.services.context import Context
from app.services.decisions import forecasts, orders, plan_risks, prices, risks
from app.services.decisions.dispatch import Decide, T, Write, answer, as_table, effort
from app.services.decisions.stock_list.reading import Purpose
from app.services.erp.import_files import SYSTEMS
from app.services.erp.options import Export
from app.services.planning.replenishments import Planned
from app.services.planning.replenishments import replenishment as replenish
from app.services.planning.reply import ReplenishmentReply
from app.services.planning.request import ReplenishmentRequest
from app.services.serving.lookup import serve, serve_cached
from app.services.serving.protocols import ServedModel
from app.services.serving.replies import Reply

router = APIRouter(prefix="/v1/models/{name}", tags=["Decisions"], route_class=DecisionRoute, responses=OR_CSV)

INSTANT_SECONDS = 0.0025


@router.post("/order", response_model=Reply[orders.Order])
async def order(
    context: TheContext,
    name: Name,
    request: Annotated[orders.OrderRequest, Body(openapi_examples=example(demo.ORDER))],
    csv: WantsCsv,
) -> Response:
    """How much to order of each item, for one period.

    Give `costs` for the cheapest quantity, or a `service_level` for the least that meets it. Costs, stock, packs
    and limits on the request hold for every item that does not have its own.
    """
    return await _answer(orders.order, context, name, request, csv)


@router.post("/forecast", response_model=forecasts.ForecastReply)
async def forecast(
    context: TheContext,
    name: Name,
    request: Annotated[forecasts.ForecastRequest, Body(openapi_examples=example(demo.FORECAST))],
    csv: WantsCsv,
) -> Response:
    """The mean demand of each item, and its quantiles in the order of `levels`."""
    return await _answer(forecasts.forecast, context, name, request, csv)


@router.post("/replenishment", response_model=ReplenishmentReply)
async def replenishment(
    context: TheContext,
    name: SeriesName,
    request: Annotated[ReplenishmentRequest, Body(openapi_examples=example(demo.REPLENISHMENT))],
    export: Annotated[Export, Query()],
    http: Request,
) -> Response:
    """How much to order of stock that carries over and takes time to arrive. It needs a series model.

    Period 1 is the first after the history. `on_order[0]` arrives at its start, and this order at the start of
    period `lead_time` + 1. Give `costs`, a `service_level` or a `fill_rate`. `format` gives an ERP's import file.

    Time may also be given in days and dates. With order costs and `suppliers`, the reply has an order for each.
    `format=purchase_lines` gives the lines to order as CSV, and `supplier` keeps those of one supplier.
    """
    refuse_idle_supplier(export)

    def write(planned: Planned) -> Response:
        return exported(context, export, http, planned.reply, planned.request)

    served = await _served(context, name, request)
    purpose: Purpose = (
        "rules"
        if export.format in SYSTEMS
        else "purchases"
        if export.format in ("purchase_lines", "transfer_lines")
        else "answers"
    )
    return await run_in_threadpool(replenish, context, served, request, write, purpose, export.checks_every)


@router.post("/price", response_model=Reply[prices.Price])
async def price(
    context: TheContext,
    name: PricedName,
    request: Annotated[prices.PriceRequest, Body(openapi_examples=example(demo.PRICE))],
    csv: WantsCsv,
) -> Response:
    """The price and the quantity that together bring the most profit. It needs a model trained with `price`.

    History shows a price's effect only if whatever drove the price, such as a promotion, is among the features.
    """
    return await _answer(prices.price, context, name, request, csv)


@router.post("/risk", response_model=Reply[risks.Audit])
async def risk(
    context: TheContext,
    name: Name,
    request: Annotated[risks.RiskRequest, Body(openapi_examples=example(demo.RISK))],
    csv: WantsCsv,
) -> Response:
    """Audits and ranks quantities that you propose: how likely is each to cost much more than the best would have?"""
    return await _answer(risks.risk, context, name, request, csv)


@router.post("/plan-risk", response_model=Reply[plan_risks.PlanAudit])
async def plan_risk(
    context: TheContext,
    name: JointName,
    request: Annotated[plan_risks.PlanRequest, Body(openapi_examples=example(demo.PLAN_RISK))],
    csv: WantsCsv,
) -> Response:
    """How likely a plan is not to be the best, for a linear program whose objective is uncertain.

    It needs a model trained with `outcomes`. Without `plans`, it lists those that may be best, safest first.
    """
    return await _answer(plan_risks.plan_risk, context, name, request, csv)


async def _answer(decide: Decide, context: Context, name: str, request: Any, as_csv: bool) -> Response:
    if as_csv:
        return download(await _decided(decide, as_table, context, name, request), name)
    return await _decided(decide, lambda reply, _: as_json(reply), context, name, request)


async def _served(context: Context, name: str, request: Any) -> ServedModel:
    served = serve_cached(context, name, request.version)
    return await run_in_threadpool(serve, context, name, request.version) if served is None else served


async def _decided(decide: Decide, write: Write[T], context: Context, name: str, request: Any) -> T:
    """A decision of a few milliseconds is made right here: threads that share the interpreter would take turns
    at every array, and halve the requests a second."""
    served = await _served(context, name, request)
    if effort(served, request).seconds <= INSTANT_SECONDS:
        return answer(decide, write, context, served, request)
    return await run_in_threadpool(answer, decide, write, context, served, request)
