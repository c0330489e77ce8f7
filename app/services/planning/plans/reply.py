"""What a stored plan answers: a replenishment's reply, and what has been made of it."""

from datetime import datetime
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from app.errors import Notice
from app.services.decisions.schemas import Expected, Held, Risk
from app.services.planning.reply import Advice, ExpectedFill, Replenishment, SupplierOrder, Transfer
from app.services.serving.replies import Reply
from app.storage.plans import State, Status


class PlanEvent(TypedDict):
    """`by` stands for the key that was used, and is null without keys. An edit has `item`, its place from 0."""

    action: Literal["edit", "approve", "cancel", "receive"]
    at: str
    by: str | None
    note: str | None
    supplier: NotRequired[str | None]
    transfers: NotRequired[bool]
    entered_as: NotRequired[str]
    item: NotRequired[int]
    quantity: NotRequired[int | float]
    was: NotRequired[int | float]


class Proposed(TypedDict):
    """The figures of the proposed quantity."""

    value: float | None
    stockout_probability: float
    expected: Expected
    risk: Risk


class PlanLine(Replenishment):
    """`proposed` is Fractile's quantity. An edited line has that one's figures in `proposal`.

    `released` is why it was held, until an edit gave it a quantity.
    """

    proposed: int | float
    state: State
    proposal: NotRequired[Proposed]
    edits: NotRequired[list[PlanEvent]]
    released: NotRequired[Held]


class PlanOrder(SupplierOrder):
    """`warnings` are the supplier's limits that edits have broken."""

    state: State
    warnings: list[Notice]
    entered_as: NotRequired[str]


class Edition(TypedDict):
    revision: int
    updated_at: str


class PlanSummary(TypedDict):
    """`value` is that of the lines that are not cancelled and have a price, or null if their currencies differ.

    `unentered` counts the orders that are approved, and not yet entered in an ERP system.
    """

    id: str
    model: str
    version: int
    today: str | int
    status: Status
    revision: int
    created_at: datetime
    lines: int
    value: float | None
    unentered: NotRequired[int]


class PlanReply(Reply[PlanLine]):
    """`terms` is the request, and `datasets` are those that it read, as they were. `revision` counts the `events`."""

    id: str
    today: str | int
    status: Status
    revision: int
    created_at: datetime
    lines: int
    value: float | None
    unentered: NotRequired[int]
    terms: dict[str, Any]
    datasets: dict[str, Edition]
    events: list[PlanEvent]
    expected_fill_rate: NotRequired[ExpectedFill]
    orders: NotRequired[list[PlanOrder]]
    transfers: NotRequired[list[Transfer]]
    advice: NotRequired[list[Advice]]


class Edited(TypedDict):
    """The line, its supplier's order, and the plan's new totals. `warnings` has a broken budget."""

    id: str
    revision: int
    lines: int
    value: float | None
    item: PlanLine
    order: PlanOrder | None
    warnings: list[Notice]
