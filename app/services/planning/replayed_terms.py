"""The terms of a replenishment as a backtest takes them: all that lasts, and nothing of today."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import Flags, Ints
from app.engine.inventory.cycle_plans import implied_service_level
from app.engine.inventory.replenishment import PolicyParameters
from app.engine.inventory.supply import Supply
from app.engine.newsvendor.goals import Goals
from app.errors import Invalid, Notice, listing
from app.services.context import Context
from app.services.decisions import stock_lists, terms
from app.services.planning import supplies
from app.services.planning.buying import Buying
from app.services.planning.calendar import DATED_TERMS, Calendar
from app.services.planning.replenishments import refuse_unreachable
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.planning.resolving import resolved
from app.services.serving.lookup import serve
from app.services.serving.series_state import UNKNOWN

OF_TODAY = ("today", "on_hand", "on_order", *DATED_TERMS)


@dataclass(frozen=True)
class ReplayedTerms:
    request: ReplenishmentRequest
    items: list[ReplenishmentItem]
    key_labels: list[tuple[str, ...]]
    calendar: Calendar
    goals: Goals
    supply: Supply
    """With no stock."""
    buying: Buying
    warnings: list[Notice]

    @classmethod
    def of(cls, context: Context, name: str, request: ReplenishmentRequest, learned_on: int = 0) -> Self:
        """Lead times are learned as on that step, counted from the end of the history."""
        served = serve(context, name, request.version)
        state = served.multi_period("").state
        stock_list = None if request.dataset is None else stock_lists.read(context, served, request)
        asked = request if stock_list is None else stock_list.request
        assert isinstance(asked, ReplenishmentRequest)
        items = served.items(asked.items, ReplenishmentItem)
        context.settings.check("items", len(items), "items")
        warnings = [] if stock_list is None else stock_list.warnings
        if left_out := [term for term in OF_TODAY if any(getattr(one, term, None) for one in (asked, *items))]:
            detail = f"A backtest starts from stock of its own in the past, so {listing(left_out)} had no part in it."
            warnings.append(Notice(code="terms_unused", detail=detail))
            items = [item.model_copy(update=dict.fromkeys(DATED_TERMS)) for item in items]
        columns = {name: column for name, column in asked.columns.items() if not name.startswith(DATED_TERMS)}
        asked = asked.model_copy(update={**dict.fromkeys(OF_TODAY), "items": items, "columns": columns})

        with nullcontext() if stock_list is None else stock_list.errors_by_row():
            asked, more_warnings = resolved(context, served, asked, learned_on)
            items = asked.items or []
            calendar = Calendar.of(state, None).for_terms(asked, items)
            goals = terms.goals(asked, items)
            supply = supplies.empty_supply(asked, items, calendar, served.version)
            service_level = implied_service_level(goals, supply, calendar.timeline.period_length)
            refuse_unreachable(service_level, terms.goal_field(goals))
            buying = Buying.of(asked, items, goals, [[] for _ in items])
            labels = [state.labels_of(item, row) for row, item in enumerate(items)]
            replayed = cls(asked, items, labels, calendar, goals, supply, buying, warnings + more_warnings)
            replayed.parameters(np.ones(len(items), dtype=bool))
            is_known = state.numbers(items) != UNKNOWN
        return replayed if is_known.all() else replayed._only(np.flatnonzero(is_known))

    def parameters(self, whole: Flags) -> PolicyParameters:
        lots = terms.lots(self.request, self.items, whole)
        budget = terms.budget(self.request.budget, self.request, self.items)
        return PolicyParameters(self.goals, lots, self.buying.purchasing, budget)

    def rows_in(self, key_labels: list[tuple[str, ...]]) -> Ints:
        numbers = {labels: number for number, labels in enumerate(key_labels)}
        return np.array([numbers[labels] for labels in self.key_labels])

    def _only(self, rows: Ints) -> Self:
        if not len(rows):
            raise Invalid(
                "unknown_item", "None of these items has a history to replay. Check their keys.", field="items"
            )
        detail = f"Items that have no history, and are left out: {len(self.items) - len(rows):,}."
        return replace(
            self,
            items=[self.items[row] for row in rows],
            key_labels=[self.key_labels[row] for row in rows],
            goals=self.goals.take(rows),
            supply=self.supply.take(rows),
            buying=self.buying.take(rows),
            warnings=[*self.warnings, Notice(code="unknown_item", detail=detail)],
        )
