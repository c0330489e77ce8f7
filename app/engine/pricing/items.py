"""The items of a table: the combinations of those labels that tell its products and stores apart."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.features.groups import NO_GROUP, Groups
from app.engine.parts import part
from app.engine.pricing.seen import PricesSeen
from app.engine.sample import Sample

FEWEST_ROWS_PER_ITEM = 8
MISSING = -1.0
"""The code of an empty label. It also stands for an unseen one."""


@part("priced_items")
@dataclass(frozen=True)
class Items:
    price: int
    """The price's column."""
    groupings: tuple[Groups, ...]
    """Each of the labels alone, then all together."""
    item_groups: Ints
    """Items × groupings."""
    usual_prices: Floats
    """Each item's geometric mean."""
    seen: PricesSeen

    @classmethod
    def learn(cls, sample: Sample) -> Self:
        assert sample.price is not None
        x = np.nan_to_num(sample.x, nan=MISSING)
        places = _naming_labels(x, sample)
        groupings = tuple(Groups.among(x, one) for one in [*((place,) for place in places), places])
        item = groupings[-1].of(x)
        one_row_each = x[np.unique(item, return_index=True)[1]]
        item_groups = np.column_stack([groups.of(one_row_each) for groups in groupings])
        prices = x[:, sample.price]
        usual_prices = np.exp(np.bincount(item, np.log(prices)) / np.bincount(item))
        return cls(sample.price, groupings, item_groups, usual_prices, PricesSeen.learn(sample, prices))

    @property
    def places(self) -> tuple[int, ...]:
        return self.groupings[-1].places

    def groups(self, x: Floats) -> Ints:
        """Rows × groupings."""
        x = np.nan_to_num(x, nan=MISSING)
        item = self.groupings[-1].of(x)
        groups = self.item_groups[item]
        if (is_new := item == NO_GROUP).any():
            groups[is_new] = np.column_stack([one.of(x[is_new]) for one in self.groupings])
        return groups

    def usual_price(self, x: Floats, groups: Ints) -> Floats:
        """A new item has the middle of the prices that its labels have in common."""
        item = groups[:, -1]
        prices = self.usual_prices[item]
        if (is_new := item == NO_GROUP).any():
            prices[is_new] = np.sqrt(np.prod(self.seen.of(x[is_new]), axis=0))
        return prices


def _naming_labels(x: Floats, sample: Sample) -> tuple[int, ...]:
    """Labels are taken in the order of how much they say about the price and the demand, while items keep enough rows.

    One that is the same for all rows of a period, as a weekday is, names no item.
    """
    assert sample.price is not None
    measures = np.log([x[:, sample.price], sample.y + 0.1 * sample.y.mean()])

    def unexplained(place: int) -> float:
        _, label, rows = np.unique(x[:, place], return_inverse=True, return_counts=True)
        squares = [
            ((one - (np.bincount(label, one) / rows)[label]) ** 2).sum() / (one.var() + 1e-30) for one in measures
        ]
        return float(sum(squares) / (len(x) - len(rows))) if len(rows) < len(x) else np.inf

    def combinations(*columns: Floats) -> int:
        code = np.zeros(len(x), dtype=np.int64)
        for column in columns:
            values, number = np.unique(column, return_inverse=True)
            code = np.unique(code * len(values) + number, return_inverse=True)[1]
        return int(code.max()) + 1

    candidates = sorted(sample.labels, key=unexplained)
    if sample.time is not None:
        periods = combinations(sample.time)
        if periods < len(x):
            candidates = [
                place for place in candidates if combinations(sample.time, x[:, place]) > periods
            ] or candidates
    places = candidates[:1]
    for place in candidates[1:]:
        if combinations(*x[:, [*places, place]].T) * FEWEST_ROWS_PER_ITEM <= len(x):
            places.append(place)
    return tuple(sorted(places))
