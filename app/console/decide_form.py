"""The form of the page that decides for one item, and the request that it stands for."""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from pydantic import BaseModel, Field, ValidationError

from app.console.rendering import filled
from app.engine.options import Amount
from app.limits import LONGEST_HORIZON
from app.services.decisions.orders import OrderRequest
from app.services.decisions.prices import PriceRequest
from app.services.models.guessing import names_an_item
from app.services.planning.request import ReplenishmentRequest
from app.services.serving.form_defaults import FormDefaults, FormInput
from app.services.serving.items import Item
from app.services.serving.protocols import ServedModel

MOST_MATCHES = 50
DEFAULTS = {"underage": "3", "overage": "1", "salvage": "0"}
OF_THE_ITEM = ("on_hand", "on_order", "due", "pack_size", "unit_cost", "salvage", "min", "max")
FIELDS = (*OF_THE_ITEM, "underage", "overage", "lead_time", "periods", "dataset")
OTHER_NAMES = {"shortage": "underage", "holding": "overage", "price_range": "max"}
"""The form's field for what a request calls otherwise. With a lead time, the newsvendor's two costs hold these."""
SHOWN = "shown"
"""A hidden field: the item that the page was for, and the values that it had."""


class Stock(BaseModel):
    on_hand: float = Field(0, allow_inf_nan=False)
    on_order: Amount = 0
    due: int = Field(0, ge=0, le=LONGEST_HORIZON)


@dataclass(frozen=True)
class DecideForm:
    served: ServedModel
    defaults: FormDefaults
    values: dict[str, str]
    cleared: bool = False
    """Whether the last item's own values were dropped."""

    @classmethod
    def of(cls, served: ServedModel, sent: dict[str, str]) -> Self:
        key = None
        with suppress(ValueError, ValidationError):
            key = Item(key=json.loads(sent.get("item", "null"))).key
        form = cls(served, served.form_defaults(sent.get("search", ""), key, MOST_MATCHES), DEFAULTS | sent)
        stale = []
        with suppress(ValueError, TypeError, AttributeError):
            item, values = json.loads(sent.get(SHOWN, ""))
            stale = [name for name, value in values.items() if item != form.identity and sent.get(name) == value]
        kept = DEFAULTS | {name: value for name, value in sent.items() if name not in stale}
        return cls(served, form.defaults, kept, cleared=any(kept.get(name) != sent[name] for name in stale))

    @property
    def sets_price(self) -> bool:
        return self.defaults.price is not None and self.values.get("kind") != "quantity"

    @property
    def identity(self) -> list[Any]:
        """A table's item is told by the features that are named like one."""
        names = [one for one in self.defaults.inputs if names_an_item(one.name) and not self.defaults.frequency]
        return [self.defaults.key, *(self.value_of(one) for one in names)]

    @property
    def shown(self) -> str:
        """A series has features of its own, and an item of a table only its price."""
        inputs = [one for one in self.defaults.inputs if self.defaults.frequency or one.name == self.defaults.price]
        typed = {
            f"features.{one.name}": value for one in inputs if (value := self.value_of(one)) != self._start_of(one)
        }
        return json.dumps([self.identity, filled(self.values, *OF_THE_ITEM) | typed])

    def value_of(self, feature: FormInput) -> str:
        return self.values.get(f"features.{feature.name}", self._start_of(feature))

    @cached_property
    def past_prices(self) -> tuple[float, float, float]:
        """The item's lowest, usual and highest."""
        item = Item.model_validate(self._item_without_price)
        response = self.served.price_response([item], 1)
        return float(response.lowest[0]), float(f"{response.usual[0]:.4g}"), float(response.highest[0])

    @cached_property
    def item(self) -> dict[str, Any]:
        """Its key and features. Unless the history plans it, an empty price is usual, and another is missing."""
        item = self._item_without_price
        for one in (one for one in self.defaults.inputs if one.name == self.defaults.price and not self.sets_price):
            if price := self.value_of(one) or (not one.is_planned and self.past_prices[1]):
                item = item | {"features": item["features"] | {one.name: price}}
        return item

    @property
    def shared_features(self) -> dict[str, Any]:
        """Those for all items, where the history plans none."""
        return {one.name: self.value_of(one) or one.usual or None for one in self.defaults.inputs}

    def request(self) -> OrderRequest | ReplenishmentRequest | PriceRequest:
        stock, own = Stock.model_validate(filled(self.values, *Stock.model_fields)), filled(self.values, "pack_size")
        if self._is_replenishment:
            own |= {"on_hand": stock.on_hand} | (
                {"on_order": [0] * stock.due + [stock.on_order]} if stock.on_order else {}
            )
        elif filled(self.values, "on_hand", "on_order"):
            own["on_hand"] = stock.on_hand + stock.on_order * (not stock.due or self.sets_price)
        if not self.sets_price:
            return self.for_items(items=[self.item | own])
        own |= {"given_stock": True} if own else {}
        if ends := filled(self.values, "min", "max"):
            own["price_range"] = {"min": self.past_prices[0], "max": self.past_prices[2]} | ends
        return self.for_items(items=[self.item | own | filled(self.values, "unit_cost", "salvage")], curve=True)

    def for_items(self, **items: Any) -> OrderRequest | ReplenishmentRequest | PriceRequest:
        """With the terms that hold for every item."""
        if self.sets_price:
            return PriceRequest.model_validate(filled(self.values, "periods") | items)
        underage, overage = self.values["underage"], self.values["overage"]
        if not self._is_replenishment:
            return OrderRequest.model_validate({"costs": {"underage": underage, "overage": overage}} | items)
        terms = {"costs": {"shortage": underage, "holding": overage}, "lead_time": self.values["lead_time"]}
        return ReplenishmentRequest.model_validate(terms | items)

    @property
    def _is_replenishment(self) -> bool:
        return bool(self.values.get("lead_time")) and not self.sets_price

    @property
    def _item_without_price(self) -> dict[str, Any]:
        inputs = [one for one in self.defaults.inputs if one.name != self.defaults.price]
        features = {one.name: self.value_of(one) or None for one in inputs if self.value_of(one) or not one.is_planned}
        return ({} if self.defaults.key is None else {"key": self.defaults.key}) | {"features": features}

    def _start_of(self, feature: FormInput) -> str:
        return "" if feature.is_planned or feature.name == self.defaults.price else feature.usual
