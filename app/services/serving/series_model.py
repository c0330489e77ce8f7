"""A series model: the demand of many items over several periods, from their history in the dataset."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
import polars as pl
import sqlalchemy as sa

from app.engine.arrays import Flags, Ints
from app.engine.distribution.pools import EVERYONE
from app.engine.features.encoding import Encoder
from app.engine.pricing.price import PriceResponse, Surface
from app.engine.series.by_price import ByPrice
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.model import JointDemand, SeriesModel
from app.engine.series.past_forecasts import ForecastCache
from app.engine.series.replay import follow
from app.engine.series.training import recalibrated
from app.engine.tabular.model import Promise
from app.engine.terms.goals import Goals
from app.engine.work import Work
from app.errors import Conflict, Notice, Problem
from app.services.context import Context
from app.services.data import series_history
from app.services.data.check.findings import Occasion
from app.services.data.series_history import SeriesHistory
from app.services.models.specification import Specification
from app.services.serving.form_defaults import FormDefaults, FormInput
from app.services.serving.items import AnyItem, Item, Value, at_prices
from app.services.serving.prediction import Prediction
from app.services.serving.protocols import Recalibrated, ServedModel
from app.services.serving.replies import Reply
from app.services.serving.series_state import UNKNOWN, SeriesState
from app.services.serving.version import ServedVersion, refuse_beyond
from app.services.upkeep import segments
from app.services.upkeep.replay import DatasetSnapshot, Progress, ScoredRows
from app.storage import datasets, models
from app.storage.models import Serving

T = TypeVar("T")


@dataclass(frozen=True)
class ServedSeries(ServedVersion):
    state: SeriesState

    @property
    def encoder(self) -> Encoder:
        return self.state.model.encoder

    @property
    def unused_columns(self) -> tuple[str, ...]:
        return self.state.model.unused_columns

    @property
    def key_columns(self) -> list[str]:
        return self.state.key_columns

    @property
    def item_count(self) -> int:
        return len(self.state.keys)

    @property
    def horizon(self) -> int:
        return self.state.model.horizon

    def period_label(self, step: int) -> str | int:
        return self.state.period_label(step)

    def items(self, given: list[AnyItem] | None, item_type: type[AnyItem]) -> list[AnyItem]:
        if given is not None:
            return given
        return [item_type.model_validate({"key": key}) for key in self.state.keys]

    def predict(self, items: Sequence[Item], periods: int) -> Prediction:
        joint_demand, warnings = self.joint_demand(items, np.full(len(items), periods), "periods")
        return self.total(joint_demand, warnings, periods)

    def joint_demand(
        self,
        items: Sequence[Item],
        periods: Ints,
        field: str,
        sold_out: Flags | None = None,
        goals: Goals | None = None,
    ) -> tuple[JointDemand, list[list[Notice]]]:
        refuse_beyond(self.horizon, int(periods.max()), self.version, field.format(periods.argmax()))
        return self.state.joint_demand(items, periods, self.adapted, sold_out, goals)

    def total(self, joint_demand: JointDemand, warnings: list[list[Notice]], periods: int) -> Prediction:
        demand = joint_demand.total(range(periods))
        promise = Promise("group", int(demand.pools.sizes[EVERYONE]), "none", segmented=True)
        return Prediction(self.version, demand, promise, warnings, joint_demand)

    def price_response(self, items: Sequence[Item], periods: int) -> PriceResponse:
        panel_state = self.state.panel_state
        elasticities = self.state.model.elasticities
        if elasticities is None:
            raise self._not_priced()
        numbers = self.state.numbers(items)
        lowest, usual, highest = panel_state.prices[numbers].T
        at_usual_price = at_prices(items, elasticities.feature, usual)
        joint_demand, _ = self.joint_demand(at_usual_price, np.full(len(items), periods), "periods")
        # The last row is for unknown items. Column 0 is the estimate, and the others are its replicates.
        elasticity_rows = np.append(panel_state.elasticity_rows, -1)[numbers]
        item_elasticities = elasticities.values[elasticity_rows].astype(float)

        def surface(rows: slice, columns: slice) -> Surface:
            demand = joint_demand.take(np.arange(len(items))[rows]).total(range(periods))
            return ByPrice(demand, usual[rows], item_elasticities[rows, columns])

        return PriceResponse(
            elasticities.feature,
            lowest,
            usual,
            highest,
            estimate=lambda rows: surface(rows, slice(1)),
            replicates=lambda rows: surface(rows, slice(1, None)),
            borrowed=elasticities.is_borrowed(elasticity_rows),
        )

    def multi_period(self, field: str) -> Self:
        return self

    def assuming(self, features: Mapping[str, Value]) -> Self:
        return replace(self, state=replace(self.state, assumed=features))

    def joint_outcomes(self) -> NoReturn:
        raise self._not_joint()

    def form_defaults(self, search: str, key: dict[str, Any] | None, most_matches: int) -> FormDefaults:
        """The best seller that matches the search stands in for a `key` that does not."""
        state = self.state
        matches = state.search(search)
        chosen = UNKNOWN if key is None else state.numbers([Item(key=key)]).item()
        if chosen not in matches:
            chosen = matches[0] if matches else UNKNOWN
        listed = matches[:most_matches]
        if matches and chosen not in listed:
            listed.append(chosen)

        price = None if state.model.elasticities is None else state.model.elasticities.feature
        number = np.array([chosen])
        inputs = [
            FormInput.of(feature, is_planned=not state.lacking(feature, state.panel_state.known(number), number)[0, 0])
            for feature in self.encoder.features
        ]
        return FormDefaults(
            inputs,
            price,
            horizon=self.horizon,
            frequency=state.model.clock.frequency,
            key=state.keys[chosen] if matches else None,
            matches=tuple(state.keys[number] for number in listed),
            match_count=len(matches),
            recent_sales=state.recent_sales(chosen),
        )

    def reply(self, items: list[T], warnings: Sequence[Notice] = ()) -> Reply[T]:
        return self._reply(items, [*self.state.warnings, *warnings], first_period=self.period_label(0))


@dataclass(frozen=True)
class StoredSeries:
    """Its artifact holds no history, so it answers from its dataset as that now is."""

    fitted: SeriesModel

    is_monitored = True
    is_calibrated = True

    def open(self, context: Context, connection: sa.Connection, serving: Serving) -> ServedModel:
        return _answering(context, serving, self.state(context, connection, serving))

    def open_cached(self, context: Context, serving: Serving) -> ServedModel | None:
        state = context.series_states.peek(*serving.identity)
        return None if state is None else _answering(context, serving, state)

    def state(self, context: Context, connection: sa.Connection, serving: Serving) -> SeriesState:
        """It follows from the version and the dataset's revision alone, so every replica has the same."""

        def read_state() -> SeriesState:
            drafted: SeriesState | None = context.drafted_states.peek(*serving.identity)
            if drafted is not None:
                return drafted
            stored = models.specification(connection, serving.name, serving.version)
            specification = Specification.model_validate(stored)
            with _blaming_the_dataset(serving):
                dataset = datasets.get(connection, serving.dataset)
                specification.check(dataset)
                table = datasets.rows_with_asides(connection, dataset)
                occasion = Occasion(serving.name, context.settings)
                adjustments = series_history.adjustments_of(connection, context.settings, specification)
                history = series_history.prepare(table, specification, self.fitted, occasion, adjustments)
            return SeriesState.of(self.fitted, specification, history, self.fitted.feature_builder(history.panel))

        version, revision = serving.identity
        state: SeriesState = context.series_states.get(version, read_state, revision)
        return state

    def score(self, specification: Specification, snapshot: DatasetSnapshot) -> ScoredRows | None:
        history = self.history(specification, snapshot)
        return self._score(specification, history, self.fitted.feature_builder(history.panel))

    def catch_up(
        self,
        context: Context,
        serving: Serving,
        specification: Specification,
        snapshot: DatasetSnapshot,
        *,
        appended: bool,
    ) -> tuple[ScoredRows | None, Progress]:
        occasion = Occasion(serving.name, context.settings, new_rows=snapshot.new_rows, accepted=snapshot.accepted)
        with _blaming_the_dataset(serving, appended=appended):
            history = self.history(specification, snapshot, occasion)
        builder = self.fitted.feature_builder(history.panel)
        version, revision = serving.identity
        state = context.series_states.peek(version, revision)
        if state is None:
            build = partial(SeriesState.of, self.fitted, specification, history, builder)
            state = context.drafted_states.get(version, build, revision)
        progress = Progress(first_period=state.period_label(0), items=history.panel.items, warnings=history.warnings)
        cache = context.forecast_caches.get(version, ForecastCache)
        return self._score(specification, history, builder, cache), progress

    def rows_since(self, period: float, specification: Specification, table: pl.DataFrame) -> Flags:
        return series_history.rows_since(period, table, specification, self.fitted.clock)

    def recalibrated(
        self, report: Any, specification: Specification, snapshot: DatasetSnapshot, work: Work
    ) -> Recalibrated | None:
        history = self.history(specification, snapshot)
        renewed = recalibrated(self.fitted, history.panel, work)
        if renewed is None:
            return None
        monitoring = segments.with_columns_of(renewed.monitoring, self.fitted.monitoring)
        report = report | {"calibration_origins": renewed.calibration.origins}
        return Recalibrated(StoredSeries(replace(renewed, monitoring=monitoring)), report)

    def history(
        self, specification: Specification, snapshot: DatasetSnapshot, occasion: Occasion | None = None
    ) -> SeriesHistory:
        specification.check(snapshot.dataset)
        adjustments = snapshot.adjustments.get(specification.series.adjustments or "") if specification.series else None
        return series_history.prepare(snapshot.table, specification, self.fitted, occasion, adjustments)

    def _score(
        self,
        specification: Specification,
        history: SeriesHistory,
        builder: FeatureBuilder,
        cache: ForecastCache | None = None,
    ) -> ScoredRows | None:
        monitoring = self.fitted.monitoring
        kept_segments, segment_numbers = segments.numbered(history.segments(monitoring))
        followed = follow(self.fitted, builder, segment_numbers if specification.adapts else None, cache=cache)
        if followed is None:
            return None
        periods = tuple(self.fitted.clock.label(int(period)) for period in followed.times)
        labels = {name: history.labels(name) for name in monitoring.watched}
        outcome_periods = followed.times[followed.outcomes.period].astype(np.int64)
        cells = outcome_periods * history.panel.items + followed.outcomes.row
        known_losses = {} if cache is None else cache.expected_losses
        return ScoredRows(followed, monitoring, periods, kept_segments, labels, cells, known_losses)


def _answering(context: Context, serving: Serving, state: SeriesState) -> ServedSeries:
    version, _ = serving.identity
    context.answered.pop(version, None)
    context.answered[version] = serving
    return ServedSeries.of(context, serving, state)


@contextmanager
def _blaming_the_dataset(serving: Serving, *, appended: bool = False) -> Iterator[None]:
    """A problem in reading the history is no fault of the request that met it."""
    try:
        yield
    except Problem as problem:
        detail = (
            f"Version {serving.version} of {serving.name!r} reads its series from dataset {serving.dataset!r}, and "
            f"cannot. {problem.detail} Mend the dataset, or train again."
        )
        if appended:
            detail = f"No row was stored, as model {serving.name!r} could not use them. {problem.detail}"
        errors = problem.errors if appended else ()
        refusal = Conflict("dataset_unfit", detail, errors=errors, mend=problem.mend)
        refusal.finding = problem.finding if appended else None
        raise refusal from None
