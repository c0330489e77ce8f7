"""Resolves a request once into the engine's arrays, for a plan and for a backtest alike."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.demand import PlannedDemand
from app.engine.inventory.network import Network
from app.engine.inventory.policies.goals import implied_service_level
from app.engine.inventory.policies.overall_fill import OverallFill
from app.engine.inventory.problem import Problem
from app.engine.inventory.schedule import Schedule
from app.engine.inventory.shelf import Shelf
from app.engine.inventory.stock import Stock
from app.engine.terms.goals import Goals
from app.engine.terms.purchasing import Purchasing
from app.errors import InvalidItems, Notice
from app.services.context import Context
from app.services.decisions import terms
from app.services.decisions.groups import warn_of_pooling
from app.services.decisions.history_faults import hold_for_history
from app.services.decisions.stock_list.holding import Faults
from app.services.planning.approved_orders import ApprovedOrders, approved_orders
from app.services.planning.calendar import Calendar
from app.services.planning.linked_terms import with_linked_terms
from app.services.planning.links import Graph
from app.services.planning.networks import goals_of, network_of, refuse_unsupported
from app.services.planning.overall_fill import overall_fill
from app.services.planning.purchase_terms import Given, purchasing_of
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.planning.schedules import schedule_of
from app.services.planning.shelf_life import shelf_of
from app.services.serving.protocols import ServedModel


@dataclass(frozen=True)
class Resolved:
    """The terms that last. With a day's demand and stock, they make a `Problem`."""

    request: ReplenishmentRequest
    items: list[ReplenishmentItem]
    """With the terms that they get from their suppliers and from datasets."""
    labels: list[tuple[str, ...]]
    calendar: Calendar
    schedule: Schedule
    lost: Flags
    shelf: Shelf | None
    """With no stock on it."""
    sold_out: Flags
    """The steady sellers whose silence an empty shelf explains."""
    approved: ApprovedOrders
    goals: Goals
    """Those of the items that share an `overall` fill rate have that rate."""
    overall: OverallFill | None
    purchasing: Purchasing
    given: Given
    graph: Graph | None
    network: Network | None
    warnings: list[Notice]
    item_warnings: list[list[Notice]]

    def problem(self, demand: PlannedDemand, stock: Stock) -> Problem:
        purchasing = replace(self.purchasing, lots=self.purchasing.lots.in_ones(demand.whole))
        return Problem(demand, self.schedule, stock, self.goals, purchasing, self.request.budget)

    @property
    def protection_periods(self) -> Ints:
        """How many of the model's periods each item looks ahead."""
        return self.calendar.timeline.periods_for(self.schedule.protection_period)

    @property
    def service_level(self) -> Floats:
        """What each goal comes to, as far as that is known without the demand."""
        review_periods = self.schedule.review_period / self.calendar.timeline.period_length
        review_periods = np.where(self.schedule.counts_periods, np.rint(review_periods), review_periods)
        return implied_service_level(self.goals, self.lost, review_periods)


def resolve(
    context: Context, served: ServedModel, request: ReplenishmentRequest, faults: Faults, learned_on: int = 0
) -> Resolved:
    """Items with `faults` are held. Lead times are learned from what was known `learned_on` steps from today."""
    request, warnings = with_linked_terms(context, served, request, faults, learned_on)
    state, items = served.multi_period("").state, served.items(request.items, ReplenishmentItem)
    graph, calendar = Graph.of(state, items), Calendar.of(state, request.today)
    goals = terms.goals(request, items) if graph is None else goals_of(graph, request, items)
    if graph is not None:
        refuse_unsupported(graph, request, items, calendar)
        graph.excuse(request, items, faults)
        warnings += warn_of_pooling(state)
    labels = [state.labels_of(item, row) for row, item in enumerate(items)]
    precedence = np.argsort(sorted(range(len(items)), key=labels.__getitem__))
    item_warnings: list[list[Notice]] = [[] for _ in items]
    numbers = state.numbers_of(labels)
    approved = approved_orders(context, served.name, state, request, items, labels, calendar, graph)
    for row, counted in approved.by_row.items():
        item_warnings[row] += counted.notices
    awaited = {row for row, counted in approved.by_row.items() if counted.orders}
    sold_out = hold_for_history(state, items, numbers, faults, awaited, is_listed=request.dataset is not None)
    if graph is not None:
        graph.hold_receivers(labels, faults)
    is_held = np.array(list(map(bool, faults)))
    purchasing, given = purchasing_of(request, items, goals, precedence, is_held, item_warnings)
    schedule = schedule_of(request, items, purchasing, given.supplier_of, calendar, served.version)
    lost = np.array(terms.per_item("unmet_demand", request, items, "lost")) == "lost"
    try:
        bought = [row for row, item in enumerate(items) if item.is_bought]
        terms.budget(request.budget, request, [items[row] for row in bought])
    except InvalidItems as refusal:
        raise InvalidItems(
            refusal.code, refusal.term, {bought[row]: one for row, one in refusal.details.items()}
        ) from None
    return Resolved(
        request,
        items,
        labels,
        calendar,
        schedule,
        lost,
        shelf_of(request, items, goals, given, calendar),
        sold_out,
        approved,
        goals,
        overall_fill(request, items, given, is_held),
        purchasing,
        given,
        graph,
        None if graph is None else network_of(graph, state, request, items, numbers),
        warnings,
        item_warnings,
    )
