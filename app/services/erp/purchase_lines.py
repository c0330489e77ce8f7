"""A replenishment as the lines to order today, of one supplier or of all."""

from collections.abc import Sequence
from typing import Any

from app.errors import Invalid, suggestion
from app.services.planning.reply import Replenishment
from app.tables.cells import label
from app.tables.writing import as_csv

COLUMNS = ("supplier", "quantity", "unit_cost", "value", "arrival_date")


def purchase_lines(answers: Sequence[Replenishment], supplier: str | None) -> bytes:
    """In the order of the answers. A supplier from whom nothing is ordered gets only the header."""
    key_columns = {name: f"key.{name}" if name in COLUMNS else name for name in answers[0].get("key", {})}
    if supplier is not None:
        answers = _of_supplier(answers, label(supplier))

    def line(answer: Replenishment) -> dict[str, Any]:
        key = {column: answer["key"][name] for name, column in key_columns.items()}
        return key | {name: answer.get(name) for name in COLUMNS}

    return as_csv((line(answer) for answer in answers if answer["quantity"]), [*key_columns.values(), *COLUMNS])


def _of_supplier(answers: Sequence[Replenishment], supplier: str) -> list[Replenishment]:
    if own := [answer for answer in answers if answer.get("supplier") == supplier]:
        return own
    known = sorted({name for answer in answers if (name := answer.get("supplier"))})
    remedy = suggestion(supplier, known) if known else "Give the items a `supplier`, or ask for all lines."
    raise Invalid("unknown_supplier", f"No item has the supplier {supplier!r}. {remedy}", field="supplier")
