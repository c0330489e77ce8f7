"""What a person needs to fill in a request: a model's items and inputs, and a first guess at a specification."""

import re
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from app.engine.features.encoding import Feature
from app.engine.tabular.model import TableModel
from app.services.context import Context
from app.services.data import table_history
from app.services.serving.items import Item
from app.services.serving.series_model import UNKNOWN, Catalogue
from app.services.serving.served import Served
from app.storage import datasets

TARGETS = re.compile(r"(?i)demand|units|quantity|qty|sales|sold|menge|cnt")
KEYS = re.compile(r"(?i)sku|item|product|article|stockcode|store|shop|location|warehouse")
ROWS_TO_GUESS_ON = 50_000


@dataclass(frozen=True)
class Input:
    name: str
    kind: str
    usual: str
    labels: tuple[str, ...] = ()
    is_flag: bool = False


@dataclass(frozen=True)
class Subject:
    """A model, and for a series one of its items."""

    inputs: list[Input]
    price: str | None
    horizon: int = 1
    frequency: str = ""
    key: dict[str, Any] | None = None
    matches: tuple[dict[str, Any], ...] = ()
    total: int = 0
    """How many items match."""
    past: tuple[tuple[str | int, float | None], ...] = ()


def subject(served: Served, search: str, key: dict[str, Any] | None, most: int) -> Subject:
    """An item matches if its key has every word of the search. The best seller stands in for a `key` that does not."""
    source = served.source
    if isinstance(source, TableModel):
        price = None if source.pricing is None else source.pricing.feature
        return Subject(list(map(_input, source.encoder.features)), price)
    present, model, words = source.present, source.present.model, search.casefold().split()
    found = [number for number, text in source.by_sales if all(word in text for word in words)]
    [number] = source.numbers([Item(key=key)]).tolist() if key is not None else [UNKNOWN]
    number = number if number in found else next(iter(found), UNKNOWN)
    price = None if model.elasticities is None else model.elasticities.feature
    inputs = [_input(one, present.prices[number, 1] if one.name == price else None) for one in model.encoder.features]
    matches = tuple(source.keys[one] for one in dict.fromkeys([*islice(found, most), *[number] * bool(found)]))
    chosen = source.keys[number] if found else None
    return Subject(
        inputs, price, model.horizon, model.clock.frequency, chosen, matches, len(found), _past(source, number)
    )


def _input(feature: Feature, usual: float | None = None) -> Input:
    if feature.kind == "label":
        return Input(feature.name, "label", next(iter(feature.labels), ""), feature.labels)
    usual = feature.usual if usual is None else float(f"{usual:.4g}")
    text = "" if usual is None else str(table_history.written(usual, feature.kind))
    return Input(feature.name, feature.kind, text, is_flag=(feature.lowest, feature.highest) == (0, 1) and text in "01")


def _past(catalogue: Catalogue, number: int) -> tuple[tuple[str | int, float | None], ...]:
    present = catalogue.present
    periods = enumerate(present.recent[number].tolist(), present.next_period - present.recent.shape[1])
    return tuple((present.model.clock.label(period), None if np.isnan(sold) else sold) for period, sold in periods)


def guess(context: Context, name: str) -> dict[str, Any]:
    """From the names and types of a dataset's columns. It is for a person to correct, and never trained on unseen."""
    with context.database.read() as connection:
        table = datasets.rows(connection, datasets.get(connection, name), 0, ROWS_TO_GUESS_ON)
    amounts = [column.name for column in table if column.dtype.is_numeric()]
    target = next((one for one in reversed(amounts) if TARGETS.search(one)), amounts[-1] if amounts else "")
    time = next((column.name for column in table if column.dtype.is_temporal()), "")
    keys = [one for one in table.columns if KEYS.search(one) and one not in (target, time)]
    features = [one for one in table.columns if one not in (target, time)]
    days = np.unique(np.floor(table_history.column(table[time].drop_nulls()).values)) if time else np.arange(0)
    step = np.median(np.diff(days)) if len(days) > 1 else 1
    return {
        "target": target,
        "time": time,
        "features": features,
        "keys": keys,
        "kind": "series" if time and (len(keys) > 1 or set(features) <= set(keys)) else "table",
        "frequency": "day" if step < 7 else "week" if step < 28 else "month",
    }
