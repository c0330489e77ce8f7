"""What a request can say about its import file."""

from typing import Literal

from pydantic import Field

from app.engine.options import Options

System = Literal["odoo", "erpnext", "business_central"]

LAST_ODOO_WITH_MULTIPLES = 18


class Export(Options):
    format: Literal["json", "csv", "purchase_lines"] | System | None = Field(
        None, description="A flat table, the lines to order today, or an ERP's import file."
    )
    supplier: str | None = Field(None, description="For `purchase_lines`: only this supplier's order.")
    item_key: str | None = Field(None, description="For an import file: the key that is the item's code.")
    location_key: str | None = Field(None, description="The key that is its location, if its name does not tell.")
    location: str | None = Field(None, description="Or one location for all items.")
    review: Literal["continuous", "periodic"] = Field(
        "continuous", description="`periodic` if the system checks stock only once in each review period."
    )
    odoo_version: int = Field(LAST_ODOO_WITH_MULTIPLES, ge=1, le=99, description="From 19, rules have no multiple.")
