"""The columns of the lists that a request names beside its stock list."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from app.errors import Invalid
from app.services.context import Context
from app.services.decisions.stock_list.columns import LINKED
from app.services.lists.columns import Columns, Meaning, find
from app.services.lists.stored import StoredList
from app.services.planning.request import ReplenishmentRequest
from app.tables import vocabulary

SUPPLIER = Meaning("the supplier", vocabulary.SUPPLIER)


def linked_columns(
    context: Context, request: ReplenishmentRequest, field: str, meanings: Mapping[str, Meaning], keys: Sequence[str]
) -> Columns:
    """The `keys` may also go by the names that the request maps in the stock list."""
    stored = StoredList.load(context, getattr(request, field), field)
    shared = {
        name: replace(meanings[name], names=(vocabulary.core(column), *meanings[name].names))
        for name in keys
        if (column := request.columns.get(name))
    }
    return find(stored, {**meanings, **shared}, _mapped(request, field) if stored.table.width else {})


def refuse_idle_columns(request: ReplenishmentRequest) -> None:
    for field in LINKED:
        if _mapped(request, field) and not isinstance(getattr(request, field), str):
            detail = f"`columns` maps some of `{field}`, which names no dataset. Give one, or leave them out."
            raise Invalid("invalid_request", detail, field="columns")


def _mapped(request: ReplenishmentRequest, field: str) -> dict[str, str | None]:
    """From entries of `columns` such as "open_orders.date"."""
    prefix = f"{field}."
    return {name.removeprefix(prefix): column for name, column in request.columns.items() if name.startswith(prefix)}
