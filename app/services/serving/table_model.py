"""A table model: one period's demand from the features that each item carries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import polars as pl
import sqlalchemy as sa

from app.engine.arrays import Flags
from app.engine.features.columns import Column
from app.engine.features.encoding import Encoder
from app.engine.pricing.price import PriceResponse
from app.engine.tabular import adaptation as tables
from app.engine.tabular.model import TableModel
from app.engine.work import Work
from app.errors import Invalid, Notice
from app.services.context import Context
from app.services.data import table_history
from app.services.models.specification import Specification
from app.services.serving.form_defaults import FormDefaults, FormInput
from app.services.serving.items import AnyItem, Item, at_prices, read_features, refuse_no_price
from app.services.serving.prediction import Prediction
from app.services.serving.protocols import Recalibrated, ServedModel
from app.services.serving.unusual_prices import warn_of_deep_discounts, warn_of_prices_unseen
from app.services.serving.version import ServedVersion
from app.services.upkeep import segments
from app.services.upkeep.replay import DatasetSnapshot, Progress, ScoredRows
from app.storage.models import Serving


@dataclass(frozen=True)
class ServedTable(ServedVersion):
    model: TableModel

    key_columns = None
    item_count = 0

    @property
    def encoder(self) -> Encoder:
        return self.model.encoder

    @property
    def unused_columns(self) -> tuple[str, ...]:
        return self.model.unused_columns

    def items(self, given: list[AnyItem] | None, item_type: type[AnyItem]) -> list[AnyItem]:
        if given is None:
            detail = 'A table model needs `items`, such as `[{"features": {...}}]`, or a `dataset`.'
            raise Invalid("items_needed", detail, field="items")
        return given

    def predict(self, items: Sequence[Item], periods: int) -> Prediction:
        if periods != 1:
            raise self._not_a_series("periods")
        columns, warnings = self._features(items)
        demand = self.model.demand(columns, len(items))
        if (pricing := self.model.pricing) is not None:
            prices, past = (
                columns[pricing.feature].values,
                pricing.past_prices(self.encoder.encode(columns, len(items))),
            )
            warn_of_prices_unseen(warnings, prices, prices, past)
            warn_of_deep_discounts(warnings, prices, past)
        if self.adapted is not None:
            labels = [segments.labels_of(columns[name]) for name in self.model.monitoring.by]
            demand = self.adapted.adjustment(segments.segments_of(labels, len(items))).apply(demand)
        return Prediction(self.version, demand, self.model.promise, warnings)

    def price_response(self, items: Sequence[Item], periods: int) -> PriceResponse:
        pricing = self.model.pricing
        if pricing is None:
            raise self._not_priced()
        # A surface ignores the price that its row has, so any valid one will do.
        columns, _ = self._features(at_prices(items, pricing.feature, np.ones(len(items))))
        x = self.encoder.encode(columns, len(items))
        lowest, usual, highest = pricing.past_prices(x).T
        return PriceResponse(
            pricing.feature,
            lowest,
            usual,
            highest,
            estimate=lambda rows: self.model.surface(x[rows]),
            replicates=lambda rows: pricing.replicates.surface(x[rows]),
            borrowed=pricing.replicates.is_borrowed(x),
            narrowing=pricing.narrowing,
        )

    def multi_period(self, field: str) -> NoReturn:
        raise self._not_a_series(field)

    def joint_outcomes(self) -> NoReturn:
        raise self._not_joint()

    def form_defaults(self, search: str, key: dict[str, Any] | None, most_matches: int) -> FormDefaults:
        inputs = [FormInput.of(feature) for feature in self.encoder.features]
        return FormDefaults(inputs, price=None if self.model.pricing is None else self.model.pricing.feature)

    def _features(self, items: Sequence[Item]) -> tuple[dict[str, Column], list[list[Notice]]]:
        model = self.model
        columns, warnings = read_features(items, model.encoder, model.unused_columns)
        for name in model.required_features:
            if (missing := columns[name].missing).any():
                detail = f"This model is built around {name!r}, so it has no answer without it. Give it a value."
                raise Invalid("feature_needed", detail, field=f"items.{missing.argmax()}.features.{name}")
        if model.pricing is not None:
            refuse_no_price(columns[model.pricing.feature], model.pricing.feature, "items.{}.features".format)
        return columns, warnings

    def _not_a_series(self, field: str) -> Invalid:
        detail = f"{self.name!r} is a table model, which knows one period only. Train with `series` for this."
        return Invalid("not_a_series_model", detail, field=field)


@dataclass(frozen=True)
class StoredTable:
    """It answers from its artifact alone, without its dataset."""

    fitted: TableModel

    is_monitored = True

    @property
    def is_calibrated(self) -> bool:
        return bool(self.fitted.promise.size)

    def open(self, context: Context, connection: sa.Connection, serving: Serving) -> ServedModel:
        return self.open_cached(context, serving)

    def open_cached(self, context: Context, serving: Serving) -> ServedModel:
        return ServedTable.of(context, serving, self.fitted)

    def score(self, specification: Specification, snapshot: DatasetSnapshot) -> ScoredRows | None:
        specification.check(snapshot.dataset)
        monitoring = self.fitted.monitoring
        time = specification.time
        is_later = None if time is None else table_history.column(snapshot.table[time]).values > monitoring.until
        sample, columns, table_rows = table_history.sample_of(snapshot.table, specification, self.fitted, is_later)
        new = np.flatnonzero(monitoring.is_new(sample))
        if not len(new):
            return None
        sample = sample.take(new)
        table_rows = table_rows[new]

        labels = {name: segments.labels_of(columns[name])[new] for name in monitoring.watched}
        row_segments = segments.segments_of([labels[name] for name in monitoring.by], len(new))
        kept_segments, segment_numbers = segments.numbered(row_segments)
        period = snapshot.revisions[table_rows] if sample.time is None else monitoring.periods(sample.time)
        followed = tables.follow(self.fitted, sample, period, segment_numbers if specification.adapts else None)

        time_kind = "number" if time is None else table_history.column(snapshot.table[time].head(0)).kind
        if monitoring.daily and time_kind != "number":
            time_kind = "date"
        periods = tuple(table_history.written(value, time_kind) for value in followed.times)
        return ScoredRows(followed, monitoring, periods, kept_segments, labels, table_rows[followed.outcomes.row])

    def catch_up(
        self,
        context: Context,
        serving: Serving,
        specification: Specification,
        snapshot: DatasetSnapshot,
        *,
        appended: bool,
    ) -> tuple[ScoredRows | None, Progress]:
        scored = self.score(specification, snapshot)
        warnings = []
        if scored is None and appended and specification.time is not None:
            detail = f"No row is later than those that {serving.name!r} learned from, so it takes training to use them."
            warnings.append(Notice(code="rows_not_new", detail=detail))
        return scored, Progress(warnings=warnings)

    def rows_since(self, period: float, specification: Specification, table: pl.DataFrame) -> Flags:
        assert specification.time is not None
        times = table_history.column(table[specification.time]).values
        # A period can be a whole day, of which the model has learned the first hours.
        return np.asarray((times >= period) & (times > self.fitted.monitoring.until))

    def recalibrated(
        self, report: Any, specification: Specification, snapshot: DatasetSnapshot, work: Work
    ) -> Recalibrated | None:
        if not self.is_calibrated:
            return None
        sample, _, _ = table_history.sample_of(snapshot.table, specification, self.fitted)
        renewed = self.fitted.recalibrated(sample)
        if renewed is None:
            return None
        monitoring = segments.with_columns_of(renewed.monitoring, self.fitted.monitoring)
        calibration = report["calibration"] | {"size": renewed.promise.size}
        return Recalibrated(StoredTable(replace(renewed, monitoring=monitoring)), report | {"calibration": calibration})
