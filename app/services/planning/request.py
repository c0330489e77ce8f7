"""What a replenishment can be asked. An item's term wins over its supplier's, and that over the request's."""

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from app.engine.inventory.policies.overall_fill import FillWeight
from app.engine.newsvendor.costs import CarryingCosts
from app.engine.options import Amount, Level, Options, PositiveAmount
from app.engine.work import Effort
from app.limits import LONGEST_HORIZON
from app.services.decisions import terms
from app.services.decisions.schemas import DecisionRequest, effort_of
from app.services.models.specification import ValidName
from app.services.serving.items import Day, Item, Key, Scalar, one_error
from app.tables.cells import label

MOST_PRICE_BREAKS, MOST_CLOSURES, MOST_OFFERS, MOST_BATCHES = 20, 100, 20, 200
MOST_COMPONENTS = 500
LONGEST_LIFE = 36_500
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[str, ...] = get_args(Weekday)
Count = Annotated[int, Field(ge=0, le=LONGEST_HORIZON)]
Chances = dict[Count, Annotated[float, Field(ge=0, le=1)]]
LeadTime = Annotated[
    Count | Chances,
    one_error(
        f'Give whole periods from 0 to {LONGEST_HORIZON}. Or give their probabilities, like `{{"2": 0.7, "3": 0.3}}`'
    ),
]
LeadTimeDays = Annotated[
    Count | Chances,
    one_error(
        f'Give whole days from 0 to {LONGEST_HORIZON}. Or give their probabilities, like `{{"10": 0.7, "14": 0.3}}`'
    ),
]
Picking = Annotated[
    Literal["oldest_first", "newest_first"] | Annotated[float, Field(ge=0, le=1)],
    one_error("Give `oldest_first`, `newest_first`, or the share of demand that takes the newest, from 0 to 1"),
]
SupplierName = Annotated[Scalar, one_error("Give text or a number"), AfterValidator(label)]


class DatedQuantity(Options):
    date: Day
    quantity: Amount


class Batch(Options):
    quantity: Amount
    expires: Day
    """The last day on which it may be sold."""


class DateRange(Options):
    """Both days are included."""

    first: Day = Field(alias="from")
    last: Day = Field(alias="to")

    @model_validator(mode="after")
    def _run_forwards(self) -> Self:
        if self.last < self.first:
            raise ValueError(f"`to` ({self.last}) is before `from` ({self.first}). Correct one of them")
        return self


class Adjustment(DateRange):
    """Demand from one day through another is multiplied by the factor."""

    factor: float = Field(ge=0, le=1000)


def _weekdays(given: Any) -> Any:
    """From whole names too, and from the text of a cell.

    >>> _weekdays("Monday, wed-Fri")
    ['mon', 'wed', 'thu', 'fri']
    """
    if not isinstance(given, str | list):
        return given
    days: list[str] = []
    for part in re.split(r"[\s,;/+&]+", given.strip()) if isinstance(given, str) else given:
        ends = [_weekday(word) for word in str(part).split("-", 1)]
        days += (WEEKDAYS * 2)[ends[0] : ends[0] + (ends[-1] - ends[0]) % 7 + 1]
    return list(dict.fromkeys(days))


def _weekday(word: str) -> int:
    for number, name in enumerate(("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")):
        if len(word) > 1 and name.startswith(word.lower()):
            return number
    raise ValueError(f"{word!r} is no weekday. Write {', '.join(WEEKDAYS)}")


Weekdays = Annotated[list[Weekday], Field(min_length=1), BeforeValidator(_weekdays)]


class CalendarTerms(Options):
    order_days: Weekdays | None = None
    """The weekdays on which orders are taken. An order covers until the next one can arrive."""
    delivery_days: Weekdays | None = None
    """A delivery waits for the next of these."""
    closed: list[DateRange] | None = Field(None, max_length=MOST_CLOSURES)
    """No orders are taken on these days. Earlier orders are not delayed."""


class PriceBreak(Options):
    """An order of this quantity or more pays this for all its units."""

    quantity: Amount
    unit_cost: PositiveAmount


def _by_quantity(breaks: list[PriceBreak]) -> list[PriceBreak]:
    breaks = sorted(breaks, key=lambda one: one.quantity)
    for smaller, larger in pairwise(breaks):
        if larger.quantity == smaller.quantity or larger.unit_cost > smaller.unit_cost:
            raise ValueError(f"Give one price for each quantity, and none that rises, as at {larger.quantity:g}")
    return breaks


PriceBreaks = Annotated[list[PriceBreak], Field(max_length=MOST_PRICE_BREAKS), AfterValidator(_by_quantity)]


class PolicyTerms(terms.PurchaseTerms):
    costs: CarryingCosts | None = None
    """Order the quantity that is cheapest at these costs."""
    fill_rate: Level | None = None
    """In place of costs: order the least that meets this share of demand from stock."""
    min_fill_rate: float | None = Field(None, ge=0, lt=1)
    """With `overall_fill_rate`: the least that an item gets."""
    lead_time: LeadTime | None = None
    """This order arrives at the start of period `lead_time` + 1. A number, or a probability for each number."""
    review_period: int | None = Field(None, ge=1, le=LONGEST_HORIZON)
    """The periods until you order again. By default 1."""
    lead_time_days: LeadTimeDays | None = None
    """In place of `lead_time`: this order arrives so many days after `today`, before that day's demand."""
    review_days: int | None = Field(None, ge=1, le=LONGEST_HORIZON)
    """In place of `review_period`: the days until you can order again."""
    unmet_demand: Literal["lost", "backorder"] | None = None
    """By default `lost`."""
    order_cost: Amount | None = None
    """A fixed cost: on a supplier for each order, and elsewhere for each line."""
    holding_rate: float | None = Field(None, ge=1e-4, le=10)
    """With a service level or a fill rate: the yearly cost of holding, as a share of `unit_cost`, such as 0.25."""
    currency: terms.Currency | None = None
    """Such as `EUR`: that of an item's prices, of a supplier's minimum and order cost, or of the request's budget."""

    @model_validator(mode="after")
    def _add_up(self) -> Self:
        for name in ("lead_time", "lead_time_days"):
            chances = getattr(self, name)
            if isinstance(chances, dict) and abs(sum(chances.values()) - 1) > 0.011:
                raise ValueError(f"The probabilities of `{name}` add up to {sum(chances.values()):g}, not to 1")
        return self


class Supplier(CalendarTerms, PolicyTerms):
    """Its order meets these limits, or is empty. Its other terms hold for its items."""

    min_value: Amount | None = None
    max_volume: PositiveAmount | None = None
    max_weight: PositiveAmount | None = None


class Offer(Options):
    """One supplier's terms for an item. Those that it leaves out are the item's, the supplier's or the request's."""

    supplier: SupplierName
    unit_cost: Amount | None = None
    currency: terms.Currency | None = None
    lead_time_days: LeadTimeDays | None = None
    lead_time: LeadTime | None = None
    min_order: Amount | None = None
    pack_size: PositiveAmount | None = None
    price_breaks: PriceBreaks | None = None
    priority: float | None = None
    """The lowest number is chosen, whatever it costs. An offer without one comes last."""
    from_quantity: Amount | None = None
    """A minimum order that the item must need. Otherwise this offer is passed over, unless all are."""


class Hold(Options):
    code: str = Field(pattern="^[a-z_]{1,60}$")
    detail: str = Field(max_length=2000)


class Component(Options):
    key: Key = Field(min_length=1)
    """The parts of the key in which it differs from the kit."""
    quantity: float = Field(1, gt=0, le=1e9)
    """In one kit."""


class ReplenishmentTerms(terms.StockTerms, PolicyTerms):
    on_order: list[Amount] | None = Field(None, max_length=LONGEST_HORIZON)
    """What arrives at the start of period 1, 2 and so on."""
    supplier: SupplierName | None = None
    """Items of one supplier share an order."""
    volume: Amount | None = None
    """Of a unit, for the supplier's `max_volume`."""
    weight: Amount | None = None
    """Of a unit, for the supplier's `max_weight`."""
    price_breaks: PriceBreaks | None = None
    """Lower prices for larger orders. Below the first, a unit costs `unit_cost`."""
    adjustments: list[Adjustment] | None = None
    """A planner's factors on demand. Calibration does not cover them."""
    shelf_life_days: int | None = Field(None, ge=1, le=LONGEST_LIFE)
    """The days on which a delivery may be sold, that of its arrival included."""
    picking: Picking | None = None
    """Which stock a sale takes, or the share of demand that takes the newest. By default `oldest_first`."""


class ReplenishmentItem(ReplenishmentTerms, terms.ItemState, Item):
    description: str | None = None
    """Yours to choose; it is echoed."""
    open_orders: list[DatedQuantity] | None = None
    """In place of `on_order`: what is due, and when."""
    customer_orders: list[DatedQuantity] | None = None
    """Known demand. It consumes the forecast of its period, and is not added to it."""
    offers: list[Offer] | None = Field(None, max_length=MOST_OFFERS)
    """In place of `supplier`: one is chosen, by priority and then by cost."""
    batches: list[Batch] | None = Field(None, max_length=MOST_BATCHES)
    """In place of `on_hand`: the stock by its last day."""
    source: Key | None = Field(None, min_length=1)
    """The parts of the key in which the item that supplies this one differs. `quantity` is then what to ship."""
    components: list[Component] | None = Field(None, max_length=MOST_COMPONENTS)
    """What one unit is made of. `quantity` is then what to assemble, and the lead time how long that takes."""
    stocked: bool | None = None
    """False for a kit that is picked from its components when it sells."""
    held: Hold | None = None
    """Your own reason to hold its order. Its stock is trusted, and is shipped to those that draw on it."""

    @property
    def is_bought(self) -> bool:
        return not (self.source or self.components)

    @property
    def set_aside(self) -> float:
        """The reserved stock that is not for one of the customer orders, which count as demand."""
        if not self.reserved:
            return 0
        return max(self.reserved - sum(order.quantity for order in self.customer_orders or ()), 0)


class ReplenishmentRequest(DecisionRequest, CalendarTerms, ReplenishmentTerms):
    items: list[ReplenishmentItem] | None = Field(None, min_length=1)
    overall_fill_rate: Level | None = None
    """In place of a goal for each item: meet this share of all their demand, at the least stock value."""
    fill_weight: FillWeight | None = None
    """With `overall_fill_rate`: whether demand counts in `units`, by its `value`, or the same for all `items`."""
    budget: terms.Spend = None
    today: Day | None = None
    """The day of `on_hand` and of the order. By default, the first day of period 1."""
    exchange_rates: dict[terms.Currency, PositiveAmount] | None = None
    """What one unit of each other currency is worth in the request's own, as in `{"JPY": 0.006}`."""
    suppliers: dict[str, Supplier] | ValidName | None = None
    """Each supplier's terms by its name, or a dataset with a column `supplier` and one for each term."""
    open_orders: ValidName | None = None
    """A dataset with the model's keys, `date` and `quantity`."""
    customer_orders: ValidName | None = None
    """A dataset with the model's keys, `date` and `quantity`."""
    receipts: ValidName | None = None
    """A dataset of past purchase orders with `supplier`, `ordered` and `received`, to learn lead times from."""
    components: ValidName | None = None
    """A dataset of kits, with the model's keys, `component` and `quantity`."""
    approved_orders: bool | None = None
    """Whether the orders of this model's approved plans count as on order. By default only in a plan."""
    hold_refused: bool = False
    """With `items`: hold one whose terms would get the request refused, and plan the rest."""
    labels: dict[str, dict[str, str]] = {}
    """What the console calls the values of keys, as in `{"site": {"7": "Harbour"}}`."""
    projection: bool = False
    """Whether to add, for each period, the planned order and the median and range of stock."""

    holds_lines = True

    def effort(self, items: int) -> Effort:
        """Of reading its terms. That of the plan follows from its `Problem`."""
        return effort_of(items + sum(len(item.offers or ()) for item in self.items or ()))

    @field_validator("items")
    @classmethod
    def _have_one_stock(cls, items: list[ReplenishmentItem] | None) -> list[ReplenishmentItem] | None:
        """Once it is resolved, an item with batches also has their sum on hand."""
        for row, item in enumerate(items or ()):
            if item.batches is not None and item.on_hand is not None:
                raise ValueError(
                    f"Item {row} has both `batches` and `on_hand`. The batches are its stock: leave out `on_hand`"
                )
        return items

    @model_validator(mode="after")
    def _have_whole_costs(self) -> Self:
        suppliers = self.suppliers.values() if isinstance(self.suppliers, dict) else ()
        if any(map(terms.lacks_a_shortage_cost, (self, *suppliers))):
            raise ValueError("The `costs` of a request or a supplier need a `shortage`")
        return self

    @model_validator(mode="after")
    def _weigh_overall_fill(self) -> Self:
        if self.overall_fill_rate is not None and self.fill_weight is None:
            raise ValueError(
                '`overall_fill_rate` needs a `fill_weight`: "units" favours cheap items that sell much, "value" what '
                'brings most, and "items" counts each alike'
            )
        for name in ("fill_weight", "min_fill_rate"):
            if self.overall_fill_rate is None and getattr(self, name) is not None:
                raise ValueError(f"`{name}` belongs to an `overall_fill_rate`. Give one, or leave it out")
        return self
