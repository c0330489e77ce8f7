"""The company that a run buys for: its calendar, and which warehouse buys for each location."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from math import ceil
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.errors import Invalid, listing, suggestion
from app.odoo.odoo_api import Odoo, Record
from app.odoo.report import Warnings


class Key(NamedTuple):
    """An item, by Odoo's database ids, which outlast any renaming."""

    product: int
    warehouse: int


@dataclass(frozen=True)
class Warehouse:
    code: str
    stock_location: int
    receipt_type: int


@dataclass(frozen=True)
class Company:
    id: int
    name: str
    timezone: ZoneInfo
    today: date
    days_to_purchase: int
    """Odoo's allowance for confirming a draft, which comes before the vendor's lead time."""
    warehouses: dict[int, Warehouse]
    """Those that buy."""
    warehouse_of: dict[int, int]
    """For each location that holds stock, the warehouse that buys for it."""
    usage_of: dict[int, str]
    """Each location's type, such as `internal` or `customer`."""

    def day_of(self, moment: str) -> date:
        """Odoo gives times in UTC, and demand follows local days."""
        return datetime.fromisoformat(moment).replace(tzinfo=UTC).astimezone(self.timezone).date()

    def locations(self, usage: str) -> list[int]:
        return [location for location, own in self.usage_of.items() if own == usage]

    def chosen(self, codes: list[str]) -> set[int]:
        by_code = {warehouse.code: number for number, warehouse in self.warehouses.items()}
        for code in codes:
            if code not in by_code:
                detail = f"No warehouse that buys has the short name {code!r}. {suggestion(code, list(by_code))}"
                raise Invalid("unknown_warehouse", detail)
        return {by_code[code] for code in codes or by_code}


def sign_in(odoo: Odoo, wanted: int | None, warnings: Warnings) -> tuple[Odoo, Company]:
    """The client that is returned sees only the company's records."""
    preferences = odoo.call("res.users", "context_get")
    (user,) = odoo.read("res.users", [("id", "=", preferences["uid"])], ["company_id", "company_ids"])
    number = wanted or user["company_id"]
    if number not in user["company_ids"]:
        raise Invalid("unknown_company", f"The key's user has no company {number}. Choose from {user['company_ids']}.")
    if not preferences["tz"]:
        warnings.add("no_timezone", "The key's user has no time zone in Odoo, so days end at midnight UTC.")
    timezone = ZoneInfo(preferences["tz"] or "UTC")
    odoo = odoo.with_context(allowed_company_ids=[number], tz=timezone.key, lang=preferences["lang"])
    for model in ("purchase.order", "stock.move"):
        odoo.require(model, "read")

    (company,) = odoo.read("res.company", [("id", "=", number)], ["name", "days_to_purchase"])
    fields = ["code", "lot_stock_id", "in_type_id", "buy_to_resupply", "resupply_wh_ids"]
    warehouses = {one["id"]: one for one in odoo.read("stock.warehouse", [("company_id", "=", number)], fields)}
    buyer_of = _buyers(warehouses, warnings)
    locations = odoo.with_context(active_test=False).read("stock.location", [], ["usage", "warehouse_id"])
    return odoo, Company(
        id=number,
        name=company["name"],
        timezone=timezone,
        today=datetime.now(timezone).date(),
        days_to_purchase=ceil(company["days_to_purchase"]),
        warehouses={
            one["id"]: Warehouse(one["code"], one["lot_stock_id"], one["in_type_id"])
            for one in warehouses.values()
            if one["buy_to_resupply"]
        },
        warehouse_of={
            one["id"]: buyer_of[one["warehouse_id"]]
            for one in locations
            if one["usage"] == "internal" and one["warehouse_id"] in buyer_of
        },
        usage_of={one["id"]: one["usage"] for one in locations},
    )


def _buyers(warehouses: dict[int, Record], warnings: Warnings) -> dict[int, int]:
    """A warehouse that does not buy is pooled with the one that resupplies it: echelon stock, and echelon demand."""
    buying = {number for number, one in warehouses.items() if one["buy_to_resupply"]}
    buyer_of = {number: number for number in buying}
    for number, one in warehouses.items():
        sources = [source for source in one["resupply_wh_ids"] if source in buying]
        codes = listing(warehouses[source]["code"] for source in sources)
        if number in buying:
            if sources:
                detail = f"It gets its own orders. To buy for it at {codes}, turn off its Buy to Resupply."
                warnings.add("warehouse_also_resupplied", detail, one["code"])
        elif len(sources) == 1:
            buyer_of[number] = sources[0]
            warnings.add("warehouse_pooled", f"It does not buy, so its sales and stock count at {codes}.", one["code"])
        else:
            detail = "Nothing is bought for it: it does not buy, and no single buying warehouse resupplies it."
            warnings.add("warehouse_left_out", detail, one["code"])
    return buyer_of
