"""Which items of a request draw on which, from their `source` and `components`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from app.engine.arrays import Flags
from app.engine.inventory.network import Links
from app.errors import InvalidItems, listing, suggestion
from app.services.decisions.stock_list.holding import RECEIVER_UNKNOWN, Faults
from app.services.decisions.stock_list.naming import NO_HISTORY
from app.services.decisions.stock_list.reading import STOCK_MISSING
from app.services.lists.faults import Fault
from app.services.planning.request import ReplenishmentItem, ReplenishmentRequest
from app.services.serving.series_state import UNKNOWN, SeriesState
from app.tables.cells import label
from app.tables.codes import Code, Codes, in_words

MOST_TIERS = 10
"""The most links from what is sold to what is bought."""
OF_THE_SUPPLIER = ("no_supplier", "unknown_supplier")


@dataclass(frozen=True)
class Graph:
    sources: dict[int, dict[int, float]]
    """By the row of each item that has any: how much it takes of each row."""
    order: list[int]
    """The linked rows, each after its sources."""
    is_stocked: Flags
    sells: Flags
    """Whether an item has demand of its own."""

    @classmethod
    def of(cls, state: SeriesState, items: Sequence[ReplenishmentItem]) -> "Graph | None":
        if not any(item.source or item.components or item.stocked is False for item in items):
            return None
        labels = [state.labels_of(item, row) for row, item in enumerate(items)]
        sources = _Finder(state, items, labels).sources()
        numbers = state.numbers_of(labels)
        sells = (numbers != UNKNOWN) & state.panel_state.has_sold[numbers]
        sells |= [bool(item.like or item.starts or item.customer_orders) for item in items]
        is_stocked = np.array([item.stocked is not False for item in items])
        return cls(sources, _in_order(sources, items, labels), is_stocked, sells)

    @cached_property
    def is_source(self) -> Flags:
        return self._flags({source for own in self.sources.values() for source in own})

    @cached_property
    def is_linked(self) -> Flags:
        return self._flags(set(self.order))

    @cached_property
    def links(self) -> Links:
        """What draws on an unstocked kit draws on its parts."""
        stocked: dict[int, dict[int, float]] = {}
        for row in self.order:
            stocked[row] = defaultdict(float)
            for source, quantity in self.sources.get(row, {}).items():
                for part, each in ({source: 1.0} if self.is_stocked[source] else stocked[source]).items():
                    stocked[row][part] += quantity * each
        is_phantom = ~self.is_stocked & self.is_source & ~self.sells
        links = [
            (row, part, quantity)
            for row, own in stocked.items()
            for part, quantity in own.items()
            if not is_phantom[row]
        ]
        selling = {part for _, part, _ in links if self.sells[part]}
        receiver, source, quantity = np.array([*links, *((row, row, 1) for row in sorted(selling))]).T
        receiver, source = receiver.astype(np.int64), source.astype(np.int64)
        return Links(receiver, source, quantity, (receiver == source) | ~self.is_stocked[receiver])

    @cached_property
    def receivers(self) -> dict[int, dict[int, float]]:
        """By the row of each stocked source: how much of it each row takes."""
        found: dict[int, dict[int, float]] = defaultdict(dict)
        for receiver, source, quantity in self.links.where(self.links.receiver != self.links.source):
            found[source][receiver] = quantity
        return dict(found)

    def excuse(self, request: ReplenishmentRequest, items: Sequence[ReplenishmentItem], faults: Faults) -> None:
        """A source needs no history, and an unstocked kit no stock."""
        for row in self.order:
            excused = [NO_HISTORY] * bool(self.is_source[row]) + [STOCK_MISSING] * (not self.is_stocked[row])
            had_faults, faults[row][:] = bool(faults[row]), [one for one in faults[row] if one.code not in excused]
            if (
                had_faults
                and not faults[row]
                and self.is_stocked[row]
                and items[row].on_hand is request.on_hand is None
            ):
                faults[row].append(_doubt(STOCK_MISSING, "Its stock on hand is not known. Fill it in."))

    def hold_receivers(self, labels: list[Code], faults: Faults) -> None:
        """Nothing is taken from a source whose stock is in doubt."""
        for row in self.order:
            for source in self.sources.get(row, ()) if not faults[row] else ():
                if any(
                    one.pointer.get("field") != "suppliers" and one.code not in (*OF_THE_SUPPLIER, RECEIVER_UNKNOWN)
                    for one in faults[source]
                ):
                    faults[row].append(
                        _doubt(
                            "source_held", f"It draws on {in_words(labels[source])!r}, which is held. Mend that line."
                        )
                    )
                    break

    def _flags(self, rows: set[int]) -> Flags:
        flags = np.zeros(len(self.sells), dtype=bool)
        flags[list(rows)] = True
        return flags


@dataclass(frozen=True)
class _Finder:
    state: SeriesState
    items: Sequence[ReplenishmentItem]
    labels: list[Code]

    def sources(self) -> dict[int, dict[int, float]]:
        found: dict[int, dict[int, float]] = {}
        problems: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
        for row, item in enumerate(self.items):
            if item.source and item.components:
                problems["invalid_request", "source"][row] = (
                    "An item is shipped or assembled. Give `source` or `components`, not both."
                )
            elif item.stocked is False and not item.components:
                problems["invalid_request", "stocked"][row] = (
                    "Only a kit can be unstocked. Give its `components`, or leave `stocked` out."
                )
            for term, key, quantity in _named(item):
                source = self._row_of(row, key)
                if isinstance(source, str):
                    problems["unknown_source", term].setdefault(row, source)
                else:
                    own = found.setdefault(row, {})
                    own[source] = own.get(source, 0) + quantity
        for (code, term), details in problems.items():
            raise InvalidItems(code, term, details)
        return found

    def _row_of(self, row: int, key: dict[str, Any]) -> int | str:
        """Or else why there is none."""
        keys = self.state.key_columns
        if strange := key.keys() - keys:
            return f"The model has no key {listing(strange)}. {suggestion(min(strange), keys)}"
        code = tuple(
            [label(key[name]) if name in key else own for name, own in zip(keys, self.labels[row], strict=True)]
        )
        rows = self._rows.get(code) or self._rows.get(self._codes.only(code) or code, [])
        if len(rows) == 1:
            return rows[0]
        cause = "is listed more than once. Give it once" if rows else "is not among the items. Add it, with its stock"
        return f"{in_words(self.labels[row])!r} draws on {in_words(code)!r}, which {cause}."

    @cached_property
    def _rows(self) -> dict[Code, list[int]]:
        rows = defaultdict(list)
        for row, code in enumerate(self.labels):
            rows[code].append(row)
        return dict(rows)

    @cached_property
    def _codes(self) -> Codes:
        return Codes(self._rows)


def _named(item: ReplenishmentItem) -> Iterator[tuple[str, dict[str, Any], float]]:
    if item.source:
        yield "source", item.source, 1
    for component in item.components or ():
        yield "components", component.key, component.quantity


def _in_order(
    sources: dict[int, dict[int, float]], items: Sequence[ReplenishmentItem], labels: list[Code]
) -> list[int]:
    def refusal(code: str, rows: list[int], detail: str) -> InvalidItems:
        return InvalidItems(code, "source" if items[rows[0]].source else "components", dict.fromkeys(rows, detail))

    try:
        order = list(TopologicalSorter(sources).static_order())
    except CycleError as error:
        cycle = error.args[1][:0:-1]
        names = listing((in_words(labels[row]) for row in cycle), 10)
        raise refusal(
            "cycle", cycle, f"These items draw on one another in a circle: {names}. One must be bought."
        ) from None
    depth: dict[int, int] = {}
    for row in order:
        depth[row] = 1 + max((depth[source] for source in sources.get(row, ())), default=-1)
    if deep := [row for row in order if depth[row] > MOST_TIERS]:
        names = listing((in_words(labels[row]) for row in deep), 10)
        raise refusal(
            "too_deep",
            deep,
            f"Over {MOST_TIERS} links lie between what is bought and {names}. Leave out a stage that holds no stock.",
        )
    return order


def _doubt(code: str, detail: str) -> Fault:
    return Fault(code, detail, {"field": "dataset"}, is_mistake=False)
