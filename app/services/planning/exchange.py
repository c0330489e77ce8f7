"""The currency of each line and of each supplier. Amounts in two currencies are added only at a given rate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import Floats
from app.errors import Invalid
from app.services.lists.currencies import meant_by, refusal_to_add
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest, Supplier

Currency = str | None
"""None is the buyer's own, where the request does not name it."""


@dataclass(frozen=True)
class Exchange:
    of_lines: list[Currency]
    of_suppliers: dict[str, Currency]
    """That of each one's minimum, order cost and total: its own, or else that of its lines, or else the request's."""
    own: Currency
    """That of the budget."""
    rates: dict[Currency, float]
    """What a unit of each is worth in the buyer's own."""

    @classmethod
    def of(
        cls, request: ReplenishmentRequest, items: Sequence[ReplenishmentItem], suppliers: Sequence[str | None]
    ) -> Self:
        """`suppliers` has that of each item, and None for one that is on no supplier's order."""
        assert not isinstance(request.suppliers, str)
        terms, rates = request.suppliers or {}, dict[Currency, float]((request.exchange_rates or {}).items())
        stated = {name: terms.get(name, Supplier()).currency for name in dict.fromkeys(suppliers) if name}
        of_lines: list[Currency] = [request.currency] * len(items)
        for row, item in enumerate(items):
            if item.currency:
                of_lines[row] = meant_by(item.currency, [stated.get(suppliers[row] or ""), request.currency, *rates])

        without_rate = set(of_lines) - set(rates)
        own = request.currency or (without_rate.pop() if len(without_rate) == 1 else None)
        used: dict[str | None, set[Currency]] = {}
        for name, currency in set(zip(suppliers, of_lines, strict=True)):
            used.setdefault(name, set()).add(currency)
        of_suppliers = {
            name: meant_by(currency, used[name])
            if currency
            else next(iter(used[name]))
            if len(used[name]) == 1
            else own
            for name, currency in stated.items()
        }
        return cls(of_lines, of_suppliers, own, rates | {own: 1})

    @property
    def is_named(self) -> bool:
        return any(self.of_lines)

    def rates_of(self, currencies: Iterable[Currency]) -> Floats:
        """1 for one with no rate, whose amounts then meet only their own kind."""
        return np.array([self.rates.get(currency, 1) for currency in currencies], dtype=float)

    def can_add(self, currencies: Iterable[Currency]) -> bool:
        distinct = set(currencies)
        return len(distinct) < 2 or distinct <= self.rates.keys()

    def refuse_unless_added(self, currencies: Iterable[Currency], what: str, field: str) -> None:
        if not self.can_add(distinct := set(currencies)):
            lacking = max((one for one in distinct - self.rates.keys() if one), default="USD")
            remedy = f'Give the worth of each in your own currency, as in `"exchange_rates": {{"{lacking}": 0.9}}`.'
            raise Invalid("currencies_mixed", f"{refusal_to_add(what, distinct)} {remedy}", field=field)
