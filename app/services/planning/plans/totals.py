"""Brings a plan's orders, totals and status up to its lines."""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from app.errors import Notice
from app.services.planning.purchase_terms import CAPACITIES
from app.storage import plans
from app.storage.plans import Plan, Status

EDITED = "It has been edited."


def add_up(connection: sa.Connection, plan: Plan, edited: int | None = None, arrival: str | int | None = None) -> None:
    """A line of the supplier at place `edited` has a new quantity, which would come on `arrival`."""
    totals = plans.totals(connection, plan["id"])
    live = [one for one in totals if one["state"] != "cancelled"]
    value = round(sum(one["spend"] or 0 for one in live), 6) if plan["basis"]["adds_up"] else None
    plan["summary"] |= {"lines": sum(one["lines"] for one in live), "value": value}
    if edited is None:
        states = plans.states(connection, plan["id"])
        plan["status"] = _status({one["state"] for one in totals} or set(states.values()))
        plan["summary"]["unentered"] = plans.unentered(connection, plan["id"])
        for number, order in enumerate(plan["orders"]):
            order["state"] = states.get(number, order["state"])
    elif edited not in (plans.NO_SUPPLIER, plans.TRANSFERS):
        order = plan["orders"][edited]
        terms = (plan["basis"]["resolved"].get("suppliers") or {}).get(order["supplier"], {})
        _update(order, next((one for one in totals if one["supplier"] == edited), None), terms, arrival)


def _status(states: set[str]) -> Status:
    if "draft" in states:
        return "partly_approved" if states & {"approved", "received"} else "draft"
    return "approved" if "approved" in states else "received" if "received" in states else "cancelled"


def _update(order: dict[str, Any], total: dict[str, Any] | None, terms: dict[str, Any], arrival: Any) -> None:
    if total is None:
        empty = {name: order[name] and 0 for name in CAPACITIES.values()}
        order |= empty | {
            "lines": 0,
            "value": 0,
            "order_cost": 0,
            "arrival_date": None,
            "warnings": [],
            "detail": EDITED,
        }
        return
    for name in ("value", *CAPACITIES.values()):
        order[name] = round(total[name], 9) if total[f"known_{name}"] == total["lines"] else None
    order |= {"lines": total["lines"], "order_cost": terms.get("order_cost", 0), "detail": EDITED}
    order["arrival_date"] = max((day for day in (order["arrival_date"], arrival) if day is not None), default=None)
    order["warnings"] = list(_broken(order, terms))


def _broken(order: dict[str, Any], terms: dict[str, Any]) -> Iterator[Notice]:
    name, value, least = order["supplier"], order["value"], terms.get("min_value", 0)
    if value is not None and value < least * (1 - 1e-9):
        detail = f"The order for {name} comes to {value:,.10g}, below its minimum of {least:,.10g}."
        yield Notice(code="min_value_broken", detail=detail)
    for limit, measure in CAPACITIES.items():
        if order[measure] is not None and limit in terms and order[measure] > terms[limit] * (1 + 1e-9):
            detail = f"The order for {name} has a {measure} of {order[measure]:,.10g}, over its {terms[limit]:,.10g}."
            yield Notice(code=f"{limit}_broken", detail=detail)
