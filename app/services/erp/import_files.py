"""Writes a replenishment as the file that a request names: purchase lines, or the import file of a system."""

from collections.abc import Callable, Iterator

from app.errors import Invalid, Notice
from app.services.context import Context
from app.services.erp import business_central, erpnext, odoo
from app.services.erp.import_job import ImportJob, ImportRow
from app.services.erp.options import Export
from app.services.erp.purchase_lines import purchase_lines, transfer_lines
from app.services.erp.reorder_rules import ReorderRule, reorder_rules
from app.services.lists.stored import StoredList
from app.services.planning.purchase_terms import SUPPLIER_TERMS
from app.services.planning.reply import Replenishment
from app.services.planning.request import ReplenishmentRequest
from app.services.serving.replies import Reply
from app.tables.writing import as_csv

SYSTEMS: dict[str, Callable[[list[ReorderRule], ImportJob], Iterator[ImportRow]]] = {
    "odoo": odoo.rows,
    "erpnext": erpnext.rows,
    "business_central": business_central.rows,
}
"""By `format`. `options.System` lists the same names for the API."""
NOT_IN_A_RULE = ("max_order", "price_breaks", "customer_orders", "adjustments", "ends", "shelf_life_days")


def import_file(
    context: Context, export: Export, reply: Reply[Replenishment], request: ReplenishmentRequest
) -> tuple[bytes, list[Notice]]:
    """Also gives what the user must know of the file."""
    assert export.format is not None
    held = [notice for notice in reply["warnings"] if notice["code"] == "lines_held"]
    if export.format == "purchase_lines":
        return purchase_lines(reply["items"], export.supplier), held
    if export.format == "transfer_lines":
        return transfer_lines(reply["items"]), held
    if any(answer.get("supply") in ("transfer", "assembly") for answer in reply["items"]):
        detail = "A min-max rule cannot say what a warehouse needs. Use format=purchase_lines and transfer_lines."
        raise Invalid("not_in_a_network", detail, field="format")
    job = ImportJob(export, lambda name, option: StoredList.load(context, name, option).table)
    content = as_csv(SYSTEMS[export.format](reorder_rules(job, reply, request), job))
    detail = "Use format=purchase_lines for the exact quantities, as a min-max rule cannot keep"
    job.note("policy_not_expressed", _beyond_rules(request), detail)
    return content, job.notes + held


def _beyond_rules(request: ReplenishmentRequest) -> list[str]:
    """The request's terms that concern several items, or only some days."""
    suppliers = request.suppliers.values() if isinstance(request.suppliers, dict) else ()
    return [
        *(name for name in NOT_IN_A_RULE if any(getattr(one, name, None) for one in (request, *(request.items or ())))),
        *(f"a supplier's {name}" for name in SUPPLIER_TERMS if any(getattr(one, name) for one in suppliers)),
        *["closed"] * any(one.closed for one in (request, *suppliers)),
        *["budget"] * (request.budget is not None),
    ]
