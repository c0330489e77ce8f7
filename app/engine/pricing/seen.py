"""The prices at which each item has been sold."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.features.groups import NO_GROUP, Groups
from app.engine.parts import part
from app.engine.sample import Sample


@part("prices_seen")
@dataclass(frozen=True)
class PricesSeen:
    """An item is a combination of labels. One that is new gets the range that its labels have in common."""

    groupings: tuple[Groups, ...]
    """Each column of labels alone, then all together."""
    ranges: tuple[Floats, ...]
    """For each grouping, groups × (lowest, highest)."""
    overall: Floats

    @classmethod
    def learn(cls, sample: Sample, prices: Floats) -> "PricesSeen":
        places: list[tuple[int, ...]] = [(place,) for place in sample.labels]
        if len(sample.labels) > 1:
            places.append(sample.labels)
        groupings = tuple(Groups.among(sample.x, one) for one in places)
        ranges = []
        for groups in groupings:
            group = groups.of(sample.x)
            # The extra last entry takes the rows of `NO_GROUP`, and is dropped.
            bounds = np.tile([np.inf, -np.inf], (len(groups.keys) + 1, 1))
            np.minimum.at(bounds[:, 0], group, prices)
            np.maximum.at(bounds[:, 1], group, prices)
            ranges.append(bounds[:NO_GROUP])
        return cls(groupings, tuple(ranges), np.array([prices.min(), prices.max()]))

    def of(self, x: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest past price for each row."""
        low, high = np.tile(self.overall, (len(x), 1)).T
        for groups, ranges in zip(self.groupings, self.ranges, strict=True):
            own_low, own_high = np.vstack([ranges, self.overall])[groups.of(x)].T
            overlaps = (own_low <= high) & (low <= own_high)
            low = np.where(overlaps, np.maximum(low, own_low), low)
            high = np.where(overlaps, np.minimum(high, own_high), high)
        return low, high
