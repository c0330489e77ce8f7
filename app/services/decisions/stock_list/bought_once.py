"""An item is bought once, however many rows it has. Rows that are not its bins are its tiers or offers, or hold it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from app.errors import listing
from app.services.decisions.stock_list import columns as list_columns
from app.services.decisions.stock_list.naming import Naming
from app.services.decisions.stock_list.positions import Cells, Position, Roles
from app.services.lists.columns import Columns, is_named_like
from app.services.lists.faults import Fault
from app.tables.cells import label
from app.tables.codes import spelling

NEVER_A_SCENARIO = {"supplier", "discontinued", "currency"}
OFFER_TERMS = ("supplier", "unit_cost", "currency", "lead_time_days", "lead_time", "min_order", "pack_size", "priority")
TERM_NAMES = [name for names in list_columns.HINTS.values() for name in names] + ["price", "preis", "prix", "precio"]


@dataclass(frozen=True)
class BoughtOnce:
    columns: Columns
    naming: Naming
    roles: Roles
    rows: list[Cells]
    allows_scenarios: bool
    """Whether rows that differ in a term may be answered apart, as no supplier's order is made of the answers."""

    def positions(self, positions: list[Position]) -> list[Position]:
        by_item: dict[int, list[Position]] = {}
        for position in positions:
            by_item.setdefault((position.repeat or position).rows[0], []).append(position)
        found = [position for own in by_item.values() for position in self._of_item(own)]
        return sorted(found, key=lambda position: position.rows[0])

    def _of_item(self, positions: list[Position]) -> Iterator[Position]:
        first = positions[0]
        if first.repeat is None:
            yield self._checked(first)
            return
        rows, differing = first.repeat
        whole = Position(rows, first.cells, tuple(self.rows[row] for row in rows), is_summed=False)
        if (tiers := self._tiers(positions)) is not None and set(differing) <= {"min_order", "id"}:
            faults = (self._checked(position).fault for position in positions)
            yield whole._replace(cells=tiers, fault=next(filter(None, faults), None))
        elif self.allows_scenarios and not first.cells.get("supplier") and NEVER_A_SCENARIO.isdisjoint(differing):
            yield from positions
        elif "supplier" in differing and (offers := self._offers(positions, differing)) is not None:
            faults = (self._checked(position).fault for position in positions)
            yield whole._replace(cells=offers, fault=next(filter(None, faults), None))
        elif "supplier" in differing:
            names = listing(dict.fromkeys(label(one.cells["supplier"] or "") for one in positions), 5)
            cause = (
                f"It has several suppliers: {names}. To have one chosen, give each row a supplier and the same stock, "
                "and let them differ only in price, lead time, minimum and pack."
            )
            yield whole._replace(fault=self._doubt("several_suppliers", rows, cause))
        else:
            names = listing(self.columns.sources.get(name, name) for name in differing)
            cause = f"Its rows differ in {names}, and it can be bought only once. Give them the same values."
            yield whole._replace(fault=self._doubt("rows_differ", rows, cause))

    def _tiers(self, positions: list[Position]) -> Cells | None:
        """The cells of an item that has a price for each `min_order`, and the same stock on every tier or on one."""
        tiers = [(position.cells.get("min_order") or 0, position.cells.get("unit_cost")) for position in positions]
        if not all(isinstance(figure, int | float) for tier in tiers for figure in tier):
            return None
        if min(len(set(figures)) for figures in zip(*tiers, strict=True)) < len(tiers):
            return None
        if (stock := self._one_stock(positions)) is None:
            return None
        breaks = [{"quantity": least, "unit_cost": price} for least, price in sorted(tiers)[1:]]
        return positions[tiers.index(min(tiers))].cells | stock | {"price_breaks": breaks}

    def _offers(self, positions: list[Position], differing: list[str]) -> Cells | None:
        """The cells of an item with a row, or a row for each tier, for each of its suppliers."""
        by_supplier: dict[str, list[Position]] = {}
        for position in positions:
            by_supplier.setdefault(spelling(label(position.cells["supplier"] or "")), []).append(position)
        stock, offers = (
            self._one_stock(positions),
            [own[0].cells if len(own) == 1 else self._tiers(own) for own in by_supplier.values()],
        )
        if stock is None or None in offers or "" in by_supplier or not set(differing) <= {*OFFER_TERMS, "id"}:
            return None
        terms = [
            {name: cells[name] for name in (*OFFER_TERMS, "price_breaks") if cells.get(name) is not None}
            for cells in offers
            if cells
        ]
        own = dict.fromkeys(name for name in OFFER_TERMS if name in positions[0].cells)
        return positions[0].cells | stock | own | {"offers": terms}

    def _one_stock(self, positions: list[Position]) -> Cells | None:
        """That which is on every row, or on only one."""
        amounts = {name: {position.cells[name] for position in positions} - {None} for name in self.roles.stock}
        if any(len(own) > 1 for own in amounts.values()):
            return None
        return {name: next(iter(own), None) for name, own in amounts.items()}

    def _checked(self, position: Position) -> Position:
        """Bins are summed, unless their rows seem to repeat the same stock or the same orders."""
        if not position.parts:
            return position
        marks = [self._marks[column] for column in position.varying if column in self._marks]
        bins: dict[tuple[Any, ...], int] = {}
        for row, cells in zip(position.rows, position.parts, strict=True):
            own = (cells.get("on_hand"), cells.get("id"), *(mark[row] for mark in marks))
            if (other := bins.setdefault(own, row)) != row and own[0]:
                cause = (
                    "They have the same stock, and nothing tells whether it is there once or twice. Keep one row, or "
                    "add a column with each one's bin or lot."
                )
                return position._replace(fault=self._doubt("stock_repeated", [other, row], cause))
        for name in self.roles.stock:
            if (
                name != "on_hand"
                and name in self.columns.sources
                and position.cells[name]
                and len({one[name] for one in position.parts}) == 1
            ):
                cause = f"Each has the same {self.columns.sources[name]!r}. If it is a total, keep it on one row."
                return position._replace(fault=self._doubt("stock_repeated", position.rows, cause))
        return position

    @cached_property
    def _marks(self) -> dict[str, list[Any]]:
        """The cells of the columns that can tell bins apart."""
        table = self.columns.stored.table
        return {name: table[name].to_list() for name in self.roles.unused if not is_named_like(name, TERM_NAMES)}

    def _doubt(self, code: str, rows: list[int], cause: str) -> Fault:
        return self.columns.stored.fault(code, rows, self.naming.name(rows[0]), cause).as_doubt()
