"""Evaluates LightGBM's trees all at once, several times as fast as it walks them (QuickScorer: Lucchese and others).

A tree's leaves are bits, from left to right. A split that a row passes to the right rules out the leaves on its left,
and the row ends in the first leaf that remains. So each value of a column has one mask for each tree.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Floats, Ints

MOST_LEAVES = 64
MOST_MASKS = 4_000_000
BLOCK_MASKS = 100_000
"""So many are worked on at a time, which keeps them in the processor's cache."""
BY_LABEL, MISSING_GOES_LEFT, HANDLES_MISSING = 1, 2, 8
"""Bits of a split's `decision_type`."""


class Splits(NamedTuple):
    tree: Ints
    column: Ints
    threshold: Floats
    kind: Ints
    mask: NDArray[Any]
    labels: NDArray[Any]
    """For a split by label, the codes that go left, as the bits of a whole number."""


@dataclass(frozen=True)
class ColumnMasks:
    place: int
    edges: Floats
    masks: NDArray[Any]
    """Intervals × trees: each interval between edges, and a last one for a missing value."""


@dataclass(frozen=True)
class Masks:
    columns: list[ColumnMasks]
    leaves: Floats
    """Trees × leaves."""

    @classmethod
    def read(cls, text: str) -> "Masks | None":
        """From LightGBM's text form. None where the trees are too large for this."""
        _, *parts = text.partition("end of trees")[0].split("\nTree=")
        trees = [dict(line.split("=") for line in part.splitlines()[1:] if line) for part in parts]
        width = max(int(tree["num_leaves"]) for tree in trees)
        if width > MOST_LEAVES:
            return None
        leaves = np.zeros((len(trees), width))
        rows = []
        for number, tree in enumerate(trees):
            values, splits = _walked(number, tree)
            leaves[number, : len(values)] = values
            rows += splits
        if not rows:
            return None
        *plain, masks, labels = zip(*rows, strict=True)
        bits = np.array(masks, dtype=np.uint64).astype(np.uint32 if width <= 32 else np.uint64)
        every = Splits._make([*map(np.array, plain), bits, np.array(labels, dtype=object)])
        by_column = {place: Splits(*(one[every.column == place] for one in every)) for place in np.unique(every.column)}
        edges = {place: _edges(own) for place, own in by_column.items()}
        if sum(map(len, edges.values())) * len(trees) > MOST_MASKS:
            return None
        columns = [
            ColumnMasks(place, edges[place], _masks(own, edges[place], len(trees))) for place, own in by_column.items()
        ]
        return cls(columns, leaves)

    def sums(self, x: Floats) -> Floats:
        trees, width = self.leaves.shape
        # NaN sorts after the last edge, which is infinity.
        intervals = [column.edges.searchsorted(x[:, column.place]) for column in self.columns]
        sums = np.empty(len(x))
        starts = np.arange(-1, trees * width - 1, width)
        size = BLOCK_MASKS // trees + 1
        for start in range(0, len(x), size):
            rows = slice(start, start + size)
            remaining = self.columns[0].masks.take(intervals[0][rows], axis=0)
            for column, interval in zip(self.columns[1:], intervals[1:], strict=True):
                remaining &= column.masks.take(interval[rows], axis=0)
            # The lowest set bit, counted from 1, for which `starts` allows.
            first_leaf = np.bitwise_count(remaining ^ (remaining - 1))
            # Adding tree by tree gives LightGBM's result to the last bit. For one row, `sum` would add in pairs.
            values = self.leaves.take(np.add(first_leaf.T, starts[:, None], order="C"))
            sums[rows] = values.sum(axis=0) if len(first_leaf) > 1 else values.cumsum()[-1]
        return sums


def _walked(number: int, tree: dict[str, str]) -> tuple[list[float], list[tuple[Any, ...]]]:
    """The leaves from left to right, and the splits. A child below zero is a leaf."""
    values, thresholds = (list(map(float, tree[name].split())) for name in ("leaf_value", "threshold"))
    names = ("left_child", "right_child", "split_feature", "decision_type", "cat_boundaries", "cat_threshold")
    left, right, columns, kinds, bounds, words = (list(map(int, tree.get(name, "").split())) for name in names)
    leaves: list[float] = []
    splits: list[tuple[Any, ...]] = []

    def walk(node: int) -> None:
        if node < 0:
            return leaves.append(values[~node])
        first, labels = len(leaves), 0
        walk(left[node])
        if kinds[node] & BY_LABEL:
            own = words[bounds[int(thresholds[node])] : bounds[int(thresholds[node]) + 1]]
            labels = sum(word << 32 * place for place, word in enumerate(own))
        mask = (1 << MOST_LEAVES) - 1 - ((1 << len(leaves)) - (1 << first))
        splits.append((number, columns[node], thresholds[node], kinds[node], mask, labels))
        return walk(right[node])

    walk(0 if left else -1)
    return leaves, splits


def _edges(splits: Splits) -> Floats:
    by_label = splits.kind[0] & BY_LABEL
    return np.union1d(np.arange(max(splits.labels).bit_length()) if by_label else splits.threshold, [np.inf])


def _masks(splits: Splits, edges: Floats, trees: int) -> NDArray[Any]:
    masks = ~np.zeros((len(edges) + 1, trees), dtype=splits.mask.dtype)
    if splits.kind[0] & BY_LABEL:
        for tree, mask, labels in zip(splits.tree, splits.mask, splits.labels, strict=True):
            bits = np.frombuffer(labels.to_bytes(len(masks) // 8 + 1, "little"), dtype=np.uint8)
            masks[np.unpackbits(bits, count=len(masks), bitorder="little") == 0, tree] &= mask
        return masks
    np.bitwise_and.at(masks, (edges.searchsorted(splits.threshold) + 1, splits.tree), splits.mask)
    masks = np.bitwise_and.accumulate(masks, axis=0)
    # A split that never met a missing value takes one for a zero.
    right = np.where(splits.kind & HANDLES_MISSING, (splits.kind & MISSING_GOES_LEFT) == 0, splits.threshold < 0)
    masks[-1] = masks[0]
    np.bitwise_and.at(masks[-1], splits.tree[right], splits.mask[right])
    return masks
