"""What a replenishment answers."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from app.errors import Notice
from app.services.decisions.schemas import Answer, DemandSummary, Expected, Held, Risk
from app.services.serving.replies import CalibrationUsed, Reply, T

AdvisedAction = Literal["expedite", "defer", "cancel"]
Supply = Literal["purchase", "transfer", "assembly", "picked"]
Status = Literal["short", "order", "ok", "excess", "dead"]


class StockRange(TypedDict):
    """Stock falls from `lower` to `upper` with the request's `confidence`. Backorders make it negative."""

    median: float
    lower: float
    upper: float


class ProjectedPeriod(TypedDict):
    """`order` is what is planned to be ordered in the period, and `stock` is at its end.

    Where `order_known` is false, an order of the period would arrive after the horizon. `order` leaves it out.
    """

    period: str | int
    demand: float
    order: float
    order_known: bool
    receipts: float
    stock: StockRange


class Advice(TypedDict):
    """For the open order of `ordered` units that is `due` then: move it to `date`, or cancel `quantity` of it.

    `at_stake` is the shortage avoided, the holding saved or the purchase saved. It is null without a cost.
    """

    key: dict[str, Any]
    action: AdvisedAction
    due: str | int
    ordered: int | float
    quantity: int | float
    date: str | int | None
    at_stake: float | None
    detail: str


class ApprovedOrder(TypedDict):
    """One that counts as on order, from that plan."""

    plan: str
    date: str | int
    quantity: int | float


class Replenishment(Answer):
    """`stockout_probability` and `expected` concern the periods from this order's arrival to the next one's.

    `whole_units` tells whether the item's demand is counted in whole units, and not measured as a weight is.
    Where `lot_sized`, an order is due at or below `reorder_point`, and may cover several review periods.
    `shortfall` is the demand that a `short` item will miss before an order can help.
    `held_quantity` and `held_value` are what a `held` item would have been ordered on its own, where that is known.
    Where items draw on others, `supply` tells whether `quantity` is to be bought, shipped from `source` or assembled.
    `expiring` is how much of the stock on hand is expected to be thrown away.
    Under an `overall_fill_rate`, `fill_target` is the item's share of it, and `mean_demand` its weight in a period.
    """

    quantity: int | float
    reorder_point: float
    order_up_to: float
    safety_stock: float
    lead_time_demand: DemandSummary
    stockout_probability: float
    expected: Expected
    risk: Risk
    calibration: CalibrationUsed
    whole_units: bool
    warnings: list[Notice]
    status: Status
    days_of_cover: float | None
    stockout_date: str | int | None
    arrival_date: str | int
    shortfall: float
    excess: float
    unit_cost: float | None
    value: float | None
    lot_sized: bool
    supplier: NotRequired[str | None]
    description: NotRequired[str | None]
    currency: NotRequired[str | None]
    supply: NotRequired[Supply]
    source: NotRequired[dict[str, Any] | None]
    supplies_others: NotRequired[bool]
    expiring: NotRequired[float]
    expiring_value: NotRequired[float | None]
    fill_target: NotRequired[float]
    mean_demand: NotRequired[float]
    projection: NotRequired[list[ProjectedPeriod]]
    approved_orders: NotRequired[list[ApprovedOrder]]
    advice: NotRequired[list[Advice]]
    held: Held | None
    held_quantity: int | float | None
    held_value: float | None


def is_bought(answer: Replenishment) -> bool:
    return answer.get("supply", "purchase") == "purchase"


class SupplierOrder(TypedDict):
    """A total is null if a line lacks its unit's figure, or an exchange rate. `arrival_date` is the last line's.

    `changed_by` is what made it differ from the lines' unconstrained orders, which were worth `wished_value`.
    With `order_cost`, the order waits until it is worth placing.
    """

    supplier: str
    lines: int
    value: float | None
    volume: float | None
    weight: float | None
    order_cost: float
    arrival_date: str | int | None
    wished_value: float | None
    changed_by: list[Literal["order_cost", "min_value", "max_volume", "max_weight", "budget"]]
    detail: str
    currency: NotRequired[str | None]


class Transfer(TypedDict):
    """What is shipped on one route. `value` is null if a line has no `unit_cost`."""

    source: dict[str, Any]
    destination: dict[str, Any]
    lines: int
    quantity: int | float
    value: float | None
    arrival_date: str | int


class ExpectedFill(TypedDict):
    """The items' `expected.fill_rate`, weighted by their demand in units, by its value, and all alike."""

    units: float
    value: float
    items: float


class ReplyWithOrders(Reply[T]):
    """`orders` has one entry for each supplier of the items, with no lines if nothing is ordered from it.

    `advice` is that of all items, with the most at stake first.
    """

    today: str | int
    expected_fill_rate: NotRequired[ExpectedFill]
    orders: NotRequired[list[SupplierOrder]]
    transfers: NotRequired[list[Transfer]]
    advice: NotRequired[list[Advice]]


ReplenishmentReply = ReplyWithOrders[Replenishment]
