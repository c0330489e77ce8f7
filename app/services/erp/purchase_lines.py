"""A replenishment as the lines to order today, of one supplier or of all, or as the lines to ship."""

from collections.abc import Iterable, Sequence
from typing import Any

from app.errors import Invalid, suggestion
from app.services.decisions.stock_list.repeats import is_counted_elsewhere
from app.services.planning.reply import Replenishment, is_bought
from app.tables.cells import label
from app.tables.codes import Codes
from app.tables.writing import as_csv

COLUMNS = ("supplier", "quantity", "unit_cost", "value", "arrival_date")
IF_GIVEN = ("currency", "description")


def purchase_lines(answers: Sequence[Replenishment], supplier: str | None) -> bytes:
    """In the order of the answers. A supplier from whom nothing is ordered gets only the header."""
    return lines_of(answers, answers if supplier is None else _of_supplier(answers, label(supplier)))


def lines_of(answers: Sequence[Replenishment], shown: Iterable[Replenishment]) -> bytes:
    """The same for any of the answers."""
    return _as_file(answers, (answer for answer in shown if _is_ordered(answer) and is_bought(answer)), COLUMNS)


def transfer_lines(answers: Sequence[Replenishment]) -> bytes:
    """What to ship and what to assemble."""
    lines = [answer for answer in answers if _is_ordered(answer) and not is_bought(answer)]
    sources = {f"source_{name}": name for answer in answers for name in answer.get("source") or ()}
    rows = (
        {**line, **{column: (line["source"] or {}).get(name) for column, name in sources.items()}} for line in lines
    )
    return _as_file(answers, rows, ("supply", *sources, "quantity", "arrival_date"))


def _is_ordered(answer: Replenishment) -> bool:
    return bool(answer["quantity"]) and answer.get("state") != "cancelled"


def held_lines(answers: Sequence[Replenishment]) -> bytes:
    """For the buyer alone. It has no column that an order could be made of."""
    held = ({**answer, **answer["held"]} for answer in answers if answer["held"] and not is_counted_elsewhere(answer))
    return _as_file(answers, held, ("supplier", "held_quantity", "held_value", "code", "detail"))


def _as_file(answers: Sequence[Replenishment], lines: Iterable[Any], columns: Sequence[str]) -> bytes:
    keys = answers[0].get("key", {})
    columns = [*columns, *(name for name in IF_GIVEN if name not in keys and any(one.get(name) for one in answers))]
    key_columns = {name: f"key.{name}" if name in columns else name for name in keys}

    def row(line: Any) -> dict[str, Any]:
        key = {column: line["key"][name] for name, column in key_columns.items()}
        return key | {name: line.get(name) for name in columns}

    return as_csv(map(row, lines), [*key_columns.values(), *columns])


def _of_supplier(answers: Sequence[Replenishment], supplier: str) -> list[Replenishment]:
    known = sorted({name for answer in answers if (name := answer.get("supplier"))})
    if found := Codes((name,) for name in known).only((supplier,)):
        return [answer for answer in answers if answer.get("supplier") == found[0]]
    remedy = suggestion(supplier, known) if known else "Give the items a `supplier`, or ask for all lines."
    raise Invalid("unknown_supplier", f"No item has the supplier {supplier!r}. {remedy}", field="supplier")
