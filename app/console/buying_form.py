"""The form of the buyer's page, and the replenishment request that it stands for."""

import json
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import Any, Self

import sqlalchemy as sa
from pydantic import TypeAdapter

from app.console.labels import FORMS, plainly
from app.console.rendering import filled
from app.console.start import ALL
from app.errors import Invalid
from app.services.context import Context
from app.services.data import datasets
from app.services.decisions.stock_list import columns as stock_columns
from app.services.decisions.terms import GOALS
from app.services.lists.columns import Meaning, by_usual_names
from app.services.models import versions
from app.services.planning import order_lines, receipts, supplier_lists
from app.services.planning.calendar import Calendar
from app.services.planning.plans.mornings import saved_terms
from app.services.planning.request import ReplenishmentRequest
from app.services.serving.series_state import SeriesState
from app.storage import plans
from app.tables.cells import matching, named


@dataclass(frozen=True)
class Source:
    """A dataset that the request can name."""

    ending: str
    """A dataset named for the model with this ending is chosen until the buyer chooses another."""
    has_keys: bool
    needed: tuple[str, ...]
    optional: tuple[str, ...]
    meanings: Mapping[str, Meaning]
    """Those that are found by their usual names."""


STOCK_TERMS = (
    "supplier",
    "unit_cost",
    "pack_size",
    "min_order",
    "lead_time_days",
    "on_order",
    "volume",
    "weight",
    "shelf_life_days",
    "source",
)
SUPPLIER_TERMS = ("lead_time_days", "order_cost", "min_value", "max_volume", "max_weight", "currency")
OF_STOCK = stock_columns.MEANINGS | {"on_hand": stock_columns.STOCK_TO_REPLENISH}
OF_ORDERS = (True, ("date",), tuple(order_lines.MEANINGS), order_lines.MEANINGS)
SOURCES = {
    "dataset": Source("stock", True, ("on_hand",), (*STOCK_TERMS, *OF_STOCK), OF_STOCK),
    "suppliers": Source("suppliers", False, ("supplier",), SUPPLIER_TERMS, supplier_lists.MEANINGS),
    "open_orders": Source("open-orders", *OF_ORDERS),
    "customer_orders": Source("customer-orders", *OF_ORDERS),
    "receipts": Source("receipts", False, tuple(receipts.MEANINGS), (), receipts.MEANINGS),
    "components": Source("components", False, (), (), {}),
}
NO_COLUMN = "(none)"
MORE, SHOWN_MODEL = "more", "shown_model"
"""Hidden fields: the terms that have no field, and the model that the other fields were filled in for."""
JSON_OBJECT = TypeAdapter(dict[str, Any])
LATEST_PLANS = 20
RATE = r"([^\s=;,0-9]+) *= *([0-9]+(?:[.,][0-9]+)?)[\s;,]*"
OVERALL = ("overall_fill_rate", "fill_weight", "min_fill_rate")
TERMS = (
    "today",
    "service_level",
    *OVERALL,
    "review_days",
    "lead_time_days",
    "holding_rate",
    "budget",
    "exchange_rates",
    "unmet_demand",
    "on_hand",
)
DEFAULT_TERMS = {"service_level": "0.95", "holding_rate": "0.25"}
FIELD_BY_CODE = {
    "lead_time_needed": "lead_time_days",
    "goal_needed": "service_level",
    "holding_rate_needed": "holding_rate",
    "unit_cost_needed": "columns.unit_cost",
    "volume_needed": "columns.volume",
    "weight_needed": "columns.weight",
    "unknown_supplier": "suppliers",
    "currencies_mixed": "exchange_rates",
}
"""These refusals point at a row of the stock list, but are mended in the form."""


@dataclass(frozen=True)
class Column:
    """Something that a dataset gives, and the columns that it could be in."""

    name: str
    field: str
    is_needed: bool
    found: str | None
    """The column that is taken if none is chosen."""
    choices: list[str]


@dataclass(frozen=True)
class BuyingForm:
    models: list[str]
    columns_by_dataset: dict[str, list[str]]
    values: dict[str, str]
    """What was sent, over the defaults."""

    @classmethod
    def of(cls, context: Context, sent: Mapping[str, str], terms: Mapping[str, Any] | None = None) -> Self:
        """Where no field was sent for this model, it has the `terms`, or else those of the model's latest plan."""
        listed = versions.listed(context, ALL)["items"]
        models = [one["name"] for one in listed if one["active_version"] and one["specification"]["series"]]
        stored = datasets.listed(context, ALL)["items"]
        columns = {one["name"]: [column["name"] for column in one["columns"]] for one in stored}
        with context.database.read() as connection:
            model = sent.get("model") or _usual_model(connection, models, columns)
            terms = terms or saved_terms(connection, model)
        usual = {field: f"{model}-{source.ending}" for field, source in SOURCES.items()}
        defaults = {field: name if name in columns else "" for field, name in usual.items()} | DEFAULT_TERMS
        own = {
            field: value
            for field, value in sent.items()
            if field in defaults or (value and (field in TERMS or field.startswith(("columns.", MORE))))
        }
        if not own or sent.get(SHOWN_MODEL, model) != model:
            own = _values_of(terms, defaults) if terms else {}
        return cls(models, columns, {"model": model} | defaults | own)

    def columns(self, keys: list[str]) -> dict[str, list[Column]]:
        """By the label of each dataset that is chosen."""
        return {
            FORMS["buy"][field]: list(self._columns(field, source, keys))
            for field, source in SOURCES.items()
            if self.values[field] in self.columns_by_dataset and source.needed
        }

    def request(self, keys: list[str], usual_today: date | None) -> ReplenishmentRequest:
        more = JSON_OBJECT.validate_json(self.values.get(MORE, "{}"))
        if self.values["service_level"] and self.values.get("overall_fill_rate"):
            raise Invalid(
                "invalid_request",
                "Give a service level or an overall fill rate: empty one of them.",
                field="service_level",
            )
        if self.values.get("overall_fill_rate") and not self.values.get("fill_weight"):
            raise Invalid("invalid_request", "Choose how demand counts in the overall fill rate.", field="fill_weight")
        if self.values["service_level"] or self.values.get("overall_fill_rate"):
            more = {name: value for name, value in more.items() if name not in GOALS}
        elif more.keys().isdisjoint(GOALS):
            raise Invalid("goal_needed", "Give a service level, such as 0.95.", field="service_level")
        mapped: dict[str, str | None] = {}
        for label, columns in self.columns(keys).items():
            for column in columns:
                if (chosen := self.values.get(column.field)) == NO_COLUMN:
                    mapped[column.field.removeprefix("columns.")] = None
                elif chosen:
                    mapped[column.field.removeprefix("columns.")] = named(chosen, column.choices, column.field)
                elif column.is_needed and column.found is None and column.choices:
                    detail = f"{label}: no column is named “{column.name}”. Choose the one that holds it."
                    raise Invalid("unknown_column", detail, field=column.field)
        fields: dict[str, Any] = {"today": usual_today} if usual_today else {}
        fields |= filled(self.values, *SOURCES, *TERMS)
        if "overall_fill_rate" not in fields:
            fields = {name: value for name, value in fields.items() if name not in OVERALL}
        if "exchange_rates" in fields:
            fields["exchange_rates"] = _rates(fields["exchange_rates"])
        for field, chosen in self.values.items():
            if field.startswith("columns.") and self.values.get(field.split(".")[1], True):
                mapped.setdefault(field.removeprefix("columns."), None if chosen == NO_COLUMN else chosen)
        return ReplenishmentRequest.model_validate(more | fields | ({"columns": mapped} if mapped else {}))

    def _columns(self, field: str, source: Source, keys: list[str]) -> Iterator[Column]:
        choices = self.columns_by_dataset[self.values[field]]
        prefix = "columns." if field == "dataset" else f"columns.{field}."
        needed = [*(keys if source.has_keys else ()), *source.needed]
        for name in dict.fromkeys([*needed, *source.optional]):
            found = matching(name, choices)
            if found is None and name in source.meanings:
                found = next(iter(by_usual_names(choices, source.meanings[name].names)), None)
            if found is None and name in (*keys, "supplier"):
                found = matching(self.values.get(f"columns.{name}", name), choices)
            yield Column(name if name in keys else plainly(name), prefix + name, name in needed, found, choices)


def _usual_model(connection: sa.Connection, models: list[str], datasets: Collection[str]) -> str:
    """The one last planned from a stock list, or else one with a stock list named for it, or else the first."""
    latest, _ = plans.listed(connection, model=None, status=None, limit=LATEST_PLANS, offset=0)
    planned = (
        name
        for name in dict.fromkeys(one["model"] for one in latest)
        if name in models and saved_terms(connection, name)
    )
    with_stock = (name for name in models if f"{name}-stock" in datasets)
    return next(chain(planned, with_stock, models), "")


def _values_of(terms: Mapping[str, Any], defaults: dict[str, str]) -> dict[str, str]:
    """What the form has no field for goes along as JSON."""
    values, more = dict.fromkeys(defaults, ""), dict(terms)
    for name, value in terms.items():
        if name in (*SOURCES, *TERMS) and isinstance(value, str | int | float):
            values[name] = str(more.pop(name)).removesuffix(".0") if isinstance(value, float) else str(more.pop(name))
    if rates := more.pop("exchange_rates", None):
        values["exchange_rates"] = " ".join(
            f"{currency}={rate:.12f}".rstrip("0").rstrip(".") for currency, rate in rates.items()
        )
    columns = more.pop("columns", {})
    values |= {f"columns.{name}": column or NO_COLUMN for name, column in columns.items()}
    return values | ({MORE: json.dumps(more)} if more else {})


def _rates(text: str) -> dict[str, str]:
    """
    >>> _rates("USD=0.92; ¥ = 0,006")
    {'USD': '0.92', '¥': '0.006'}
    """
    if not re.fullmatch(f"(?:{RATE})+", text.strip()):
        raise Invalid("invalid_request", "Write them as in USD=0.92 JPY=0.006.", field="exchange_rates")
    return {currency: rate.replace(",", ".") for currency, rate in re.findall(RATE, text)}


def usual_today(state: SeriesState) -> tuple[date | None, str]:
    """The real date if the forecast covers it. Otherwise None, for period 1, and a note that says so."""
    today, calendar = date.today(), Calendar.of(state, None)
    if not calendar.clock.dated:
        return None, ""
    try:
        Calendar.of(state, today)
    except Invalid as problem:
        note = f"This plan is for {calendar.today}, when the forecast starts, and not for today ({today}). "
        if problem.code == "today_too_early":
            return None, note + "The history already has sales up to that day."
        return None, note + "The sales history is too old to reach today: add the sales since then before you order."
    return today, ""
