"""Has Fractile plan the items, and stores that plan."""

from typing import Any

from app.errors import Invalid, counted
from app.odoo import earlier_plans
from app.odoo.company import Company, Key
from app.odoo.fractile_api import Fractile, Plan
from app.odoo.item_terms import Translation
from app.odoo.items import OF_THE_PRODUCT, Item
from app.odoo.options import Options
from app.odoo.report import Warnings, amount, progress
from app.odoo.training import SHORTEST_HORIZON, TRAINING_FAILED, ensure_trained, horizon_for, longest_horizon

Answer = dict[str, Any]

BEYOND_HORIZON = "beyond_horizon"
HINTS = {"lead_time_disputed": " Here, correct the vendor's lead time in Odoo, or add --learn-lead-times."}
TOLD_OTHERWISE = ("lines_held", "offer_chosen", "no_supplier")


def within_reach(items: list[Item], company: Company, options: Options, weeks: int) -> list[Item]:
    """Holds those that look further ahead than so many weeks of history can forecast."""
    reach = 7 * longest_horizon(weeks) - company.today.weekday()
    found = []
    for item in items:
        if item.supply.is_stocked and (days := item.lead_time(company)) + options.review_days > reach:
            detail = (
                f"Its lead time of {counted(days, 'day')} and the review period look further ahead than the {reach} "
                f"days that {counted(weeks, 'week')} of sales can forecast. Order it by hand."
            )
            item = item.held(BEYOND_HORIZON, detail)
        found.append(item)
    if all(item.hold and item.hold.code == BEYOND_HORIZON for item in found if item.supply.is_stocked):
        detail = f"{counted(weeks, 'week')} of sales can forecast {max(reach, 0)} days, and every item needs more."
        raise Invalid(BEYOND_HORIZON, f"{detail} Lower --review-days, or wait for more sales.")
    return found


def decide(fractile: Fractile, items: list[Item], translation: Translation, weeks: int, warnings: Warnings) -> Plan:
    """Trains first where that is needed. The plan's lines are in the order of the items."""
    options, longest = translation.options, longest_horizon(weeks)
    days = _days_ahead(items, translation.company, options.review_days, 7 * longest)
    horizon = _trained(fractile, options, min(horizon_for(days), longest), force=options.retrain)
    request = translation.request(items)
    while True:
        progress(f"Deciding for {len(items):,} items.")
        plan = earlier_plans.unchanged(fractile, options.model, request)
        plan = plan or dict(fractile.post(f"/v1/models/{options.model}/plans", request).json())
        # How far a learned lead time reaches is known only to the server.
        causes = {
            answer["held"]["code"]
            for item, answer in zip(items, plan["items"], strict=True)
            if answer["held"] and not item.hold
        }
        if BEYOND_HORIZON not in causes or horizon >= longest:
            break
        if (longer := _trained(fractile, options, min(2 * horizon, longest))) <= horizon:
            break
        horizon = longer
    _pass_on_warnings(plan, items, warnings)
    return plan


def _days_ahead(items: list[Item], company: Company, review_days: int, reach: int) -> int:
    """The longest wait from an order to a sale. An offer that is beyond reach does not stretch the model for all."""
    ahead: dict[Key, int] = {}
    for item in items:
        lead_times = [item.lead_time(company, offer) for offer in item.offers] or [item.lead_time(company)]
        own = max((days + review_days for days in lead_times if days + review_days <= reach), default=0)
        ahead[item.key] = own * item.supply.is_stocked + max((ahead[source] for source in item.sources), default=0)
    return max(ahead.values())


def _trained(fractile: Fractile, options: Options, horizon: int, *, force: bool = False) -> int:
    """If the history has too many gaps for a long horizon, the items that a short one serves still get their orders."""
    try:
        return ensure_trained(fractile, options.model, options.sales_dataset, horizon, force=force)
    except Invalid as problem:
        if problem.code != TRAINING_FAILED or horizon <= SHORTEST_HORIZON:
            raise
        progress(problem.detail)
        return ensure_trained(fractile, options.model, options.sales_dataset, SHORTEST_HORIZON, force=force)


def _pass_on_warnings(plan: Plan, items: list[Item], warnings: Warnings) -> None:
    for notice in plan["warnings"]:
        if notice["code"] not in TOLD_OTHERWISE:
            warnings.add(notice["code"], notice["detail"] + HINTS.get(notice["code"], ""))
    for item, answer in zip(items, plan["items"], strict=True):
        if held := answer["held"]:
            warnings.hold(
                held["code"], held["detail"], item.product.name if held["code"] in OF_THE_PRODUCT else item.name
            )
            continue
        warnings.extend((one for one in answer["warnings"] if one["code"] not in TOLD_OTHERWISE), item.name)
        if answer["status"] == "short" and answer["shortfall"]:
            missed = f"{amount(round(answer['shortfall'], 1))} {item.product.unit.name}"
            warnings.add("short", f"It will be about {missed} short before an order can arrive.", item.name)
