"""The one way to a decision: finds its items, takes its turn, and gives the reply in the form that was asked for."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import numpy as np

from app.engine.work import Effort
from app.services.context import Context
from app.services.decisions.history_faults import hold_for_history
from app.services.decisions.stock_list.holding import Faults
from app.services.decisions.stock_list.reading import read
from app.services.serving.protocols import ServedModel
from app.services.serving.replies import Reply
from app.services.turns import LONG, expect
from app.tables.writing import as_csv, flattened

T = TypeVar("T")

Decide = Callable[..., Reply[Any]]
"""It takes the model and the request. One whose request `holds_lines` also takes `is_held`."""
Write = Callable[[Reply[Any], Any], T]
"""It also gets the request, with an item for each answer where a dataset gave them."""


def answer(decide: Decide, write: Write[T], context: Context, served: ServedModel, request: Any) -> T:
    def decide_for(asked: Any, faults: Faults) -> tuple[Reply[Any], Any]:
        if asked.dataset is not None:
            expect(asked.effort(len(asked.items)))
        if asked.holds_lines and asked.dataset is not None and served.key_columns is not None:
            state = served.multi_period("dataset").state
            hold_for_history(state, asked.items, state.numbers(asked.items), faults, is_listed=True)
        held = {"is_held": np.array(list(map(bool, faults)))} if asked.holds_lines and any(faults) else {}
        return decide(served, asked, **held), asked

    with turn(context, served, request):
        source = read(context, served, request)
        return write(*source.by_row(*source.decided(decide_for)))


def turn(context: Context, served: ServedModel, request: Any) -> AbstractContextManager[None]:
    context.settings.check("items", _item_count(served, request), "items")
    return context.turns.take(effort(served, request))


def effort(served: ServedModel, request: Any) -> Effort:
    """As far as the request itself shows. A dataset's rows and a replenishment's terms show later."""
    return LONG if request.dataset is not None else cast(Effort, request.effort(_item_count(served, request)))


def _item_count(served: ServedModel, request: Any) -> int:
    return served.item_count if request.items is None and request.dataset is None else len(request.items or ())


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
