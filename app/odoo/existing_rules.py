"""The reordering rules that Odoo already has, and whose each one is."""

from collections import defaultdict
from dataclasses import dataclass

from app.odoo.company import Company, Key
from app.odoo.odoo_api import Odoo
from app.odoo.report import amount

MODEL = "stock.warehouse.orderpoint"
SYSTEM_USER = 1


@dataclass(frozen=True)
class ExistingRule:
    id: int
    name: str
    active: bool
    is_automatic: bool
    location: int
    minimum: float
    maximum: float
    multiple: int | None
    """The unit that its orders are rounded up to."""
    route: int | None
    vendor_line: int | None
    bill: int | None
    """With `route` and `vendor_line`: what a person has chosen for it, in place of Odoo's own choice."""
    is_placeholder: bool
    """Odoo's replenishment report makes an empty manual rule for any shortage."""

    @property
    def is_ours(self) -> bool:
        """The name records what the connector wrote, so a person's later change shows. Odoo's own record of the last
        writer would not do, as the key may be that person's."""
        return self.name == rule_name(self.minimum, self.maximum)


def rule_name(minimum: float, maximum: float) -> str:
    return f"Fractile {amount(minimum)} to {amount(maximum)}"


def read_rules(odoo: Odoo, company: Company) -> dict[Key, list[ExistingRule]]:
    """Archived ones too, as a rule is unique by product and location among them all."""
    fields = ["name", "active", "trigger", "product_id", "location_id", "product_min_qty", "product_max_qty"]
    fields += ["replenishment_uom_id", "route_id", "supplier_id", "create_uid", *odoo.fields_among(MODEL, "bom_id")]
    rules = defaultdict(list)
    for one in odoo.with_archived().read(MODEL, [("company_id", "=", company.id)], fields):
        if warehouse := company.warehouse_of.get(one["location_id"]):
            rule = ExistingRule(
                id=one["id"],
                name=one["name"],
                active=one["active"],
                is_automatic=one["trigger"] == "auto",
                location=one["location_id"],
                minimum=one["product_min_qty"],
                maximum=one["product_max_qty"],
                multiple=one["replenishment_uom_id"] or None,
                route=one["route_id"] or None,
                vendor_line=one["supplier_id"] or None,
                bill=one.get("bom_id") or None,
                is_placeholder=(one["create_uid"], one["trigger"], one["product_max_qty"])
                == (SYSTEM_USER, "manual", 0),
            )
            rules[Key(one["product_id"], warehouse)].append(rule)
    return dict(rules)
