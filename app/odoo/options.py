"""What one run of the connector is asked to do."""

from dataclasses import dataclass
from enum import StrEnum


class Push(StrEnum):
    ORDERS = "orders"
    RULES = "rules"


@dataclass(frozen=True)
class Options:
    push: Push
    write: bool
    only_approved: bool
    service_level: float
    review_days: int
    holding_rate: float
    lost_sales: bool
    learn_lead_times: bool
    overwrite_rules: bool
    warehouses: list[str]
    company: int | None
    model: str
    suppliers: str | None
    history_weeks: int
    retrain: bool
    timeout: float

    @property
    def moves_dataset(self) -> str:
        return f"{self.model}-moves"

    @property
    def sales_dataset(self) -> str:
        return f"{self.model}-sales"

    @property
    def receipts_dataset(self) -> str:
        return f"{self.model}-receipts"

    @property
    def terms_dataset(self) -> str:
        return f"{self.model}-order-terms"
