"""Demand by price for a request's items, from a table model or a series model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.decisions.price import Surface
from app.engine.series.by_price import ByPrice
from app.engine.tabular.model import TableModel
from app.errors import Invalid
from app.services.serving.items import Item, table_features
from app.services.serving.served import Served


@dataclass(frozen=True)
class Offers:
    feature: str
    lowest: Floats
    """The lowest price seen for each item."""
    highest: Floats
    surface: Callable[[slice], Surface]
    replicates: Callable[[slice], Surface]
    narrowing: float = 1


def at_prices(items: Sequence[Item], feature: str, prices: Floats) -> list[Item]:
    """The items with these prices, in place of any that they came with."""
    return [
        item.model_copy(
            update={
                "features": {**item.features, feature: price},
                "future": item.future and [{**period, feature: price} for period in item.future],
            }
        )
        for item, price in zip(items, prices.tolist(), strict=True)
    ]


def offers(served: Served, items: Sequence[Item], periods: int) -> Offers:
    source = served.source
    if isinstance(source, TableModel) and (pricing := source.pricing) is not None:
        columns, _ = table_features(at_prices(items, pricing.feature, np.ones(len(items))), source)
        x = source.encoder.encode(columns, len(items))
        return Offers(
            pricing.feature,
            *pricing.seen.of(x),
            lambda rows: source.surface(x[rows]),
            lambda rows: pricing.replicates.surface(x[rows]),
            pricing.narrowing,
        )
    if not isinstance(source, TableModel) and (elasticities := source.present.model.elasticities) is not None:
        numbers = source.numbers(items)
        lowest, usual, highest = source.present.prices[numbers].T
        outlook, _ = served.outlook(
            at_prices(items, elasticities.feature, usual), np.full(len(items), periods), "periods"
        )
        found = elasticities.values[np.append(source.present.elasticity_rows, -1)[numbers]].astype(float)

        def by_price(rows: slice, sets: slice) -> Surface:
            demand = outlook.take(np.arange(len(items))[rows]).total(range(periods))
            return ByPrice(demand, usual[rows], found[rows, sets])

        return Offers(
            elasticities.feature,
            lowest,
            highest,
            lambda rows: by_price(rows, slice(1)),
            lambda rows: by_price(rows, slice(1, None)),
        )
    detail = f"Version {served.version} of {served.name!r} has no price. Train with `price` set to the price's column."
    raise Invalid("not_a_priced_model", detail)
