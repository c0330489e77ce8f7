"""What each quantity on an order line costs in all, and the best one for a line alone."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.inventory.policies.lot_sizing import CostToGo
from app.engine.inventory.purchasing import Lines
from app.engine.lots import Lots


@dataclass(frozen=True)
class LineCosts:
    cost_to_go: CostToGo
    lines: Lines
    usual_price: Floats
    """What later orders will pay. A unit that is bought now saves that."""

    def take(self, rows: Ints) -> "LineCosts":
        return LineCosts(self.cost_to_go.take(rows), self.lines.take(rows), self.usual_price[rows])

    def at(self, quantities: Floats) -> Floats:
        """For items × options."""
        premium = (self.lines.price_of(quantities) - self.usual_price[:, None]) * quantities
        return np.asarray(self.cost_to_go.at(quantities) + self.lines.order_cost[:, None] * (quantities > 0) + premium)

    def best(self, lots: Lots, by_cost: Flags) -> Floats:
        """Under costs, the cheapest quantity. Otherwise nothing, unless one is required, and then the cheapest."""
        required = self.cost_to_go.required
        nodes = self.cost_to_go.grid.positions
        rows = np.arange(len(nodes))
        options: list[Floats] = [np.zeros(len(nodes))]
        for start, price in zip(self.lines.break_quantity.T, self.lines.price.T, strict=True):
            least = np.maximum(np.maximum(start, required), np.maximum(lots.smallest, lots.pack))
            costs = self.cost_to_go.values + (price - self.usual_price)[:, None] * nodes
            costs[(nodes < least[:, None]) | (nodes > lots.maximum[:, None])] = np.inf
            cheapest = nodes[rows, costs.argmin(axis=1)] * np.isfinite(costs.min(axis=1))
            options += [lots.at_least(least), lots.at_most(cheapest), lots.at_least(cheapest)]
        quantities = np.maximum(np.column_stack(options), lots.at_least(required)[:, None])
        best = quantities[rows, self.at(quantities).argmin(axis=1)]
        return np.asarray(best * (by_cost | (required > 0)))
