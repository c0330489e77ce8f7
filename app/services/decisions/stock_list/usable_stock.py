"""How much of each row's stock can be sold, and whether its item is still bought."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

from app.errors import Notice
from app.services.decisions.stock_list.columns import STOCK_NAMES, is_written_off
from app.services.decisions.stock_list.naming import Naming
from app.services.decisions.stock_list.positions import Cells
from app.services.lists import statuses
from app.services.lists.columns import Columns, is_named_like
from app.services.lists.faults import Fault
from app.tables import vocabulary
from app.tables.codes import Code

LOT_NAMES = ("lot", "batch", "charge", "serial", "lote", "lotto", "partij")
YES_OR_NO = "which is neither yes nor no. Correct it."
A_NUMBER = "which is not a quantity. Correct it."


@dataclass(frozen=True)
class UsableStock:
    """It changes the `rows`: `on_hand` becomes what can be sold, of which `reserved` is a part."""

    columns: Columns
    naming: Naming
    rows: list[Cells]
    today: date
    faults: dict[int, Fault] = field(default_factory=dict)
    _last_days: dict[int, date] = field(default_factory=dict)

    def apply(self) -> dict[int, Fault]:
        """Gives the faults by row."""
        self.faults.update(self.columns.stored.uneven_rows(self.naming.name))
        marked = self._by_status()
        self._mark_discontinued(marked["discontinued"])
        if "on_hand" in self.columns.sources:
            self._take_out_reserved(marked["reserved"])
            self._take_out_blocked(marked["unusable"])
            self._take_out_expired()
            self._take_out_promised()
            self._pass_over_empty_places()
        return self.faults

    def batches(self, rows: list[int]) -> list[Cells]:
        """Of the rows of one position, without what each has reserved. Those of one day are one batch."""
        by_day: Counter[date] = Counter()
        for row in rows:
            free = self._stock(row) - (self.rows[row].get("reserved") or 0)
            if (day := self._last_days.get(row)) and free > 0:
                by_day[day] += free  # type: ignore[assignment]
        return [{"quantity": quantity, "expires": day} for day, quantity in sorted(by_day.items())]

    def notices(self) -> Iterator[Notice]:
        """For a request with customer orders."""
        sources = self.columns.sources
        if "on_hand" in sources and "reserved" not in sources and self._is_net_of_reserved:
            detail = (
                f"Column {sources['on_hand']!r} may leave out stock that is reserved for the customer orders, which "
                "would then count twice. Add a column `reserved`, or map `on_hand` to all the stock."
            )
            yield Notice(code="column_may_matter", detail=detail)

    @property
    def _is_net_of_reserved(self) -> bool:
        """By its name, or as it was chosen over a column that has all the stock."""
        column = self.columns.sources["on_hand"]
        if vocabulary.core(column) in STOCK_NAMES:
            return vocabulary.core(column) in vocabulary.AVAILABLE
        has_rival = any(vocabulary.core(other) in vocabulary.ON_HAND for other in self.columns.unused)
        return has_rival or is_named_like(column, (*vocabulary.AVAILABLE, "projected"))

    def _by_status(self) -> dict[statuses.StockStatus, dict[int, str]]:
        """The rows of each kind, each with the column that says so."""
        marked: dict[statuses.StockStatus, dict[int, str]] = {
            "usable": {},
            "unusable": {},
            "reserved": {},
            "discontinued": {},
        }
        for column in self.columns.all_of("status"):
            for row, status in enumerate(self.columns.stored.text(column)):
                if status is not None and (kind := statuses.of_stock(status)):
                    marked[kind][row] = column
                elif status is not None:
                    remedy = (
                        'Write "available" or "blocked", or leave the column out with `"columns": {"status": null}`.'
                    )
                    self._doubt(row, column, f"which is no status that Fractile knows. {remedy}", "status_unknown")
        return marked

    def _mark_discontinued(self, by_status: dict[int, str]) -> None:
        ended = set(by_status)
        for column in self.columns.all_of("discontinued"):
            ended.update(self._ticked(column))
        for column in self.columns.all_of("active"):
            is_filled = self.columns.stored.table[column].is_not_null()
            ended.update(set(is_filled.arg_true()) - set(self._ticked(column)) - set(self.faults))
        for row, cells in enumerate(self.rows if ended else ()):
            cells["discontinued"] = row in ended

    def _take_out_reserved(self, by_status: dict[int, str]) -> None:
        reserved: Counter[int] = Counter()
        whole = dict(by_status)
        for column in self.columns.all_of("reserved"):
            if self.columns.stored.holds_flags(column, fewest_ones=len(self.rows) + 1):
                whole |= self._ticked(column)
            else:
                reserved.update(self._amounts(column))
        for row, amount in reserved.items() if self._is_net_of_reserved else ():
            self._add_stock(row, amount)
        reserved |= Counter({row: self._stock(row) for row in whole})
        for row, cells in enumerate(self.rows if reserved else ()):
            cells["reserved"] = reserved[row]

    def _take_out_blocked(self, by_status: dict[int, str]) -> None:
        whole = dict(by_status)
        is_net = self._is_net_of_reserved or is_named_like(self.columns.sources["on_hand"], vocabulary.UNRESTRICTED)
        for column in self.columns.all_of("blocked"):
            if self.columns.stored.holds_flags(column):
                whole |= self._ticked(column)
                continue
            for row, amount in ({} if is_net else self._amounts(column)).items():
                if amount > self._stock(row):
                    remedy = 'If the stock leaves it out already, give `"columns": {"blocked": null}`.'
                    self._doubt(row, column, f"which is more than is on hand. {remedy}", "stock_unclear")
                self._add_stock(row, -min(amount, self._stock(row)))

        # A system's "Blocked" may bar the item from purchases, and then the last thing to do is to buy more.
        for column in self.columns.all_of("location"):
            for row, place in enumerate(self.columns.stored.text(column)):
                if place is not None and is_written_off(place):
                    self._write_off(row)
        has_lots = any(is_named_like(column, LOT_NAMES) for column in self.columns.unused)
        for row, column in whole.items():
            if has_lots or self._has_other_rows(row):
                self._write_off(row)
            else:
                cause = (
                    "which may bar its stock from sale, or the item from purchase. Give the blocked quantity instead."
                )
                self._doubt(row, column, cause, "item_blocked")

    def _take_out_expired(self) -> None:
        for column in self.columns.all_of("expires"):
            days, is_unreadable = self.columns.stored.last_days(column)
            self._last_days.update((row, day) for row, day in enumerate(days) if day)
            for row in (days < self.today).arg_true():
                self._write_off(row)
            for row in is_unreadable.arg_true():
                self._mistake(row, column, "which is not a date. Correct it.")

    def _take_out_promised(self) -> None:
        """Where no column says what is reserved, it is what can be sold and yet is not available."""
        if "reserved" in self.columns.sources or "available" not in self.columns.sources or self._is_net_of_reserved:
            return
        column = self.columns.sources["available"]
        for row, available in enumerate(self.columns.stored.amounts(column)):
            if available is not None and math.isnan(available):
                self._mistake(row, column, A_NUMBER)
            self.rows[row]["reserved"] = (
                self._stock(row) - available if available is not None and available < self._stock(row) else 0
            )

    def _pass_over_empty_places(self) -> None:
        """Shopify lists every item at every location, with these words where it is not kept."""
        for row, cells in enumerate(self.rows):
            if cells["on_hand"] == "not stocked" and self._has_other_rows(row):
                cells["on_hand"] = 0
                self.faults.pop(row, None)

    def _has_other_rows(self, row: int) -> bool:
        return self._rows_by_item[self.naming.codes[row]] > 1

    @cached_property
    def _rows_by_item(self) -> Counter[Code | None]:
        return Counter(self.naming.codes)

    def _ticked(self, column: str) -> dict[int, str]:
        flags = self.columns.stored.flags(column, self.today)
        for row in flags.is_nan().arg_true():
            self._mistake(row, column, YES_OR_NO)
        return dict.fromkeys((flags == 1).arg_true(), column)

    def _amounts(self, column: str) -> dict[int, float]:
        amounts = self.columns.stored.amounts(column).fill_null(0)
        for row in (amounts.is_nan() | (amounts < 0)).arg_true():
            self._mistake(row, column, A_NUMBER)
        return {row: amount for row, amount in enumerate(amounts) if amount > 0}

    def _stock(self, row: int) -> float:
        """0 where it is negative, empty or unreadable."""
        cell = self.rows[row]["on_hand"]
        return 0 if cell is None or isinstance(cell, str) or math.isnan(cell) else max(float(cell), 0)

    def _add_stock(self, row: int, amount: float) -> None:
        if isinstance(self.rows[row]["on_hand"], int | float):
            self.rows[row]["on_hand"] += amount

    def _write_off(self, row: int) -> None:
        self._add_stock(row, -self._stock(row))

    def _mistake(self, row: int, column: str, cause: str) -> None:
        self.faults.setdefault(row, self.columns.stored.bad_cell(row, self.naming.name(row), column, cause))

    def _doubt(self, row: int, column: str, cause: str, code: str) -> None:
        fault = self.columns.stored.bad_cell(row, self.naming.name(row), column, cause, code)
        self.faults.setdefault(row, fault.as_doubt())
