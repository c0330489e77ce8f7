"""Creates documents through Odoo's importer, whose external ids are unique in its database.

With `noupdate`, a record that has the id is left as it is. So neither a retry, nor a killed run's request that is
still under way, can double one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from app.odoo.odoo_api import Domain, Odoo

Cells = Mapping[str, object]


@dataclass(frozen=True)
class Kind:
    noun: str
    model: str
    lines_field: str
    line_model: str
    parent_field: str


ORDER = Kind("draft order", "purchase.order", "order_line", "purchase.order.line", "order_id")
TRANSFER = Kind("draft transfer", "stock.picking", "move_ids", "stock.move", "picking_id")


@dataclass(frozen=True)
class Created:
    name: str | None
    """None if Odoo took nothing of it."""
    refused: dict[int, str]
    """Odoo's reason for each line that it did not take, by product."""


def names_by_external_id(odoo: Odoo, kind: Kind, since: date, domain: Domain = ()) -> dict[str, str]:
    """All states count, so that a run does not undo a buyer's cut or cancellation."""
    recent = [("create_date", ">=", f"{since - timedelta(1)} 00:00:00"), *domain]
    names = {one["id"]: one["name"] for one in odoo.read(kind.model, recent, ["name"])}
    records = odoo.call(kind.model, "get_metadata", ids=list(names)) if names else []
    return {entry["xmlid"]: names[record["id"]] for record in records for entry in record["xmlids"]}


def create(odoo: Odoo, kind: Kind, external_id: str, heading: Cells, lines: dict[int, Cells], today: date) -> Created:
    """With all its lines in one transaction. If Odoo refuses that, it gets those of them that it takes."""
    heading = {"id": external_id, **heading}
    rows = [{f"{kind.lines_field}/{field}": cell for field, cell in line.items()} for line in lines.values()]
    numbers, messages = _load(odoo, kind.model, [{**heading, **rows[0]}, *rows[1:]])
    if numbers:
        return Created(_name(odoo, kind, numbers), {})
    if rival := names_by_external_id(odoo, kind, today).get(external_id):
        return Created(rival, {})
    if len(lines) == 1:
        return Created(None, dict.fromkeys(lines, _reason(odoo, messages)))

    numbers, messages = _load(odoo, kind.model, [heading])
    if not numbers:
        return Created(None, dict.fromkeys(lines, _reason(odoo, messages)))
    refused = {}
    for product, line in lines.items():
        row = {"id": f"{external_id}_line_{product}", f"{kind.parent_field}/.id": numbers[0], **line}
        taken, messages = _load(odoo, kind.line_model, [row])
        if not taken:
            refused[product] = _reason(odoo, messages)
    return Created(_name(odoo, kind, numbers), refused)


def _load(odoo: Odoo, model: str, rows: list[Cells]) -> tuple[list[int], list[dict[str, Any]]]:
    """The first row has every field."""
    fields = list(rows[0])
    data = [[str(row.get(field, "")) for field in fields] for row in rows]
    result = odoo.with_context(mode="update", noupdate=True).call(model, "load", fields=fields, data=data)
    return result["ids"] or [], result["messages"]


def _name(odoo: Odoo, kind: Kind, numbers: list[int]) -> str:
    return str(odoo.read(kind.model, [("id", "in", numbers)], ["name"])[0]["name"])


def _reason(odoo: Odoo, messages: list[dict[str, Any]]) -> str:
    return odoo.endpoint.quote(" ".join(message["message"] for message in messages))
