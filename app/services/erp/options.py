"""What a request can say about its import file."""

from typing import Literal, get_args

from pydantic import Field

from app.engine.options import Options
from app.services.models.specification import ValidName

System = Literal["odoo", "erpnext", "business_central"]

LAST_ODOO_WITH_MULTIPLES = 18


class Export(Options):
    format: Literal["json", "csv", "purchase_lines", "transfer_lines", System] | None = Field(
        None, description="A flat table, the lines to order or to ship today, or an ERP's import file."
    )
    supplier: str | None = Field(None, description="For `purchase_lines`: only this supplier's order.")
    item_key: str | None = Field(None, description="For an import file: the key that is the item's code.")
    location_key: str | None = Field(None, description="The key that is its location, if its name does not tell.")
    location: str | None = Field(None, description="Or one location for all items.")
    review: Literal["continuous", "periodic"] = Field(
        "continuous", description="`periodic` if the system checks stock only once in each review period."
    )
    check_days: int | None = Field(
        None,
        ge=1,
        le=366,
        description="Or the days between the checks that lead to an order. By default `review_days`, or 1.",
    )
    existing: ValidName | None = Field(
        None, description="A dataset of the system's present rules, which the file updates."
    )
    check: bool = Field(True, description="`false` writes a file even if it seems that it could not be imported.")
    variant_key: str | None = Field(None, description="For Business Central: the key that is the variant's code.")
    products: ValidName | None = Field(None, description="For Odoo: a dataset of products with their ID and name.")
    odoo_ids: bool = Field(False, description="For Odoo: the keys are the database's ids of products and locations.")
    rule_ids: Literal["code", "name"] = Field(
        "code", description="For Odoo: `name` makes a rule's id from the whole display name."
    )
    pack_unit: str | None = Field(
        None, max_length=100, description="From Odoo 19: a pack's unit. By default `Pack of {size}`; empty for none."
    )
    odoo_version: int = Field(LAST_ODOO_WITH_MULTIPLES, ge=1, le=99, description="From 19, a pack is a unit.")

    @property
    def checks_every(self) -> int | Literal["usual"] | None:
        """The days between checks, unless those are the request's own reviews."""
        if self.format not in get_args(System) or self.review == "periodic":
            return None
        return self.check_days or "usual"
