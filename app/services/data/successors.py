"""Items that replace others: the rows of the old item become those of the new.

An item and all that it replaces, directly or through others, are one *line*, which the panel has as one item.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from app.engine.arrays import Flags, Floats, Ints
from app.engine.options import Options
from app.errors import Invalid, listing
from app.services.serving.items import Key
from app.tables.cells import label
from app.tables.types import as_text

MOST_SUCCESSORS = 100_000
NEVER = np.iinfo(np.int64).max

KeyLabels = tuple[str, ...]


class Successor(Options):
    old: Key
    """The key of the item that is no longer bought."""
    new: Key
    """The key of the item that takes its place. It need have no rows yet."""


@dataclass(frozen=True)
class Succession:
    """Who replaces whom. Items go by the labels of their keys, as they do in a request."""

    successor: dict[KeyLabels, KeyLabels]
    """Of each old item. An item comes after its own successor, if that is old too."""
    entry: dict[KeyLabels, int]
    """The place of each old item in the request's list."""
    keys: dict[KeyLabels, dict[str, Any]]
    """As the request gives them."""

    @classmethod
    def of(cls, successors: Sequence[Successor], key_columns: list[str]) -> "Succession":
        """Refuses a list that does not lead each old item to one last successor."""
        successor: dict[KeyLabels, KeyLabels] = {}
        entry: dict[KeyLabels, int] = {}
        keys: dict[KeyLabels, dict[str, Any]] = {}
        for number, pair in enumerate(successors):
            field = f"series.successors.{number}"
            old = _labels_of(pair.old, key_columns, f"{field}.old")
            new = _labels_of(pair.new, key_columns, f"{field}.new")
            if old == new:
                detail = f"Item {pair.old} is named as its own successor. Correct `new`, or remove this entry."
                raise Invalid("invalid_successor", detail, field=f"{field}.new")
            if old in successor:
                detail = f"Item {pair.old} is `old` twice, and its history can go to one item only. Remove one entry."
                raise Invalid("invalid_successor", detail, field=f"{field}.old")
            successor[old] = new
            entry[old] = number
            keys |= {old: pair.old, new: pair.new}

        ordered: dict[KeyLabels, KeyLabels] = {}
        for item in successor:
            chain: dict[KeyLabels, KeyLabels] = {}
            while item in successor and item not in ordered:
                if item in chain:
                    detail = (
                        f"The successors of {keys[item]} lead back to it. Remove an entry, so that one item is left."
                    )
                    raise Invalid("invalid_successor", detail, field=f"series.successors.{entry[item]}")
                chain[item] = successor[item]
                item = successor[item]
            ordered.update(reversed(chain.items()))
        return cls(ordered, entry, keys)

    @cached_property
    def last(self) -> dict[KeyLabels, KeyLabels]:
        """Each old item's final successor."""
        last: dict[KeyLabels, KeyLabels] = {}
        for old, new in self.successor.items():
            last[old] = last.get(new, new)
        return last

    def refuse_absent(self, items: list[KeyLabels]) -> None:
        """A mistyped old key would leave the real item to be bought on, and the new one without a history."""
        with_history = {*items, *self.successor.values()}
        if absent := sorted((old for old in self.successor if old not in with_history), key=self.entry.__getitem__):
            others = f", nor of {len(absent) - 1} other old items" if len(absent) > 1 else ""
            detail = (
                f"The history has no row of {self.keys[absent[0]]}{others}, so there is nothing to inherit. Correct "
                "the key, or remove the entry from `successors`."
            )
            raise Invalid("unknown_old_item", detail, field=f"series.successors.{self.entry[absent[0]]}.old")

    def last_keys(self, keys: pl.DataFrame, items: list[KeyLabels]) -> list[pl.Series]:
        """The columns of the items' `keys`, with each old item's final successor in its place."""
        labels = zip(*(self.last.get(item, item) for item in items), strict=True)
        return [_typed_like(own, pl.Series(own.name, text)) for own, text in zip(keys, labels, strict=True)]

    def merged(self, latest_rows: pl.DataFrame, items: list[KeyLabels], line: Ints, time: Floats) -> pl.DataFrame:
        """One row for each line, from its items' latest rows and their times. It is that of the newest item, whose
        empty cells the older fill."""
        steps_to_last: dict[KeyLabels, int] = {}
        for old, new in self.successor.items():
            steps_to_last[old] = steps_to_last.get(new, 0) + 1
        age = np.array([steps_to_last.get(item, 0) for item in items])
        order = np.lexsort((time, -age, line))
        starts = line[order].searchsorted(np.arange(line.max() + 1))

        def newest(values: pl.Series) -> pl.Series:
            filled = np.arange(len(order)) * values.is_not_null().to_numpy()[order]
            return values[order[np.maximum(np.maximum.reduceat(filled, starts), starts)]]

        return pl.DataFrame([newest(values) for values in latest_rows])

    def secondary_rows(
        self, items: list[KeyLabels], line: Ints, item: Ints, period: Ints, quantity: Floats, in_stock: Flags
    ) -> Flags:
        """The rows whose stock and features do not speak for their line. `line` is by item, and the rest by row.

        An old item's never do from the changeover on: the period in which a successor starts. Before that, an item
        that is on sale goes before an old one that is not, and that before a successor that has yet to start.
        """
        secondary = np.zeros(len(item), dtype=bool)
        rows = np.flatnonzero((np.bincount(line) > 1)[line][item])
        item = item[rows]
        period = period[rows]
        sold = quantity[rows] > 0

        last_sale = np.full(len(items), -NEVER)
        np.maximum.at(last_sale, item[sold], period[sold])
        last_sale_of_line = np.full(line.max() + 1, -NEVER)
        np.maximum.at(last_sale_of_line, line, last_sale)
        # An item starts with its first sale. Once the line's sales have ended, it is enough to be stocked or planned.
        started = sold | (in_stock[rows] & (period > last_sale_of_line[line[item]]))
        start = np.full(len(items), NEVER)
        np.minimum.at(start, item[started], period[started])

        successors = set(self.successor.values())
        is_old = np.array([one in self.successor for one in items])[item]
        is_successor = np.array([one in successors for one in items])[item]
        too_early = period < start[item]
        off_sale = is_old & (too_early | (period > last_sale[item]))
        replaced = period >= self._changeovers(items, start)[item]
        precedence = np.select([replaced, is_successor & too_early, off_sale], [0, 1, 2], 3)

        _, cell = np.unique(period * len(items) + line[item], return_inverse=True)
        highest = np.zeros(len(rows), dtype=np.int64)
        np.maximum.at(highest, cell, precedence)
        secondary[rows] = replaced | (precedence < highest[cell])
        return secondary

    def _changeovers(self, items: list[KeyLabels], start: Ints) -> Ints:
        """For each item, the first period in which any later item of its chain has started."""
        start_of = dict(zip(items, start.tolist(), strict=True))
        changeover: dict[KeyLabels, int] = {}
        for old, new in self.successor.items():
            changeover[old] = min(start_of.get(new, NEVER), changeover.get(new, NEVER))
        return np.array([changeover.get(item, NEVER) for item in items])


def _labels_of(key: dict[str, Any], key_columns: list[str], field: str) -> KeyLabels:
    if not key_columns:
        detail = "Without `keys` all rows are one item, which nothing can replace. Give `keys`, or no `successors`."
        raise Invalid("invalid_key", detail, field=field)
    if key.keys() != set(key_columns):
        detail = f"An item of this model is named by {listing(key_columns)}, not {listing(key)}. Give each of those."
        raise Invalid("invalid_key", detail, field=field)
    labels = tuple(label(key[name]) for name in key_columns)
    if "" in labels:
        raise Invalid("invalid_key", f"{key} has an empty value, which names no item. Fill it in.", field=field)
    return labels


def _typed_like(column: pl.Series, labels: pl.Series) -> pl.Series:
    """Labels in the column's own type if that can hold them all, and else as text, as where `A2` replaces 1001."""
    if column.dtype == pl.Boolean:
        typed = labels == "true"
    elif column.dtype.is_temporal():
        return labels  # Replies give such keys as text anyway.
    else:
        typed = labels.cast(column.dtype, strict=False)
    return typed if as_text(typed).equals(labels) else labels
