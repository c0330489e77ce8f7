"""A model's sales as they are now, and what its latest plan knows of each item."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import polars as pl
import sqlalchemy as sa
from pydantic_core import from_json

from app.engine.arrays import Flags, Floats
from app.engine.series.clock import Clock
from app.services.context import Context
from app.services.data.series_history import keys_of
from app.services.models.specification import Specification
from app.services.serving import lookup
from app.services.upkeep.past_forecasts import basis_of, name_of
from app.services.upkeep.replay import DatasetSnapshot
from app.storage import datasets, models, plans
from app.storage.models import Serving

OF_A_LINE = pl.Schema(
    {"supplier": pl.String(), "description": pl.String(), "unit_cost": pl.Float64(), "currency": pl.String()}
)


@dataclass(frozen=True)
class Sales:
    basis: str
    clock: Clock
    first: int
    sold: Floats
    """Items × periods from `first` on. NaN where not known."""
    sold_out: Flags
    keys: list[dict[str, Any]]
    names: pl.Series
    """As kept forecasts have them."""
    described: pl.DataFrame
    """Each item's latest row, without its time and its sales."""
    key_columns: list[str]
    features: list[str]

    @property
    def last(self) -> int:
        return self.first + int(self.sold.shape[1]) - 1

    def at(self, item: Any, period: Any) -> Floats:
        return np.where(period >= self.first, self.sold[item, np.maximum(period - self.first, 0)], np.nan)


def sales_of(context: Context, connection: sa.Connection, serving: Serving) -> Sales:
    def read() -> Sales:
        model = lookup.load_series(context, connection, serving)
        specification = Specification.model_validate(models.specification(connection, serving.name, serving.version))
        assert specification.series is not None
        snapshot = DatasetSnapshot.read(connection, datasets.get(connection, serving.dataset))
        history = model.history(specification, snapshot)
        panel, key_columns = history.panel, specification.series.keys
        keys, labels = keys_of(history.items, key_columns)
        names = pl.Series("item", [name_of(one) for one in labels])
        basis = basis_of(specification)
        described = history.items.drop(filter(None, (specification.time, specification.target)), strict=False)
        sold = panel.clock, panel.first, panel.sales, panel.sold_out
        return Sales(basis, *sold, keys, names, described, key_columns, list(specification.known_ahead))

    return cast(Sales, context.reviews.get(("sales", serving.name), read, serving.identity))


def purchase_terms(context: Context, connection: sa.Connection, serving: Serving, sales: Sales) -> pl.DataFrame:
    """A row for each item of the sales, with `OF_A_LINE` and the `rate` of its currency. Null where not known."""
    plan_id = plans.latest_id(connection, serving.name)

    def read() -> pl.DataFrame:
        rows = plans.texts(connection, plan_id, "code", "answer") if plan_id else []
        rates = dict(plans.get(connection, plan_id)["basis"]["rates"]) if plan_id else {}
        lines = pl.Series([answer for _, answer in rows], dtype=pl.String).str.json_decode(pl.Struct(OF_A_LINE))
        lines_by_item = lines.struct.unnest().with_columns(
            item=pl.Series([name_of(from_json(code)) for code, _ in rows], dtype=pl.String),
            rate=pl.Series([rates.get(one, 1.0) for one in lines.struct["currency"]], dtype=pl.Float64),
        )
        return sales.names.to_frame().join(
            lines_by_item.unique("item", keep="first"), "item", "left", maintain_order="left"
        )

    return cast(pl.DataFrame, context.reviews.get(("terms", serving.name), read, (serving.identity, plan_id)))
