"""What is still to come on each line of an order book, and when."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import polars as pl

from app.engine.options import LARGEST
from app.services.lists import statuses
from app.services.lists.columns import Columns, Meaning, has_values, holds_amounts, holds_dates, is_named_like
from app.services.lists.faults import FEWEST_MISTAKES, Fault
from app.services.lists.stored import StoredList
from app.tables import vocabulary


def _holds_quantities(stored: StoredList, column: str) -> bool:
    """A column such as "Open" may only say yes or no."""
    return not stored.holds_flags(column, FEWEST_MISTAKES) or vocabulary.names_a_quantity(column)


def _is_ordered(stored: StoredList, column: str) -> bool:
    """A column such as "Order" is more likely its number."""
    is_ambiguous = vocabulary.core(column) in vocabulary.DOCUMENT and not vocabulary.names_a_quantity(column)
    return vocabulary.core(column) == "quantity" or (holds_amounts(stored, column) and not is_ambiguous)


def _is_due(stored: StoredList, column: str) -> bool:
    return vocabulary.core(column) == "date" or (has_values(stored, column) and holds_dates(stored, column))


def _has_other_documents(stored: StoredList, column: str) -> bool:
    return any(map(_is_no_order, stored.text(column).drop_nulls().unique()))


def _is_no_order(kind: str) -> bool:
    return statuses.NO_ORDER.search(" ".join(vocabulary.words(kind))) is not None


MEANINGS = {
    "date": Meaning("the day that is due", (*vocabulary.DUE, "date", *vocabulary.SHIP_DATE), fits=_is_due),
    "quantity": Meaning("what was ordered", vocabulary.ORDERED, fits=_is_ordered),
    "received": Meaning("what has been delivered", (*vocabulary.RECEIVED, *vocabulary.RECEIPT_DATE)),
    "outstanding": Meaning(
        "what is still to come", (*vocabulary.OUTSTANDING, *vocabulary.TO_POST), fits=_holds_quantities
    ),
    "cancelled": Meaning("what is cancelled or closed", vocabulary.CLOSED, vocabulary.CLOSED),
    "status": Meaning("the line's status", vocabulary.STATUS, vocabulary.STATUS),
    "type": Meaning("the type of document", vocabulary.DOCUMENT_TYPE, fits=_has_other_documents),
}
OF_CUSTOMERS = MEANINGS | {
    "date": replace(MEANINGS["date"], names=(*vocabulary.SHIP_DATE, *vocabulary.DUE, "date")),
    "received": replace(MEANINGS["received"], names=(*vocabulary.RECEIVED, *vocabulary.SHIPPED)),
}
MOST_DAYS_LATE, MOST_DAYS_AHEAD = 366, 732
"""A date further from today is more likely mistyped, or of an order that nobody closed."""


@dataclass(frozen=True)
class OrderLines:
    """A row with a fault still has the figures that could be read, for the line that it holds."""

    columns: Columns
    names: list[str]
    """Of each row's item."""
    today: date
    faults: dict[int, Fault] = field(default_factory=dict)

    def open(self) -> Iterator[tuple[int, date | None, float]]:
        """The row, the day and the quantity of each line that is not closed. It fills `faults`."""
        stored, column = self.columns.stored, self.columns.sources["date"]
        days, is_unreadable = (one.to_list() for one in stored.days(column))
        self.faults.update(stored.uneven_rows(self.names.__getitem__))
        for row, day in enumerate(days):
            quantity = self._quantity(row)
            if quantity == 0 and row not in self.faults:
                continue
            self._check_status(row)
            self._check_others(row)
            if day is None:
                cause = (
                    "which is not a date. Correct it." if is_unreadable[row] else "so the order has no day. Fill it in."
                )
                self._mistake(row, column, cause)
            elif not -MOST_DAYS_LATE <= (day - self.today).days <= MOST_DAYS_AHEAD:
                self._doubt(row, column, "which is far from today. Correct it, or close the order.", "order_unclear")
            yield row, day, quantity
        self._check_copies()

    def _quantity(self, row: int) -> float:
        """What is outstanding, or else what was ordered less what has gone."""
        gone = {column: amounts[row] for column, amounts in self._gone.items()}
        if math.inf in gone.values() or any(one[row] == "closed" for one in self._statuses.values()):
            return 0
        net, gross = self._outstanding, self.columns.sources.get("quantity")
        outstanding, ordered = (None if column is None else self._amounts[column][row] for column in (net, gross))
        has_received = "received" in self.columns.sources
        is_net = net is not None and (outstanding is not None or not has_received or gross is None)
        if is_net and (outstanding or 0) < 0 and ordered is not None and 0 <= ordered < sum(gone.values()):
            return 0

        column, amount = (net, outstanding) if is_net else (gross, ordered)
        assert column is not None
        if amount is None or not 0 <= amount <= LARGEST:
            cause = "which is no quantity to come. Correct it, or remove the row."
            self._mistake(row, column, "so the order has no quantity. Fill it in." if amount is None else cause)
            return 0
        for name, part in gone.items():
            if not part >= 0 and (name in self._flags or not is_net):
                self._mistake(row, name, "which is no quantity, and neither yes nor no. Correct it.")
                return amount
        if not is_net:
            return max(amount - sum(gone.values()), 0)
        most = math.inf if ordered is None or net == gross else ordered - sum(filter(math.isfinite, gone.values()))
        if amount > max(most, 0) * (1 + 1e-9):
            remedy = (
                f'Correct it, or leave it out with `"columns": {{"{self.columns.field_of("outstanding")}": null}}`.'
            )
            self._doubt(row, column, f"which does not fit the quantity in {gross!r}. {remedy}", "order_unclear")
        return amount

    def _check_status(self, row: int) -> None:
        for column, own in self._statuses.items():
            if own[row] is None:
                field = self.columns.field_of("status")
                remedy = f'Write "open" or "closed", or leave the column out with `"columns": {{"{field}": null}}`.'
                self._doubt(row, column, f"which is no status that Fractile knows. {remedy}", "status_unknown")
            elif own[row] == "draft":
                self._doubt(row, column, "so it may never be placed. Confirm the order, or cancel it.", "order_unclear")
            elif own[row] == "partial" and self._outstanding is None and not self._has_received(row):
                cause = "but no column tells how much is still to come. Export the outstanding quantity."
                self._doubt(row, column, cause, "order_unclear")

    def _check_others(self, row: int) -> None:
        """A line may be no order at all, or have less to come by a column that could not be taken for sure."""
        stored = self.columns.stored
        for column in self.columns.all_of("type"):
            if _is_no_order(stored.text(column)[row] or ""):
                self._doubt(row, column, "which may bring no goods. Export only orders.", "order_unclear")
        for column, name in self._lookalikes.items():
            if stored.table[row, column]:
                field = self.columns.field_of(name)
                cause = (
                    f'which may change what is to come. Give `"columns": {{"{field}": "{column}"}}`, or none to go on.'
                )
                self._doubt(row, column, cause, "order_unclear")

    @cached_property
    def _lookalikes(self) -> dict[str, str]:
        is_settled = self._outstanding is not None or "received" in {*self.columns.sources, *self.columns.mapped}
        found = {} if is_settled else self.columns.lookalikes()
        stored = self.columns.stored
        return {
            one: name
            for one, name in found.items()
            if name in ("received", "outstanding") and holds_amounts(stored, one)
        }

    @cached_property
    def _documents(self) -> list[str]:
        return [column for column in self.columns.unused if vocabulary.core(column) in vocabulary.DOCUMENT]

    def _has_received(self, row: int) -> bool:
        return any(self._gone[column][row] > 0 for column in self.columns.all_of("received"))

    def _check_copies(self) -> None:
        """Where a file numbers its orders, two rows that agree in everything may be one line twice."""
        stored = self.columns.stored
        if self._documents:
            for row in (~stored.table.select(pl.struct(pl.all()).is_first_distinct()).to_series()).arg_true():
                if self._quantity(row):
                    cause = "It repeats an earlier row. Remove it, or add a column that numbers the lines."
                    self.faults.setdefault(row, stored.fault("order_unclear", [row], self.names[row], cause).as_doubt())

    @cached_property
    def _outstanding(self) -> str | None:
        """A `quantity` is net already if its name says so, or if it was chosen over the quantity that was ordered."""
        columns = self.columns
        if (found := columns.sources.get("outstanding")) is not None:
            is_next_posting = vocabulary.core(found) in vocabulary.TO_POST and "outstanding" not in columns.mapped
            return None if is_next_posting and {"quantity", "received"} <= columns.sources.keys() else found
        if "quantity" not in columns.mapped:
            return None
        chosen = columns.sources["quantity"]
        has_rival = any(
            vocabulary.core(other) in vocabulary.ORDERED and vocabulary.names_a_quantity(other)
            for other in columns.unused
        )
        is_net = is_named_like(chosen, MEANINGS["outstanding"].names) or (
            has_rival and vocabulary.core(chosen) not in vocabulary.ORDERED
        )
        return chosen if is_net else None

    @cached_property
    def _amounts(self) -> dict[str, list[float | None]]:
        columns = (*self.columns.all_of("quantity"), *self.columns.all_of("outstanding"))
        return {column: self.columns.stored.amounts(column).to_list() for column in columns}

    @cached_property
    def _flags(self) -> set[str]:
        """The columns that say yes or no where others give a quantity."""
        stored = self.columns.stored
        received = {one for one in self.columns.all_of("received") if stored.holds_flags(one, FEWEST_MISTAKES)}
        return received | {column for column in self.columns.all_of("cancelled") if stored.holds_flags(column)}

    @cached_property
    def _gone(self) -> dict[str, list[float]]:
        """By column, what is no longer to come: infinite where a flag closes the line, and NaN if unreadable."""
        stored = self.columns.stored
        return {
            column: (
                stored.flags(column, self.today).replace(1.0, math.inf)
                if column in self._flags
                else stored.amounts(column).fill_null(0)
            ).to_list()
            for column in (*self.columns.all_of("received"), *self.columns.all_of("cancelled"))
        }

    @cached_property
    def _statuses(self) -> dict[str, list[statuses.OrderStatus | None]]:
        """An empty one is that of its order, or else open. An unknown one that all of many rows share is open too."""
        stored, found = self.columns.stored, {}
        for column in self.columns.all_of("status"):
            text = self._of_their_orders(stored.text(column)).fill_null("open")
            unknown: statuses.OrderStatus | None = (
                "open" if text.n_unique() == 1 and len(text) >= FEWEST_MISTAKES else None
            )
            found[column] = [self._status_of(one) or unknown for one in text]
        return found

    def _of_their_orders(self, status: pl.Series) -> pl.Series:
        """Some exports give an order's status only on its first line, and then its other details too.

        Without that sign, an empty status below one that closes may as well mean open, and is not known.
        """
        if not self._documents or not status.null_count():
            return status
        table = self.columns.stored.table
        order = table[self._documents[0]].forward_fill().rle_id()
        is_further = ~order.is_first_distinct()
        if status.filter(is_further).count():
            return status
        lines = pl.DataFrame({"order": order, "status": status})
        inherited = lines.select(pl.col("status").forward_fill().over("order")).to_series()
        if sum(one.count() == (~is_further).sum() and not one.filter(is_further).count() for one in table) > 1:
            return inherited
        closes = pl.Series([self._status_of(one or "open") == "closed" for one in inherited])
        return status.clone().scatter((is_further & closes).arg_true(), "?")

    def _status_of(self, text: str) -> statuses.OrderStatus | None:
        return statuses.of_order(text, is_purchase=self.columns.stored.field != "customer_orders")

    def _mistake(self, row: int, column: str, cause: str) -> None:
        self.faults.setdefault(row, self.columns.stored.bad_cell(row, self.names[row], column, cause))

    def _doubt(self, row: int, column: str, cause: str, code: str) -> None:
        self.faults.setdefault(row, self.columns.stored.bad_cell(row, self.names[row], column, cause, code).as_doubt())
