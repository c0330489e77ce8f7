"""Writes a replenishment as the file that a request names: purchase lines, or the import file of a system."""

from collections.abc import Callable, Iterator

from app.services.decisions.schemas import Reply
from app.services.erp import business_central, erpnext, odoo
from app.services.erp.options import Export
from app.services.erp.purchase_lines import purchase_lines
from app.services.erp.reorder_rules import ImportRow, ReorderRule, reorder_rules
from app.services.replenishing.reply import Replenishment
from app.services.replenishing.request import ReplenishmentRequest
from app.tables.writing import as_csv

SYSTEMS: dict[str, Callable[[list[ReorderRule], Export], Iterator[ImportRow]]] = {
    "odoo": odoo.rows,
    "erpnext": erpnext.rows,
    "business_central": business_central.rows,
}
"""By `format`. `options.System` lists the same names for the API."""


def import_file(export: Export, reply: Reply[Replenishment], request: ReplenishmentRequest) -> bytes:
    assert export.format is not None
    if export.format == "purchase_lines":
        return purchase_lines(reply["items"], export.supplier)
    rows = SYSTEMS[export.format]
    return as_csv(rows(reorder_rules(export, reply, request), export))
