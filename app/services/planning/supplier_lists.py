"""The suppliers' terms, from the request or from a dataset with a row for each."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

from pydantic import ValidationError

from app.errors import Notice
from app.services.context import Context
from app.services.decisions.stock_list.warnings import if_zero_is_not_set, zero_taken_literally
from app.services.lists import currencies
from app.services.lists.columns import PLAIN, Columns, Meaning
from app.services.lists.faults import Fault, cause_of, of_rows, refuse_if_most
from app.services.lists.stored import StoredList
from app.services.planning.linked_columns import SUPPLIER, linked_columns
from app.services.planning.request import ReplenishmentRequest, Supplier
from app.tables import vocabulary
from app.tables.cells import label
from app.tables.codes import Codes


def _holds_words(stored: StoredList, column: str) -> bool:
    """A column `delivery_days` of numbers is a lead time."""
    return bool(stored.text(column).str.contains(r"^[^0-9]*\p{L}").any())


TERMS = [name for name in Supplier.model_fields if name not in ("costs", "currency", "closed")]
CLOSURES = [(f"closed{number}_from", f"closed{number}_to") for number in ("", *(f"_{one}" for one in range(1, 10)))]
MEANINGS = {"supplier": SUPPLIER, **dict.fromkeys(TERMS, PLAIN), "currency": currencies.CURRENCY} | {
    "lead_time_days": Meaning(hints=vocabulary.LEAD_TIME),
    "blocked": Meaning("suppliers that take no orders", vocabulary.BLOCKED),
    "active": Meaning("suppliers that take orders", vocabulary.ACTIVE),
    **dict.fromkeys(("order_days", "delivery_days"), Meaning(fits=_holds_words)),
    **{name: PLAIN for names in CLOSURES for name in names},
    "min_value": Meaning(hints=vocabulary.MIN_VALUE),
}
ZERO_IS_NONE = ("pack_size", "max_volume", "max_weight")


@dataclass(frozen=True)
class SupplierList:
    terms: dict[str, Supplier]
    """A supplier with a fault has those that could be read."""
    faults: dict[str, Fault] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    def entry_of(self, name: str) -> str | None:
        """The name under which this list has a supplier. Of several with the same terms, any will do."""
        found = [entry for (entry,) in self._codes.matching((name,))]
        return found[0] if found and all(self.terms[entry] == self.terms[found[0]] for entry in found) else None

    @cached_property
    def _codes(self) -> Codes:
        return Codes((name,) for name in self.terms)


def supplier_list(context: Context, request: ReplenishmentRequest) -> SupplierList | None:
    if not isinstance(request.suppliers, str):
        given = request.suppliers
        return None if given is None else SupplierList({label(name): terms for name, terms in given.items()})
    columns = linked_columns(context, request, "suppliers", MEANINGS, ["supplier"])
    stored, found, unnamed = columns.stored, SupplierList({}), []
    if not len(stored):
        return found
    columns.require("supplier")
    rows = _cells_by_row(columns, request)
    names = stored.text(columns.sources["supplier"]).to_list()
    uneven, barred = stored.uneven_rows(names.__getitem__), _barred(columns)
    mistakes, first_rows = [], dict[str, int]()
    for row, name in enumerate(names):
        if name is None:
            unnamed.append(stored.bad_cell(row, "", columns.sources["supplier"], "so it is no supplier's. Fill it in."))
            continue
        terms, fault = _validated(rows[row], columns, row, name)
        if found.terms.setdefault(name, terms) != terms:
            fault = stored.fault("invalid_cell", [first_rows[name], row], name, "Their terms differ. Keep one.")
        first_rows.setdefault(name, row)
        if fault := uneven.get(row, fault):
            mistakes.append(found.faults.setdefault(name, fault))
        elif row in barred:
            cause = "so nothing may be ordered from it. Give its items another supplier."
            found.faults[name] = stored.bad_cell(row, name, barred[row], cause, "supplier_blocked").as_doubt()
    refuse_if_most(mistakes + unnamed, len(stored))

    found.warnings.extend(columns.notices())
    found.warnings.extend(of_rows("rows_left_out", unnamed, "It was left out."))
    for term in ("lead_time_days", "lead_time", "max_order"):
        if zeros := [row for row, cells in enumerate(rows) if cells.get(term) == 0]:
            effect = "nothing is ordered" if term == "max_order" else "the order arrives at once"
            found.warnings.append(zero_taken_literally(columns, term, zeros, effect))
    return found


def _barred(columns: Columns) -> dict[int, str]:
    """By row, the column that bars a supplier. Any word but a no does, such as "All" or "Payment"."""
    stored, rows = columns.stored, dict[int, str]()
    for column in columns.all_of("blocked"):
        rows |= dict.fromkeys((stored.flags(column, date.max) != 0).arg_true(), column)
    for column in columns.all_of("active"):
        is_no = (stored.flags(column, date.max) == 0) & stored.table[column].is_not_null()
        rows |= dict.fromkeys(is_no.arg_true(), column)
    return rows


def _cells_by_row(columns: Columns, request: ReplenishmentRequest) -> list[dict[str, Any]]:
    """The filled cells of the terms."""
    stored, sources = columns.stored, columns.sources
    by_name = {name: stored.values(column) for name, column in sources.items() if name in TERMS}
    amounts = [sources[name] for name in ("min_value", "order_cost") if name in sources]
    if (found := currencies.of_rows(stored, sources.get("currency"), amounts)) is not None:
        by_name["currency"] = found.to_list()
    ends = [
        [stored.date_values(sources[name]) if name in sources else [None] * len(stored) for name in names]
        for names in CLOSURES
        if not sources.keys().isdisjoint(names)
    ]
    by_name["closed"] = [
        [{"from": first[row], "to": last[row]} for first, last in ends if first[row] or last[row]] or None
        for row in range(len(stored))
    ]
    not_set = {*ZERO_IS_NONE, *(name.removeprefix("suppliers.") for name in request.zero_as_empty)}
    return [
        {
            name: cells[row]
            for name, cells in by_name.items()
            if cells[row] is not None and (cells[row] or name not in not_set)
        }
        for row in range(len(stored))
    ]


def _validated(cells: dict[str, Any], columns: Columns, row: int, name: str) -> tuple[Supplier, Fault | None]:
    try:
        return Supplier.model_validate(cells), None
    except ValidationError as invalid:
        error = invalid.errors()[0]
    if not error["loc"]:
        return Supplier(), columns.stored.fault(
            "invalid_cell", [row], name, f"{error['msg'].removeprefix('Value error, ')}."
        )
    term = str(error["loc"][0])
    cause = cause_of(error) + (f" {if_zero_is_not_set(term)}" if error["input"] == 0 else "")
    rest, _ = _validated({other: cell for other, cell in cells.items() if other != term}, columns, row, name)
    if term == "closed":
        return rest, columns.stored.fault("invalid_cell", [row], name, "A closure needs a first day and a later last.")
    return rest, columns.stored.bad_cell(row, name, columns.sources[term], cause)
