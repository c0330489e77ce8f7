"""The one way to a decision: finds its items, takes its turn, and gives the reply in the form that was asked for."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import numpy as np

from app.services.context import Context
from app.services.decisions.history_faults import hold_for_history
from app.services.decisions.stock_list.holding import Faults
from app.services.decisions.stock_list.reading import read
from app.services.serving.protocols import ServedModel
from app.services.serving.replies import Reply
from app.tables.writing import as_csv, flattened

T = TypeVar("T")

Decide = Callable[..., Reply[Any]]
"""It takes the model and the request. One whose request `holds_lines` also takes `is_held`."""
Write = Callable[[Reply[Any], Any], T]
"""It also gets the request, with an item for each answer where a dataset gave them."""

HEAVY_ITEMS = 500


def answer(decide: Decide, write: Write[T], context: Context, served: ServedModel, request: Any) -> T:
    def decide_for(asked: Any, faults: Faults) -> tuple[Reply[Any], Any]:
        if asked.holds_lines and asked.dataset is not None and served.key_columns is not None:
            state = served.multi_period("dataset").state
            hold_for_history(state, asked.items, state.numbers(asked.items), faults, is_listed=True)
        held = {"is_held": np.array(list(map(bool, faults)))} if asked.holds_lines and any(faults) else {}
        return decide(served, asked, **held), asked

    with turn(context, served, request):
        source = read(context, served, request)
        return write(*source.by_row(*source.decided(decide_for)))


def turn(context: Context, served: ServedModel, request: Any) -> AbstractContextManager[object]:
    """A large request waits until there is room for it."""
    wants_all_items = request.items is None and request.dataset is None
    count = served.item_count if wants_all_items else len(request.items or ())
    context.settings.check("items", count, "items")
    return context.heavy_work.turn(heavy=request.dataset is not None or count > HEAVY_ITEMS)


def as_table(reply: Reply[Any], request: Any) -> bytes:
    """A row for each item, group or candidate of an audit. `warnings` has the codes, the reply's own too."""
    shared_codes = _codes(reply)
    rows = [
        _row(item, candidate, shared_codes, request)
        for item in cast(Any, reply).get("groups") or reply["items"]
        for candidate in item.get("candidates") or [{}]
    ]
    return as_csv(rows)


def _row(item: dict[str, Any], candidate: dict[str, Any], shared_codes: list[str], request: Any) -> dict[str, Any]:
    fields = {name: value for name, value in (item | candidate).items() if name not in ("key", "candidates")}
    if "quantiles" in fields:
        fields["quantiles"] = dict(zip(map(str, request.levels), fields["quantiles"], strict=True))
    if "held" in fields:
        fields["held"] = fields.pop("held") or dict.fromkeys(("code", "detail"))
    fields["warnings"] = " ".join(dict.fromkeys(_codes(item) + _codes(candidate) + shared_codes))
    cells = dict(flattened(fields))
    key = {f"key.{name}" if name in cells else name: value for name, value in item.get("key", {}).items()}
    return {**({"id": cells["id"]} if "id" in cells else {}), **key, **cells}


def _codes(answer: Mapping[str, Any]) -> list[str]:
    return [notice["code"] for notice in answer.get("warnings", [])]
