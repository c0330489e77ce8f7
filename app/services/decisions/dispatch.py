"""The one way to a decision: finds its items, takes its turn, and gives the reply in the form that was asked for."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from app.services.context import Context
from app.services.decisions import repeats, stock_lists
from app.services.planning.request import ReplenishmentRequest
from app.services.planning.resolving import resolved
from app.services.serving.protocols import ServedModel
from app.services.serving.replies import Reply
from app.tables.writing import as_csv, flattened

T = TypeVar("T")

Decide = Callable[[ServedModel, Any], Reply[Any]]
Write = Callable[[Reply[Any], Any], T]
"""It also gets the request, with an item for each answer where a dataset gave them."""

HEAVY_ITEMS = 500


def answer(decide: Decide, write: Write[T], context: Context, served: ServedModel, request: Any) -> T:
    wants_all_items = request.items is None and request.dataset is None
    count = served.item_count if wants_all_items else len(request.items or ())
    context.settings.check("items", count, "items")
    with context.heavy_work.turn(heavy=request.dataset is not None or count > HEAVY_ITEMS):
        if request.dataset is None:
            reply, request = _decided(decide, context, served, request)
            repeats.warn_of_repeated_keys(reply, request.items or [])
            return write(reply, request)
        stock_list = stock_lists.read(context, served, request)
        with stock_list.errors_by_row():
            reply, request = _decided(decide, context, served, stock_list.request)
        return write(stock_list.reply_by_row(reply), stock_list.request_by_row(request))


def _decided(decide: Decide, context: Context, served: ServedModel, request: Any) -> tuple[Reply[Any], Any]:
    """Also gives the request as it was answered, with the terms that its items get from elsewhere."""
    if not isinstance(request, ReplenishmentRequest):
        return decide(served, request), request
    request, warnings = resolved(context, served, request)
    reply = decide(served, request)
    reply["warnings"] += warnings
    return reply, request


def as_table(reply: Reply[Any], request: Any) -> bytes:
    """A row for each item, or for each candidate of an audit. `warnings` has the codes, the reply's own too."""
    shared_codes = _codes(reply)
    rows = [
        _row(item, candidate, shared_codes, request)
        for item in reply["items"]
        for candidate in item.get("candidates") or [{}]
    ]
    return as_csv(rows)


def _row(item: dict[str, Any], candidate: dict[str, Any], shared_codes: list[str], request: Any) -> dict[str, Any]:
    fields = {name: value for name, value in (item | candidate).items() if name not in ("key", "candidates")}
    if "quantiles" in fields:
        fields["quantiles"] = dict(zip(map(str, request.levels), fields["quantiles"], strict=True))
    fields["warnings"] = " ".join(dict.fromkeys(_codes(item) + _codes(candidate) + shared_codes))
    cells = dict(flattened(fields))
    key = {f"key.{name}" if name in cells else name: value for name, value in item.get("key", {}).items()}
    return {"id": cells["id"], **key, **cells}


def _codes(answer: Mapping[str, Any]) -> list[str]:
    return [notice["code"] for notice in answer.get("warnings", [])]
