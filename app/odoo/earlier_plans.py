"""The connector's earlier plans: those that a buyer has worked on, and one that still holds."""

from datetime import date
from typing import Any

from app.odoo.fractile_api import Fractile, Plan

LATEST = 1000


def awaiting_push(fractile: Fractile, model: str) -> list[Plan]:
    """Those with orders that are approved and not yet in Odoo, the earliest first."""
    found = [_read(fractile, one) for one in reversed(_summaries(fractile, model)) if one.get("unentered")]
    return [plan for plan in found if _is_the_connectors(plan)]


def under_review(fractile: Fractile, model: str, today: date) -> str | None:
    """The id of a plan of today in which a person has edited, approved or cancelled anything."""
    for summary in _summaries(fractile, model):
        if summary["today"] == str(today) and summary["revision"]:
            plan = _read(fractile, summary)
            if _is_the_connectors(plan) and any("entered_as" not in event for event in plan["events"]):
                return str(plan["id"])
    return None


def unchanged(fractile: Fractile, model: str, request: dict[str, Any]) -> Plan | None:
    """The latest plan, if it is untouched and the request would only make it again."""
    for summary in _summaries(fractile, model)[:1]:
        if summary["today"] == request["today"] and not summary["revision"]:
            plan = _read(fractile, summary)
            is_current = all(notice["code"] not in ("plan_outdated", "plan_overtaken") for notice in plan["warnings"])
            return plan if is_current and plan["terms"] == request else None
    return None


def _summaries(fractile: Fractile, model: str) -> list[Plan]:
    return list(fractile.get(f"/v1/plans?model={model}&limit={LATEST}")["items"])


def _read(fractile: Fractile, summary: Plan) -> Plan:
    return dict(fractile.get(f"/v1/plans/{summary['id']}"))


def _is_the_connectors(plan: Plan) -> bool:
    """Anyone can plan on its model, with other items."""
    return bool(plan["terms"].get("labels", {}).keys() == {"product", "warehouse"})
