"""A replenishment or a plan in the `format` that was asked for."""

import json
from collections import Counter
from typing import Any, cast

from fastapi import Request, Response
from pydantic_core import to_json

from app.api.forms import accepts_csv, download
from app.errors import Invalid
from app.services.context import Context
from app.services.decisions.by_column import ByColumn
from app.services.decisions.dispatch import as_table
from app.services.erp.import_files import import_file
from app.services.erp.options import Export
from app.services.planning.request import ReplenishmentRequest
from app.services.serving.replies import Reply


def as_json(reply: Reply[Any]) -> Response:
    """This skips FastAPI's check of the reply, which for a large batch takes longer than the decisions."""
    if not isinstance(items := cast(object, reply["items"]), ByColumn):
        return Response(to_json(reply), media_type="application/json")
    before, _, after = to_json({**reply, "items": 0}).partition(b'"items":0')
    return Response(b"".join([before, b'"items":', items.json(), after]), media_type="application/json")


def refuse_idle_supplier(export: Export) -> None:
    if export.supplier is not None and export.format != "purchase_lines":
        detail = "`supplier` chooses the lines of a file. Add format=purchase_lines, or leave it out."
        raise Invalid("invalid_request", detail, field="supplier")


def exported(
    context: Context, export: Export, http: Request, reply: Reply[Any], request: ReplenishmentRequest
) -> Response:
    refuse_idle_supplier(export)
    if export.format in (None, "json", "csv"):
        is_table = accepts_csv(http) if export.format is None else export.format == "csv"
        return download(as_table(reply, request), reply["model"]) if is_table else as_json(reply)
    content, notes = import_file(context, export, reply, request)
    response = download(content, f"{reply['model']}-{export.format}")
    counts = Counter(notice["code"] for one in (reply, *reply["items"]) for notice in one["warnings"])
    if notes:
        counts |= Counter({note["code"]: note["item_count"] for note in notes})
        response.headers["X-Notes"] = json.dumps({note["code"]: note["detail"][:500] for note in notes})
    response.headers["X-Warnings"] = ", ".join(f"{code}={count}" for code, count in counts.items())
    return response
