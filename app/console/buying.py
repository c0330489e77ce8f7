"""The page that a buyer opens each morning, with its lines, its chart and its orders as files."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response
from pydantic_core import to_json

from app.api.forms import download
from app.api.parameters import TheContext
from app.console import charts
from app.console.buying_form import FIELD_BY_CODE, NO_COLUMN, SOURCES, TERMS, BuyingForm, Column, usual_today
from app.console.reasons import reckoning
from app.console.rendering import Refusal, curl, filled, page
from app.console.routing import guarded
from app.errors import Invalid, Problem
from app.services.context import Context
from app.services.decisions import forecasts
from app.services.erp.purchase_lines import held_lines, lines_of, purchase_lines, transfer_lines
from app.services.planning.calendar import Calendar
from app.services.planning.plans import reading
from app.services.planning.plans.mornings import lasting
from app.services.planning.request import ReplenishmentRequest
from app.services.planning.worklist import plans as worklists
from app.services.planning.worklist.lines import Line, View, chosen
from app.services.planning.worklist.plans import Worklist
from app.services.planning.worklist.service_curve import service_curve
from app.services.serving.lookup import serve
from app.services.serving.protocols import ServedModel
from app.services.serving.series_state import UNKNOWN, SeriesState

router = guarded()

PATH = "/console/buy"
PAGE_LINES = 50
MOST_ORDERS = 250
EARLIER_PLANS = 60
FORM = "buy"
TOO_SLOW = ("deadline_passed", "server_busy")


@dataclass
class Desk:
    """The form, and as much as could be made of it."""

    root_path: str
    form: BuyingForm
    view: View
    refusal: Refusal
    columns: dict[str, list[Column]] | None = None
    served: ServedModel | None = None
    asked: ReplenishmentRequest | None = None
    plan: Worklist | None = None
    date_note: str = ""
    needs_a_job: bool = False
    problem: str = ""
    """Why the last action was refused."""

    @property
    def address(self) -> dict[str, str]:
        """A stored plan is always shown as it is. Any other is made from the form again."""
        return {"plan": self.plan.reply["id"]} if self.plan and self.plan.is_stored else self.form.values

    @property
    def is_from_a_program(self) -> bool:
        """Such a plan lists its own items, and the form cannot make it again."""
        return self.plan is not None and "items" in self.plan.reply["terms"]

    def link(self, to: str = "", **changes: Any) -> str:
        """An address of the same plan, and the same view but for the changes."""
        view = self.view.model_dump(exclude_defaults=True) | changes
        query = urlencode(self.address | {name: value for name, value in view.items() if value})
        return f"{self.root_path}{PATH}{to}?{query}"


@router.get(PATH)
def buy(request: Request, context: TheContext) -> Response:
    return list_page(request, context, desk_of(request, context))


@router.get(f"{PATH}/line")
def line(request: Request, context: TheContext, item: str = "", row: int = 0) -> Response:
    desk = desk_of(request, context)
    if desk.plan is None:
        return list_page(request, context, desk)
    opened = desk.plan.line(row, item)
    if opened.answer["held"]:
        return page(request, "buy_held", desk=desk, plan=desk.plan, line=opened)
    shown: dict[str, Any] = {"line": opened, "reckoning": reckoning(opened)}
    if desk.served is not None and (periods := desk.plan.projection(context, opened)):
        drawn = {"sales": _sales_chart(desk.served, opened), "stock": charts.projected_stock(opened.on_hand, periods)}
        frequency = desk.served.multi_period("").state.model.clock.frequency
        shown |= {"periods": periods, "charts": drawn, "frequency": frequency}
    return page(request, "buy_line", desk=desk, plan=desk.plan, **shown)


@router.get(f"{PATH}/curve")
def curve(request: Request, context: TheContext) -> Response:
    desk = desk_of(request, context)
    if desk.plan is None:
        return list_page(request, context, desk)
    traced, each = (
        service_curve(context, desk.plan),
        "service level" if desk.plan.request.service_level else "fill rate",
    )
    drawn = charts.stock_by_service(traced, each) if traced.values else None
    return page(request, "buy_curve", desk=desk, plan=desk.plan, curve=traced, chart=drawn, each=each)


@router.get(f"{PATH}/order")
def order(request: Request, context: TheContext, of: str | None = None, revision: int | None = None) -> Response:
    """One supplier's order, or else those of the lines that the list shows."""
    desk = desk_of(request, context)
    if desk.plan is None:
        return list_page(request, context, desk)
    reply = desk.plan.reply
    if revision not in (None, reply["revision"]):
        desk.problem, desk.refusal.status = (
            "This plan has changed since you opened it. Look at it, and download again.",
            409,
        )
        return list_page(request, context, desk)
    name = re.sub(r"\W+", "-", f"order {of or desk.view.supplier or 'all'} {reply['today']}")
    if of is not None:
        return download(purchase_lines(reply["items"], of), name)
    shown = sorted(chosen(desk.plan.lines, desk.view), key=lambda one: one.row)
    return download(lines_of(reply["items"], (one.answer for one in shown)), name)


@router.get(f"{PATH}/transfers")
def transfers(request: Request, context: TheContext) -> Response:
    desk = desk_of(request, context)
    if desk.plan is None:
        return list_page(request, context, desk)
    return download(transfer_lines(desk.plan.reply["items"]), f"transfers-{desk.plan.reply['today']}")


@router.get(f"{PATH}/held")
def held(request: Request, context: TheContext) -> Response:
    desk = desk_of(request, context)
    if desk.plan is None:
        return list_page(request, context, desk)
    return download(held_lines(desk.plan.reply["items"]), f"held-{desk.plan.reply['today']}")


def desk_of(request: Request, context: Context) -> Desk:
    plan_id = request.query_params.get("plan")
    desk = _of_plan(request, context, plan_id) if plan_id else desk_of_form(request, context)
    with desk.refusal.catching("view", ()):
        desk.view = View.model_validate(filled(request.query_params, *View.model_fields))
    return desk


def _of_plan(request: Request, context: Context, plan_id: str) -> Desk:
    plan = worklists.stored(context, plan_id)
    terms = {} if "items" in plan.reply["terms"] else lasting(plan.reply["terms"])
    form = BuyingForm.of(context, {"model": plan.reply["model"]}, terms)
    desk = Desk(request.scope["root_path"], form, View(), Refusal(sent=form.values), plan=plan)
    with suppress(Problem):
        desk.served = serve(context, plan.reply["model"], None)
        state = desk.served.multi_period("model").state
        desk.columns, (today, desk.date_note) = form.columns(state.key_columns), usual_today(state)
        if str(plan.reply["today"])[:10] != str(today or Calendar.of(state, None).today)[:10]:
            desk.date_note = _not_today(plan.reply["today"], is_from_a_program=desk.is_from_a_program)
    return desk


def _not_today(day: object, *, is_from_a_program: bool = False) -> str:
    remedy = (
        "Have the program that sent it make today's." if is_from_a_program else "Choose Buy at the top for today's."
    )
    return f"This plan is for {day}, and not for today. {remedy}"


def desk_of_form(request: Request, context: Context, *, makes_plan: bool = True) -> Desk:
    form = BuyingForm.of(context, request.query_params)
    refusal = Refusal(sent=form.values)
    desk = Desk(request.scope["root_path"], form, View(), refusal)
    if not form.models:
        return desk
    with refusal.catching(FORM, (), otherwise="model"):
        if form.values["model"] not in form.models:
            detail = f"{form.values['model']!r} is not a trained model of items over time. Choose one that is."
            raise Invalid("model_not_found", detail)
        served = serve(context, form.values["model"], None)
        state = served.multi_period("model").state
        desk.served, desk.columns = served, form.columns(state.key_columns)
    if desk.columns is None:
        return desk
    if not form.values["dataset"]:
        latest = reading.listed(context, reading.PlanFilter(model=form.values["model"], limit=1))["items"]
        sent = _of_plan(request, context, latest[0]["id"]) if latest else desk
        return sent if sent.is_from_a_program else desk

    today, desk.date_note = usual_today(state)
    if form.values.get("today", str(today)) != str(today):
        desk.date_note = _not_today(form.values["today"])
    mapped = [column.field for columns in desk.columns.values() for column in columns]
    with refusal.catching(FORM, [*SOURCES, *TERMS, *mapped], otherwise="dataset"):
        desk.asked = form.request(state.key_columns, today)
        if makes_plan:
            desk.plan = worklists.current(context, served.name, desk.asked, may_store=request.state.may_write)
    if (field := FIELD_BY_CODE.get(refusal.code)) in (*SOURCES, *TERMS, *mapped):
        refusal.field = field or ""
    if refusal.code in TOO_SLOW and request.state.may_write:
        desk.needs_a_job, refusal.message = True, ""
    if refusal.code == "beyond_horizon" and refusal.field == "dataset":
        _blame_for_horizon(desk, state)
    return desk


def _blame_for_horizon(desk: Desk, state: SeriesState) -> None:
    """The refusal names the row that looks furthest ahead. Its cause is more often in the form."""
    assert desk.asked is not None
    refusal, asked = desk.refusal, desk.asked
    if Calendar.of(state, asked.today).warnings():
        refusal.field = "today"
        refusal.message += f" To plan from where the history ends, enter {Calendar.of(state, None).today}."
    elif asked.review_days or asked.lead_time_days:
        spans = filled(desk.form.values, "review_days", "lead_time_days")
        refusal.field = max(spans, key=lambda field: getattr(asked, field))
    else:
        refusal.field = "model"


def list_page(request: Request, context: Context, desk: Desk) -> Response:
    shown: dict[str, Any] = {}
    if desk.plan is not None:
        lines = chosen(desk.plan.lines, desk.view)
        pages = max(math.ceil(len(lines) / PAGE_LINES), 1)
        desk.view.page = min(desk.view.page, pages)
        first = (desk.view.page - 1) * PAGE_LINES
        edited = next((one for one in desk.plan.lines if str(one.row) == request.query_params.get("row")), None)
        earlier = reading.listed(context, reading.PlanFilter(model=desk.plan.reply["model"], limit=EARLIER_PLANS))
        orders = [one for one in desk.plan.orders.values() if desk.view.supplier in ("", one["supplier"])]
        shown = {
            "lines": lines[first : first + PAGE_LINES],
            "first": first,
            "count": len(lines),
            "pages": pages,
            "orders": orders[:MOST_ORDERS],
            "more_orders": len(orders[MOST_ORDERS:]),
            "edited": edited if edited and "edits" in edited.answer else None,
            "earlier": earlier["items"],
        }
        if not desk.is_from_a_program:
            body = to_json(desk.plan.reply["terms"]).decode()
            shown["curl"] = curl(request, f"models/{desk.form.values['model']}/plans", body)
    return page(request, "buy", desk.refusal, desk=desk, plan=desk.plan, sources=SOURCES, no_column=NO_COLUMN, **shown)


def _sales_chart(served: ServedModel, line: Line) -> charts.Chart:
    model = served.multi_period("")
    number = model.state.numbers([line.item]).item()
    item = line.item.model_dump(include={"key", "features", "attributes", "like", "starts", "ends"})
    ahead = []
    # Without the features for the whole horizon, or the history for these levels, the sales are still shown.
    with suppress(Invalid):
        fields = {"items": [item], "levels": charts.FAN_LEVELS, "periods": model.horizon}
        ahead = forecasts.forecast(served, forecasts.ForecastRequest.model_validate(fields))["items"][0]["by_period"]
    return charts.fan(() if number == UNKNOWN else model.state.recent_sales(number), ahead)
