"""The company that a run buys for: its calendar, its warehouses and its locations."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from math import ceil
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.errors import Invalid, suggestion
from app.odoo.odoo_api import Odoo
from app.odoo.report import Warnings

SISTER = "sister"
"""In place of a usage, for the transit location through which goods go to another company of the same Odoo."""
BUYERS = ("customer", SISTER)


class Key(NamedTuple):
    """An item, by Odoo's database ids, which outlast any renaming."""

    product: int
    warehouse: int


@dataclass(frozen=True)
class Warehouse:
    code: str
    stock_location: int
    receipt_type: int
    transfer_type: int
    routes: list[int]


@dataclass(frozen=True)
class Location:
    usage: str
    """Such as `internal` or `customer`."""
    warehouse: int | None
    """The one whose stock it holds."""
    path: list[int]
    """Itself, and then each that it is part of."""


@dataclass(frozen=True)
class Company:
    id: int
    name: str
    timezone: ZoneInfo
    today: date
    currency: int
    days_to_purchase: int
    """Odoo's allowance for confirming a draft, which comes before the vendor's lead time."""
    horizon_days: int
    """How far beyond its lead time a reordering rule looks."""
    warehouses: dict[int, Warehouse]
    locations: dict[int, Location]

    @cached_property
    def warehouse_of(self) -> dict[int, int]:
        return {number: one.warehouse for number, one in self.locations.items() if one.warehouse}

    def day_of(self, moment: str) -> date:
        """Odoo gives times in UTC, and demand follows local days."""
        return datetime.fromisoformat(moment).replace(tzinfo=UTC).astimezone(self.timezone).date()

    def usage_of(self, location: int) -> str | None:
        return self.locations[location].usage if location in self.locations else None

    def locations_of(self, *usages: str) -> list[int]:
        return [number for number, one in self.locations.items() if one.usage in usages]

    def chosen(self, codes: list[str]) -> set[int]:
        by_code = {warehouse.code: number for number, warehouse in self.warehouses.items()}
        for code in codes:
            if code not in by_code:
                detail = f"No warehouse has the short name {code!r}. {suggestion(code, list(by_code))}"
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

    fields = ["name", "currency_id", "days_to_purchase", "horizon_days"]
    (company,) = odoo.read("res.company", [("id", "=", number)], fields)
    fields = ["code", "lot_stock_id", "in_type_id", "int_type_id", "route_ids"]
    warehouses = {
        one["id"]: Warehouse(*(one[field] for field in fields))
        for one in odoo.read("stock.warehouse", [("company_id", "=", number)], fields)
    }
    return odoo, Company(
        id=number,
        name=company["name"],
        timezone=timezone,
        today=today_in(timezone),
        currency=company["currency_id"],
        days_to_purchase=ceil(company["days_to_purchase"]),
        horizon_days=ceil(company["horizon_days"]),
        warehouses=warehouses,
        locations=_locations(odoo, warehouses),
    )


def today_in(timezone: ZoneInfo) -> date:
    return datetime.now(timezone).date()


def _locations(odoo: Odoo, warehouses: dict[int, Warehouse]) -> dict[int, Location]:
    to_sisters = odoo.reference("stock.stock_location_inter_company")
    locations = {}
    for one in odoo.with_archived().read("stock.location", [], ["usage", "warehouse_id", "parent_path"]):
        path = [int(part) for part in reversed(one["parent_path"].split("/")) if part]
        holds_stock = one["usage"] == "internal" and one["warehouse_id"] in warehouses
        usage = SISTER if to_sisters in path else one["usage"]
        locations[one["id"]] = Location(usage, one["warehouse_id"] if holds_stock else None, path)
    return locations
