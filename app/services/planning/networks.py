"""A request's linked items as the engine's `Network`, and what the reply says of them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from app.engine.arrays import Flags, Ints
from app.engine.inventory.network import Network
from app.engine.inventory.policies.network.claims import USUAL_SHARE
from app.engine.inventory.policies.network.echelons import Echelons
from app.engine.inventory.policies.policy import Proposal
from app.engine.newsvendor.costs import CarryingCosts
from app.engine.terms.goals import Goals
from app.errors import Invalid, Notice
from app.services.decisions import terms
from app.services.decisions.schemas import quantity
from app.services.planning.calendar import Calendar
from app.services.planning.links import Graph
from app.services.planning.reply import Replenishment, Supply, Transfer
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.serving.items import add_warning, refuse_items
from app.services.serving.series_state import SeriesState
from app.tables.cells import label

Items = Sequence[ReplenishmentItem]

UNSUPPORTED = "not_in_a_network"


def network_of(graph: Graph, state: SeriesState, request: ReplenishmentRequest, items: Items, numbers: Ints) -> Network:
    holding = [math.nan if costs is None else costs.holding for costs in _costs_of(request, items)]
    shares = state.model.errors_shared(len(state.groupings)).shares[0]
    return Network(graph.links, graph.is_stocked, np.array(holding), state.groups_of(numbers), shares)


def _costs_of(request: ReplenishmentRequest, items: Items) -> list[CarryingCosts | None]:
    """An item with a level of its own does not get the request's."""
    return [item.costs or (None if item.service_level or item.fill_rate else request.costs) for item in items]


def goals_of(graph: Graph, request: ReplenishmentRequest, items: Items) -> Goals:
    """A source without an objective takes that of its most demanding receiver, for any sales of its own."""
    goals, has_none = terms.goals_or_none(request, items, may_lack=graph.is_source)
    kind, underage, overage = goals.kind.copy(), goals.underage.copy(), goals.overage.copy()
    underage[has_none] = 0
    for row in reversed(graph.order):
        for source in graph.sources.get(row, ()):
            if has_none[source] and underage[row] / overage[row] > underage[source] / overage[source]:
                kind[source], underage[source], overage[source] = kind[row], underage[row], overage[row]
    level = underage / (underage + overage)
    goals = goals.chosen(has_none, Goals(kind, level, underage, overage))
    given = [math.nan if item.costs is None else item.costs.holding for item in items]
    holding = np.where(np.isnan(given), overage * np.where(has_none, USUAL_SHARE, 1), given)
    return goals.chosen(graph.is_source & goals.by_cost, Goals.of_costs(underage, holding))


def refuse_unsupported(graph: Graph, request: ReplenishmentRequest, items: Items, calendar: Calendar) -> None:
    if request.overall_fill_rate is not None:
        detail = "`overall_fill_rate` does not work with `source` or `components`. Give a `fill_rate`."
        raise Invalid(UNSUPPORTED, detail, field="overall_fill_rate")
    detail = "A shelf life is not followed from a source to its receivers. Plan this item without `{}`, or by itself."
    has_life = np.array([life is not None for life in terms.per_item("shelf_life_days", request, items, None)])
    refuse_items(has_life & graph.is_linked, UNSUPPORTED, "shelf_life_days", detail.format("shelf_life_days"))
    if any(item.batches for item in items):
        today, last = calendar.day_of(0), calendar.day_of(calendar.timeline.steps_left)
        expires = np.array([any(today <= one.expires < last for one in item.batches or ()) for item in items])
        refuse_items(expires & graph.is_linked, UNSUPPORTED, "batches", detail.format("batches"))


def add_supply(
    answers: list[Replenishment], items: Items, echelons: Echelons, proposal: Proposal, is_discontinued: Flags
) -> None:
    """What kind of line each is, and what follows from its links."""
    network = echelons.network
    for row, (answer, item) in enumerate(zip(answers, items, strict=True)):
        answer["supply"] = _supply_of(item)
        answer["source"] = item.source and {
            name: part for name, part in item.source.items() if label(part) != label((item.key or {})[name])
        }
        answer["supplies_others"] = bool(network.is_source[row])
        if answer["supplies_others"]:
            answer["expected"]["cost"] = None
    _follow_parts(answers, network)
    _warn_of_links([answer["warnings"] for answer in answers], echelons, proposal, is_discontinued)


def _supply_of(item: ReplenishmentItem) -> Supply:
    if item.source:
        return "transfer"
    if item.components:
        return "picked" if item.stocked is False else "assembly"
    return "purchase"


def _follow_parts(answers: list[Replenishment], network: Network) -> None:
    """An unstocked kit runs short when any of its parts does."""
    parts_of: dict[int, list[Replenishment]] = {row: [] for row in np.flatnonzero(~network.is_stocked).tolist()}
    for kit, part, _ in network.supplies.where(network.supplies.is_direct):
        parts_of[kit].append(answers[part])
    for row, parts in parts_of.items():
        worst = max(parts or [answers[row]], key=lambda one: one["stockout_probability"])
        dates = [one["stockout_date"] for one in parts if one["stockout_date"] is not None]
        answers[row].update(
            {
                "stockout_probability": round(1 - math.prod(1 - one["stockout_probability"] for one in parts), 9),
                "expected": {
                    "cost": None,
                    "shortage": 0,
                    "leftover": 0,
                    "fill_rate": min((one["expected"]["fill_rate"] for one in parts), default=1),
                },
                "risk": worst["risk"],
                "status": "short" if any(one["status"] == "short" for one in parts) else "ok",
                "stockout_date": min(dates, default=None),
                "days_of_cover": min(
                    (one["days_of_cover"] for one in parts if one["days_of_cover"] is not None), default=None
                ),
                "order_up_to": 0,
                "reorder_point": 0,
                "safety_stock": 0,
                "shortfall": 0,
                "excess": 0,
            }
        )


def _warn_of_links(
    warnings: list[list[Notice]], echelons: Echelons, proposal: Proposal, is_discontinued: Flags
) -> None:
    network = echelons.network
    is_open = (
        ~echelons.problem.purchasing.is_held
        & ~echelons.problem.purchasing.is_covered
        & echelons.problem.schedule.is_open
    )
    is_cut: Flags = (
        network.is_supplied & network.is_stocked & is_open & (proposal.orders.quantity < proposal.lines.quantity)
    )
    add_warning(
        warnings, is_cut, "source_short", f"What it draws on is short, or must last until a delivery. {terms.ADVICE}"
    )
    is_held = echelons.problem.purchasing.is_held & ~is_discontinued
    has_held = network.any_of_sources(is_held[network.links.receiver] & ~network.links.is_direct)
    detail = "An item that draws on this one is held. Its sales are counted, and its stock is taken to be right."
    add_warning(warnings, has_held, "receiver_held", detail)
    schedule, timeline = echelons.problem.schedule, echelons.problem.timeline
    ahead = schedule.protection_period.copy()
    for tier in network.tiers():
        onward = tier.where(~tier.is_direct)
        np.maximum.at(ahead, onward.source, schedule.longest_lead_time[onward.source] + ahead[onward.receiver])
    detail = (
        "With its receivers' lead times, this order looks beyond the horizon. Train with a longer `series.horizon`."
    )
    add_warning(warnings, network.is_source & (ahead > timeline.steps_left), "beyond_horizon", detail)


def transfers(answers: Sequence[Replenishment], rates: Mapping[str | None, float]) -> list[Transfer]:
    """The shipments by route. A value is in the request's currency."""
    routes: dict[str, Transfer] = {}
    for answer in answers:
        if (source := answer.get("source")) and answer["quantity"] and answer.get("state") != "cancelled":
            destination = {name: answer["key"][name] for name in source}
            empty = Transfer(
                source=source,
                destination=destination,
                lines=0,
                quantity=0,
                value=0,
                arrival_date=answer["arrival_date"],
            )
            route = routes.setdefault(
                repr([(name, label(source[name]), label(destination[name])) for name in sorted(source)]), empty
            )
            route["lines"] += 1
            route["quantity"] = quantity(round(float(route["quantity"] + answer["quantity"]), 9))
            value, rate = answer["value"], rates.get(answer.get("currency"), 1)
            route["value"] = (
                None if value is None or route["value"] is None else round(route["value"] + value * rate, 9)
            )
            route["arrival_date"] = max(route["arrival_date"], answer["arrival_date"])
    return list(routes.values())
