"""Chooses one of each item's offers: by priority, and then by what its demand would cost there."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from app.engine.inventory.policies.policy import needs
from app.engine.inventory.policies.sourcing import offer_costs
from app.engine.inventory.problem import Problem
from app.errors import InvalidItems, Notice, counted, listing
from app.services.context import Context
from app.services.decisions.stock_list.holding import Faults
from app.services.lists.currencies import refusal_to_add
from app.services.lists.faults import Fault
from app.services.planning.held_items import doubt_of_the_order
from app.services.planning.links import Graph
from app.services.planning.problems import posed
from app.services.planning.request import Offer, ReplenishmentItem, ReplenishmentRequest
from app.services.planning.resolving import Resolved, resolve
from app.services.serving.protocols import ServedModel

Request = TypeVar("Request", bound=ReplenishmentRequest)

LEAST_SHORTAGE = 0.5


@dataclass
class Candidate:
    row: int
    """That of its item."""
    offer: Offer
    item: ReplenishmentItem
    """With the offer's terms."""
    flaw: str = ""
    """Why it cannot be bought from."""
    cost: float = math.inf
    """Of a unit of demand. Infinite without a price."""
    is_by_price: bool = False
    missed: float = 0
    arrival: int = 0

    @property
    def threshold(self) -> float:
        """What the item must need. A price alone does not show what a minimum costs, so that counts as one too."""
        is_unweighed = self.is_by_price and self.offer.priority is None
        return max(self.offer.from_quantity or 0, (self.offer.min_order or 0) * is_unweighed)

    @property
    def rank(self) -> tuple[float, float, int, str]:
        priority = math.inf if self.offer.priority is None else self.offer.priority
        return priority, self.cost, self.arrival, str(self.offer.supplier)


def with_chosen_offers(
    context: Context, served: ServedModel, request: Request, faults: Faults, *, is_for_today: bool
) -> tuple[Request, dict[int, list[Notice]]]:
    """Each item with the terms of its chosen offer, and by its row, what to tell of the choice."""
    items = list(request.items or ())
    by_row = {
        row: [Candidate(row, offer, _with_offer(item, offer)) for offer in item.offers]
        for row, item in enumerate(items)
        if item.offers and item.is_bought
    }
    if not by_row:
        return request, {}
    graph = Graph.of(served.multi_period("").state, items)
    drawn_on = set() if graph is None else set(np.flatnonzero(graph.is_source).tolist())
    for one in (one for row in drawn_on & by_row.keys() for one in by_row[row]):
        # Its demand is known only once its lead time is, so it goes by the price alone.
        rate = (request.exchange_rates or {}).get(one.item.currency or "", 1)
        one.is_by_price, one.cost = True, math.inf if one.item.unit_cost is None else one.item.unit_cost * rate
    if contested := [one for row, own in by_row.items() if len(own) > 1 and row not in drawn_on for one in own]:
        _appraise(context, served, request, contested)
    request = _with_the_best(request, by_row)
    while unsettled := [row for row, own in by_row.items() if _best(own).threshold]:
        problem = posed(served, resolve(context, served, request, [list(own) for own in faults])).problem
        need = needs(problem) * is_for_today
        wanted = np.maximum(need, problem.demand.rate * problem.schedule.usual_review)
        wanted = np.where(problem.demand.whole, np.maximum(np.ceil(wanted), 1), wanted)
        if not sum(_pass_over_unreached(by_row[row], float(wanted[row])) for row in unsettled):
            yearly = np.maximum(problem.demand.rate * problem.timeline.year, wanted)
            for row in unsettled:
                if need[row] > 0 or not is_for_today:
                    faults[row] += _of_a_large_minimum(_best(by_row[row]), float(yearly[row]))
            break
        request = _with_the_best(request, by_row)
    notices = {}
    for row, own in by_row.items():
        if len(own) > 1 and (usable := _usable(own)):
            notices[row] = _notices(usable, [one for one in own if one.flaw])
    return request, notices


def _usable(candidates: list[Candidate]) -> list[Candidate]:
    return sorted((one for one in candidates if not one.flaw), key=lambda one: one.rank)


def _best(candidates: list[Candidate]) -> Candidate:
    """With none to choose, the first is planned, and so is refused or held for its own cause."""
    return (_usable(candidates) or candidates)[0]


def _with_the_best(request: Request, by_row: dict[int, list[Candidate]]) -> Request:
    items = [_best(by_row[row]).item if row in by_row else item for row, item in enumerate(request.items or ())]
    return request.model_copy(update={"items": items})


def _pass_over_unreached(candidates: list[Candidate], wanted: float) -> bool:
    """Whether another offer now comes first. The lowest threshold always stays."""
    usable = _usable(candidates)
    reach = max(wanted, min((one.threshold for one in usable), default=0))
    if not usable or usable[0].threshold <= reach:
        return False
    for one in usable:
        if one.threshold > reach:
            one.flaw = f"It holds from {one.threshold:.10g}, and the item needs {wanted:.4g}."
    return True


def _of_a_large_minimum(chosen: Candidate, yearly: float) -> list[Fault]:
    least = chosen.offer.from_quantity or 0
    if least <= max(yearly, chosen.item.pack_size or 0):
        return []
    detail = (
        f"The least that is offered is {least:.10g}, by {chosen.offer.supplier!r}, and a year's demand is about "
        f"{yearly:.0f}. Find a smaller offer, or release the line with a quantity."
    )
    return [doubt_of_the_order("minimum_too_large", detail)]


def _with_offer(item: ReplenishmentItem, offer: Offer) -> ReplenishmentItem:
    terms = {name: value for name, value in offer if value is not None and name not in ("priority", "from_quantity")}
    if offer.from_quantity:
        terms["min_order"] = max(offer.from_quantity, offer.min_order or item.min_order or 0)
    of_its_price = {"price_breaks": None} if offer.unit_cost is not None else {}
    return item.model_copy(update={"offers": None} | of_its_price | terms)


def _appraise(
    context: Context, served: ServedModel, request: ReplenishmentRequest, candidates: list[Candidate]
) -> None:
    while candidates := [one for one in candidates if not one.flaw]:
        faults: Faults = [[] for _ in candidates]
        asked = request.model_copy(update={"items": [one.item for one in candidates], "budget": None})
        try:
            resolved = resolve(context, served, asked, faults)
            flaws = {
                place: fault.detail
                for place, own in enumerate(faults)
                for fault in own
                if fault.pointer["field"] == "suppliers"
            }
            problem = None if flaws else posed(served, resolved).problem
        except InvalidItems as refusal:
            flaws, problem = dict(refusal.details), None
        if problem is not None:
            return _price(request, resolved, problem, candidates)
        for place, detail in flaws.items():
            candidates[place].flaw = detail
    return None


def _price(request: ReplenishmentRequest, resolved: Resolved, problem: Problem, candidates: list[Candidate]) -> None:
    given, rows = resolved.given, np.array([one.row for one in candidates])
    currencies: dict[int, set[str | None]] = {}
    for one, currency in zip(candidates, given.exchange.of_lines, strict=True):
        currencies.setdefault(one.row, set()).add(currency)
    mixed = {
        row: f"{refusal_to_add('The choice of a supplier', own)} Give `exchange_rates`."
        for row, own in currencies.items()
        if not given.exchange.can_add(own)
    }
    if mixed:
        raise InvalidItems("currencies_mixed", "offers", mixed)

    lines = Counter(
        name
        for item in request.items or ()
        for name in ({offer.supplier for offer in item.offers} if item.offers else {item.supplier})
    )
    sharing = np.array([lines[one.offer.supplier] for one in candidates], dtype=float)
    costs = offer_costs(problem, rows, sharing)
    for place, one in enumerate(candidates):
        one.cost = round(float(costs.per_unit[place]), 9) if given.has_price[place] else math.inf
        one.missed, one.arrival = float(costs.missed[place]), int(costs.arrival[place])


def _notices(usable: list[Candidate], flawed: list[Candidate]) -> list[Notice]:
    chosen, *others = usable
    name = repr(chosen.offer.supplier)
    if not others:
        reason = "its only offer that can be used"
    elif chosen.rank[0] < others[0].rank[0]:
        reason = f"first by priority, before {listing(str(one.offer.supplier) for one in others)}"
    elif chosen.cost < others[0].cost < math.inf:
        basis = "by its price" if chosen.is_by_price else "with lots, lead time and holding"
        reason = (
            f"the cheapest: {basis}, a unit comes to {chosen.cost:.4g} there and to "
            f"{others[0].cost:.4g} at {others[0].offer.supplier!r}"
        )
    elif chosen.cost < others[0].cost:
        reason = "the only one of its priority with a price"
    else:
        reason = "no dearer and no slower than the others"
    notices = [Notice(code="offer_chosen", detail=f"{name} is {reason}.")]
    notices += [
        Notice(code="offer_left_out", detail=f"The offer of {one.offer.supplier!r} was left out. {one.flaw}")
        for one in flawed
    ]
    fastest = min(usable, key=lambda one: (round(one.missed), one.rank))
    if (saved := chosen.missed - fastest.missed) >= LEAST_SHORTAGE:
        detail = (
            f"{fastest.offer.supplier!r} delivers sooner than {name}, and would avoid a shortage of about "
            f"{counted(max(round(saved), 1), 'unit')}."
        )
        notices.append(Notice(code="faster_offer", detail=detail))
    return notices
