"""Makes a draft of a replenishment, and stores it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import numpy as np
import sqlalchemy as sa
from pydantic_core import to_json, to_jsonable_python

from app.engine.arrays import Floats
from app.engine.inventory.network import Network
from app.engine.inventory.waste import expected_waste, other_quantities
from app.services.context import Context
from app.services.decisions.stock_list.columns import LINKED
from app.services.decisions.stock_list.repeats import is_counted_elsewhere
from app.services.planning.ledger import Counted
from app.services.planning.plans import paths
from app.services.planning.plans.lines import LineTerms
from app.services.planning.replenishments import Planned, checked_reorder_points, replenishment
from app.services.planning.reply import is_bought
from app.services.planning.request import ReplenishmentRequest
from app.services.planning.supplier_days import next_order_dates
from app.services.serving.lookup import serve
from app.storage import datasets, models, plans
from app.storage.idempotency_keys import Retry, once
from app.storage.plans import NO_SUPPLIER, TRANSFERS, ApprovedLine, Line, Plan
from app.storage.schema import now

LEAST_PATIENCE_DAYS = 14
"""An order that nothing shows to have come counts for as long again as its lead time, and at least for so long."""
NO_TERMS = LineTerms([], None, None, None, None, 0, 0, None, None, 0)
OWN_FIELDS = ("items", "orders", "advice")


@dataclass(frozen=True)
class Draft:
    plan: Plan
    lines: list[Line]
    paths: dict[int, bytes]
    seen: list[ApprovedLine]
    """The approved orders that have shown up in its open orders."""


def create(context: Context, name: str, request: ReplenishmentRequest, retry: Retry | None = None) -> str:
    made = draft(context, name, request)
    with context.database.write() as connection:
        return once(connection, retry or Retry(), request.model_dump_json().encode(), lambda: store(connection, made))


def store(connection: sa.Connection, made: Draft) -> str:
    plans.lock_book(connection, made.plan["model"])
    plans.create(connection, made.plan, made.lines, made.paths)
    plans.mark_seen(connection, made.seen)
    plans.prune_model(connection, made.plan["model"])
    return made.plan["id"]


def draft(context: Context, name: str, request: ReplenishmentRequest) -> Draft:
    """The editions are read first, so that a change while it is made shows as a change since."""
    with context.database.read() as connection:
        serving = models.serving(connection, name, request.version)
        read = editions(connection, sources_of(connection, serving, request))
        stock_list = request.dataset and datasets.edition(connection, request.dataset)
    basis = {"terms": terms_of(request), "datasets": read, "version_created_at": serving.created_at.isoformat()}

    def write(planned: Planned) -> Draft:
        return _drafted(planned, basis, stock_list or None)

    counting = request.model_copy(update={"approved_orders": request.approved_orders is not False})
    return replenishment(context, serve(context, name, serving.version), counting, write, "purchases")


def terms_of(request: ReplenishmentRequest) -> dict[str, Any]:
    return request.model_dump(mode="json", by_alias=True, exclude_unset=True)


def sources_of(connection: sa.Connection, serving: models.Serving, request: ReplenishmentRequest) -> list[str]:
    series = models.specification(connection, serving.name, serving.version)["series"] or {}
    names = [serving.dataset, series.get("adjustments"), *(getattr(request, one) for one in ("dataset", *LINKED))]
    return [name for name in names if isinstance(name, str)]


def editions(connection: sa.Connection, names: list[str]) -> dict[str, dict[str, Any]]:
    found = filter(None, (datasets.find(connection, name) for name in names))
    return {one["name"]: {"revision": one["revision"], "updated_at": one["updated_at"].isoformat()} for one in found}


def _drafted(planned: Planned, basis: dict[str, Any], stock_list: str | None) -> Draft:
    reply, resolved = planned.reply, planned.resolved
    orders = [order | {"state": "draft", "warnings": []} for order in reply.get("orders", [])]
    suppliers = {order["supplier"]: number for number, order in enumerate(orders)}
    row_of = {id(item): row for row, item in enumerate(resolved.items)}
    terms, deliveries = list(_line_terms(planned)), list(_deliveries(planned))
    if resolved.network is not None:
        places = {
            row_of[id(item)]: place
            for place, (item, answer) in enumerate(zip(planned.request.items or (), reply["items"], strict=True))
            if id(item) in row_of and not is_counted_elsewhere(answer)
        }
        terms = _with_links(terms, planned, resolved.network, places)
    by_row, lines, kept_paths = paths.packed(planned.problem, planned.risk_terms), [], {}
    for place, (item, answer) in enumerate(zip(planned.request.items or (), reply["items"], strict=True)):
        row = None if is_counted_elsewhere(answer) else row_of.get(id(item))
        own, delivery = (NO_TERMS, deliveries[-1]) if row is None else (terms[row], deliveries[row])
        if row is not None:
            kept_paths[place] = by_row[row]
        line = {
            "place": place,
            "code": to_json([] if row is None else resolved.labels[row]).decode(),
            "supplier": suppliers.get(answer.get("supplier") or "", NO_SUPPLIER) if is_bought(answer) else TRANSFERS,
            "state": "draft",
            "counts_until": delivery["arrival"] + max(delivery["arrival"] - delivery["ordered"], LEAST_PATIENCE_DAYS),
            "delivery": to_json(delivery).decode(),
            "answer": to_json(answer | {"proposed": answer["quantity"]}).decode(),
            "item": item.model_dump_json(by_alias=True, exclude_none=True, warnings=False),
            "terms": to_json(own).decode(),
        }
        lines.append(line | own.totals(answer["quantity"]))

    exchange, request = resolved.given.exchange, planned.request
    basis = basis | {
        "reply": {name: value for name, value in reply.items() if name not in OWN_FIELDS},
        "resolved": request.model_dump(mode="json", by_alias=True, exclude_none=True, exclude={"items"}),
        "rates": list(exchange.rates.items()),
        "adds_up": exchange.can_add(exchange.of_lines),
        "has_days": bool(resolved.schedule.days.applies.any()),
    }
    ordered = [line for line in lines if line["quantity"]]
    value = round(sum(line["spend"] or 0 for line in ordered), 6) if basis["adds_up"] else None
    plan = Plan(
        id=uuid4().hex,
        model=reply["model"],
        status="draft",
        revision=0,
        created_at=now(),
        changes=resolved.approved.changes,
        stock_list=stock_list,
        summary={"version": reply["version"], "today": reply["today"], "lines": len(ordered), "value": value},
        basis=to_jsonable_python(basis),
        orders=orders,
    )
    seen = [line for counted in resolved.approved.by_row.values() for line in counted.seen]
    return Draft(plan, lines, kept_paths, seen)  # type: ignore[arg-type]


def _line_terms(planned: Planned) -> Iterator[LineTerms]:
    resolved, lots = planned.resolved, planned.problem.purchasing.lots
    given, exchange = resolved.given, resolved.given.exchange
    rates = exchange.rates_of(exchange.of_lines)
    tiers = np.stack([given.priced.break_quantity, given.priced.price / rates[:, None]], axis=2).tolist()
    volume, weight, maximum = map(_finite, (given.priced.volume, given.priced.weight, lots.maximum))
    next_order = next_order_dates(resolved.schedule, resolved.calendar)
    points, adds_up = checked_reorder_points(planned).tolist(), exchange.can_add(exchange.of_lines)
    waste, ends = _waste_curves(planned), resolved.schedule.protection_period
    supplied = planned.problem.stock.supplied(int(ends.max()))[np.arange(len(ends)), ends]
    cycles = zip(map(resolved.calendar.moment, ends.tolist()), np.nan_to_num(supplied).tolist(), strict=True)
    cycle = [(end, supply + item.set_aside) for (end, supply), item in zip(cycles, resolved.items, strict=True)]
    for row, (currency, rate) in enumerate(zip(exchange.of_lines, rates.tolist(), strict=True)):
        suppliers = exchange.of_suppliers.get(given.supplier_of[row] or "", currency)
        yield LineTerms(
            tiers=tiers[row] if given.has_price[row] else [],
            to_supplier=rate / exchange.rates.get(suppliers, 1) if exchange.can_add([currency, suppliers]) else None,
            to_budget=rate if adds_up and resolved.items[row].is_bought else None,
            volume=volume[row],
            weight=weight[row],
            pack=float(lots.pack[row]),
            minimum=float(lots.minimum[row]),
            maximum=maximum[row],
            next_order=next_order.get(row),
            checked_point=points[row],
            waste=waste[row],
            cycle=cycle[row],
        )


def _with_links(terms: list[LineTerms], planned: Planned, network: Network, places: dict[int, int]) -> list[LineTerms]:
    links = network.supplies.where(~network.supplies.is_direct)
    sources, receivers = defaultdict(list), defaultdict(list)
    for receiver, source, quantity in links:
        sources[receiver].append(places[source])
        receivers[source].append((places[receiver], quantity))
    available = network.shippable(planned.problem, planned.proposal.plan.today).tolist()
    return [
        replace(own, sources=sources[row], receivers=receivers[row], available=available[row])
        for row, own in enumerate(terms)
    ]


def _waste_curves(planned: Planned) -> list[Any]:
    problem, proposal = planned.problem, planned.proposal
    if problem.stock.shelf is None:
        return [None] * len(problem)
    others = other_quantities(problem, proposal.plan.today)
    waste = expected_waste(problem, proposal.plan.today, proposal.rule.service_level, others)
    return list(
        zip(
            *(np.round(one, 6).tolist() for one in (others, waste.of_others, problem.stock.shelf.waste_cost)),
            strict=True,
        )
    )


def _deliveries(planned: Planned) -> Iterator[dict[str, Any]]:
    """For each line, the fields of an `ApprovedLine` that its plan knows."""
    resolved, stock, calendar = planned.resolved, planned.problem.stock, planned.resolved.calendar
    lead_times = resolved.schedule.usual_lead_time
    position = stock.supplied(int(lead_times.max()) + 1)[np.arange(len(lead_times)), lead_times + 1].tolist()
    for row, (item, lead_time) in enumerate(zip(resolved.items, lead_times.tolist(), strict=True)):
        counted, arrival = resolved.approved.by_row.get(row) or Counted(), calendar.moment(lead_time)
        earlier = [*counted.orders, *((line, line.quantity) for line in counted.seen)]
        stocked = position[row] + item.set_aside + resolved.approved.downstream.get(row, 0)
        yield {
            "ordered": calendar.moment(0),
            "arrival": arrival,
            "position": None if resolved.purchasing.is_held[row] or math.isnan(stocked) else stocked,
            "earlier": [(line.plan, line.place, quantity) for line, quantity in earlier if line.arrival <= arrival],
            "others": counted.others,
        }


def _finite(values: Floats) -> list[float | None]:
    return [one if math.isfinite(one) else None for one in values.tolist()]
