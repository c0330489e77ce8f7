"""A series version's items as the dataset now has them, and the demand of those that a request names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
import polars as pl

from app.engine.arrays import Flags, Floats, Ints
from app.engine.features.encoding import Feature
from app.engine.series.clock import EPOCH
from app.engine.series.days import RecentDays, weekday_shares
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.forecasters.base import Forecast
from app.engine.series.model import JointDemand, PanelState, SeriesModel
from app.engine.terms.goals import Goals
from app.engine.work import checkpoint
from app.errors import Invalid, InvalidItems, Notice, listing
from app.services.data.check.findings import Finding
from app.services.data.kept_adjustments import Factors, KeptAdjustments, Labels, labels_of
from app.services.data.series_history import SeriesHistory, keys_of
from app.services.models.specification import Specification
from app.services.serving.item_lives import ItemLives
from app.services.serving.items import Item, Value, add_warning, read_values, refuse_no_price, refuse_unknown
from app.services.serving.unusual_prices import warn_of_prices_unseen
from app.services.upkeep.segments import Adapted, Segment
from app.tables.cells import label
from app.tables.codes import Code, Codes, in_words, spelling

FIRST_SEASON_RISE = 1.1
"""A smaller factor gets no warning."""
UNKNOWN = -1
"""The number of an item that the history does not have. The others have their row in the panel."""


@dataclass(frozen=True)
class SeriesState:
    panel_state: PanelState
    key_columns: list[str]
    keys: list[dict[str, Any]]
    key_labels: list[tuple[str, ...]]
    """Each key as text, by which a request's keys are matched."""
    segments: list[Segment]
    warnings: list[Notice]
    findings: list[Finding]
    superseded: dict[tuple[str, ...], dict[str, Any]]
    """The key of the successor, by the labels of each item that has one."""
    weekday_shares: Floats | None
    """Items × weekdays, where the rows are dated within longer periods."""
    recent_days: RecentDays | None
    attribute_columns: list[str]
    described: pl.DataFrame
    """Each item's keys and attributes."""
    groupings: list[str]
    """Those by which the panel groups them, in its order."""
    kept: KeptAdjustments
    assumed: Mapping[str, Value] | None = None
    """The features of the periods for which none are given. A price is then each item's usual one."""

    @classmethod
    def of(
        cls, model: SeriesModel, specification: Specification, history: SeriesHistory, builder: FeatureBuilder
    ) -> Self:
        key_columns = specification.series.keys if specification.series else []
        keys, key_labels = keys_of(history.items, key_columns)
        segments = history.segments(model.monitoring)
        # What only an append could see is told to it alone, so that every replica answers alike.
        unshared = {finding.detail for finding in history.findings if finding.of_an_append}
        warnings = [
            Notice(code=one["code"], detail=one["detail"]) for one in history.warnings if one["detail"] not in unshared
        ]
        findings = [finding for finding in history.findings if len(finding.items)]
        weekdays = weekday_shares(history.rows, history.panel)
        series = specification.series
        assert series is not None
        return cls(
            model.panel_state(builder),
            key_columns,
            keys,
            key_labels,
            segments,
            warnings,
            findings,
            history.superseded,
            weekdays,
            RecentDays.of(history.rows, history.panel),
            series.attributes,
            history.items.select(series.descriptors),
            series.groupings,
            history.kept,
        )

    @property
    def model(self) -> SeriesModel:
        return self.panel_state.model

    @cached_property
    def codes(self) -> Codes:
        """Of its items, and of those that they have replaced."""
        return Codes([*self.key_labels, *self.superseded])

    @cached_property
    def with_history(self) -> frozenset[Code]:
        """The codes that have a forecast of their own, or a successor with one."""
        return frozenset([*compress(self.key_labels, self.panel_state.listed.tolist()), *self.superseded])

    @cached_property
    def labels(self) -> Labels:
        return labels_of(self.described)

    def factors(self, items: Sequence[Item], numbers: Ints) -> Factors:
        """Of the kept adjustments. An item with no history has those of its key and its `attributes`."""
        labels = {name: own[numbers].astype(object) for name, own in self.labels.items()} if self.kept.rules else {}
        for row in np.flatnonzero(numbers == UNKNOWN).tolist() if labels else ():
            given = (items[row].attributes or {}) | (items[row].key or {})
            for name, own in labels.items():
                own[row] = "" if (value := given.get(name)) is None else spelling(label(value))
        return Factors(self.kept.rules, labels, len(items), self.weekdays(numbers))

    @property
    def first_day(self) -> date | None:
        """Of period 1, unless periods are numbered."""
        clock = self.model.clock
        days = int(clock.start_of(np.array(self.panel_state.next_period)))
        return EPOCH + timedelta(days) if clock.dated else None

    def period_label(self, step: int) -> str | int:
        """The date or number of a period. The first after the history is step 0."""
        return self.model.clock.label(self.panel_state.next_period + step)

    def numbers(self, items: Sequence[Item]) -> Ints:
        if len(items) == len(self.keys) and [item.key for item in items] == self.keys:
            return np.arange(len(items))
        return self.numbers_of([self.labels_of(item, row) for row, item in enumerate(items)])

    def numbers_of(self, labels: Sequence[Code]) -> Ints:
        return np.array([self._numbers.get(own, UNKNOWN) for own in labels])

    def groups_of(self, numbers: Ints) -> Ints:
        """Items × groupings. An item with no history is in groups of its own."""
        return np.where(
            (numbers == UNKNOWN)[:, None], -1 - np.arange(len(numbers))[:, None], self.panel_state.groups[numbers]
        )

    def weekdays(self, numbers: Ints) -> Floats | None:
        """An unknown item gets the mean pattern."""
        if self.weekday_shares is None:
            return None
        return np.where((numbers == UNKNOWN)[:, None], self.weekday_shares.mean(axis=0), self.weekday_shares[numbers])

    def is_dormant(self, numbers: Ints) -> Flags:
        return np.asarray((numbers != UNKNOWN) & self.panel_state.status.dormant[numbers])

    def search(self, text: str) -> list[int]:
        """The numbers of the items whose key has every word of the text, from the best seller down."""
        words = text.casefold().split()
        return [number for number, key in self._by_sales if all(word in key for word in words)]

    def recent_sales(self, number: int) -> tuple[tuple[str | int, float | None], ...]:
        """An item's latest periods, each with its sales where those are known."""
        sales = self.panel_state.recent[number].tolist()
        steps = enumerate(sales, -len(sales))
        return tuple((self.period_label(step), None if np.isnan(sold) else sold) for step, sold in steps)

    def joint_demand(
        self,
        items: Sequence[Item],
        periods: Ints,
        adapted: Adapted | None,
        sold_out: Flags | None = None,
        goals: Goals | None = None,
        known: Floats | None = None,
    ) -> tuple[JointDemand, list[list[Notice]]]:
        """Each item needs its known features for so many `periods`. Also gives each item's warnings.

        A caller that knows the stock says which silent items are `sold_out`, and itself cuts off the days of a period
        that lie before an item's start or after its end. With the `goals` of stock that carries
        over, slow items may get their long-run demand. `known` features take the place of the items' own.
        """
        panel_state = self.panel_state
        numbers = self.numbers(items)
        has_history = (numbers != UNKNOWN) & panel_state.listed[numbers]
        warnings: list[list[Notice]] = [[] for _ in items]
        successors = self._successors(items, numbers)
        is_superseded = np.isin(np.arange(len(items)), list(successors))
        if known is None:
            known = self._known_features(items, numbers, periods * ~is_superseded, warnings)
        ahead = panel_state.next_period + np.arange(self.model.horizon)
        factors = np.ones((len(items), len(ahead)), dtype=np.float32)
        if self.kept.rules:
            factors = self.factors(items, numbers).by_period(self.model.clock, ahead)
        detail = "Demand was changed by the kept adjustments. Calibration does not cover them."
        add_warning(warnings, (factors != 1).any(axis=1), "adjusted_demand", detail)
        checkpoint()
        lives = ItemLives(self, items, numbers, known, factors, warnings)
        is_sold_out = np.zeros(len(items), dtype=bool) if sold_out is None else sold_out
        forecast = lives.on_sale(lives.forecast(has_history, is_sold_out), by_whole_periods=sold_out is not None)

        if successors:
            assert isinstance(forecast, Forecast)
            forecast = forecast.zeroed(is_superseded)
        for row, successor in successors.items():
            detail = f"This item is succeeded by {_named(successor)}, which has its demand. Order that instead."
            warnings[row].append(Notice(code="superseded_item", detail=detail))
        detail = "This item has no history, so this is the answer for a typical item like it."
        is_new = ~has_history & ~is_superseded
        is_new[is_new] = [items[row].like is None for row in np.flatnonzero(is_new).tolist()]
        add_warning(warnings, is_new, "unknown_item", detail)
        checkpoint()
        self._warn_of_status(numbers, has_history & ~is_sold_out, warnings)
        self._warn_of_seasons(numbers, has_history, periods, warnings)
        if (elasticities := self.model.elasticities) is not None:
            is_asked = (np.arange(len(ahead)) < periods[:, None]) & has_history[:, None]
            prices = np.where(is_asked, known[:, :, elasticities.place], np.nan)
            least, greatest = np.fmin.reduce(prices, axis=1), np.fmax.reduce(prices, axis=1)
            warn_of_prices_unseen(warnings, least, greatest, panel_state.prices[numbers])

        adjustment = None
        if adapted is not None:
            segments = [() if number == UNKNOWN else self.segments[number] for number in numbers.tolist()]
            adjustment = adapted.adjustment(segments)
        slow = None
        if goals is not None and panel_state.slow is not None:
            slow = panel_state.slow.take(numbers).for_goals(goals).only(has_history)
        if slow is not None and slow.applies.any():
            is_ordinary = np.array([not (item.like or item.starts or item.ends) for item in items])
            slow = panel_state.as_foreseen(slow.only(is_ordinary), numbers, known)
        return JointDemand(self.model, forecast, adjustment, slow), warnings

    def _successors(self, items: Sequence[Item], numbers: Ints) -> dict[int, dict[str, Any]]:
        """By the row of each requested item that has one."""
        labels = {row: self.labels_of(items[row], row) for row in np.flatnonzero(numbers == UNKNOWN).tolist()}
        return {row: self.superseded[own] for row, own in labels.items() if own in self.superseded}

    def _warn_of_status(self, numbers: Ints, has_history: Flags, warnings: list[list[Notice]]) -> None:
        status = self.panel_state.status
        detail = "This item has few periods, so others' patterns count."
        add_warning(warnings, has_history & status.short[numbers], "short_history", detail)
        detail = "This item has not sold for unusually long. Check whether it is sold out, replaced or discontinued."
        add_warning(warnings, has_history & status.dormant[numbers], "dormant_item", detail)
        detail = "This item is selling outside its usual season, which this forecast does not follow. Check the order."
        add_warning(warnings, has_history & status.sells_out_of_season[numbers], "sales_out_of_season", detail)
        for finding in self.findings:
            add_warning(warnings, np.isin(numbers, finding.items), finding.code, finding.detail)
        for row, number in enumerate(numbers.tolist() if status.bulk_orders else ()):
            if orders := status.bulk_orders.get(number):
                sales = ", ".join(f"{quantity:.10g} in {self.model.clock.label(period)}" for period, quantity in orders)
                detail = (
                    f"Sales of {sales} are taken for a one-off bulk order, and do not raise the forecast. "
                    'If such orders will recur, train with `"outliers": "keep"` in `series`.'
                )
                warnings[row].append(Notice(code="bulk_order", detail=detail))

    def _warn_of_seasons(self, numbers: Ints, has_history: Flags, periods: Ints, warnings: list[list[Notice]]) -> None:
        first_season = self.panel_state.features.first_season.reshape(-1, self.model.horizon)[numbers]
        is_ahead = ((first_season > FIRST_SEASON_RISE) & (np.arange(self.model.horizon) < periods[:, None])).any(axis=1)
        detail = (
            "This expects a peak that the history has seen once, a year ago, when many items shared it. The range is "
            "wider for that. If the peak will not come again, declare it in `series.adjustments`."
        )
        add_warning(warnings, has_history & is_ahead, "season_seen_once", detail)

    @cached_property
    def _by_sales(self) -> list[tuple[int, str]]:
        """Each item's number and its key as text to search in, from the best seller down."""
        order = np.argsort(-np.nansum(self.panel_state.recent, axis=1), kind="stable").tolist()
        return [(number, " ".join(self.key_labels[number]).casefold()) for number in order]

    @cached_property
    def _numbers(self) -> dict[tuple[str, ...], int]:
        return {key: number for number, key in enumerate(self.key_labels)}

    @cached_property
    def _key_set(self) -> set[str]:
        return set(self.key_columns)

    def labels_of(self, item: Item, row: int) -> tuple[str, ...]:
        """As the history writes them, if it has the item."""
        key = item.key or {}
        if key.keys() != self._key_set:
            detail = f"An item of this model is named by a `key` with {listing(self.key_columns)}, not {listing(key)}."
            raise Invalid("invalid_key", detail, field=f"items.{row}.key")
        labels = tuple([label(key[name]) for name in self.key_columns])
        return labels if labels in self._numbers else self.codes.only(labels) or labels

    def _known_features(
        self, items: Sequence[Item], numbers: Ints, periods: Ints, warnings: list[list[Notice]]
    ) -> Floats:
        """Items × periods ahead × columns: what the request gives, over what the dataset has for those periods."""
        model = self.model
        known = self.panel_state.known(numbers)
        refuse_unknown(items, model.encoder, model.unused_columns)
        known[numbers == UNKNOWN] = np.nan
        for feature in model.encoder.features:
            lacking = self.lacking(feature, known, numbers) & (np.arange(model.horizon) < periods[:, None])
            lacking &= ~self._fill_from_request(feature, known, items, warnings)
            if self.assumed is not None:
                self._assume(feature, known, numbers, lacking, warnings)
                continue
            steps = {row: int(lacking[row].argmax()) for row in np.flatnonzero(lacking.any(axis=1)).tolist()}
            details = {
                row: f"Item {_named(items[row].key)} has no {feature.name!r} for period {step + 1} "
                f"({self.period_label(step)}). Append rows for the coming periods with an empty quantity. "
                "Or give it in `future`, or in `features` for all periods."
                for row, step in steps.items()
            }
            if details:
                raise InvalidItems("future_needed", f"future.{steps[min(steps)]}.{feature.name}", details)
        return known

    def _assume(
        self, feature: Feature, known: Floats, numbers: Ints, lacking: Flags, warnings: list[list[Notice]]
    ) -> None:
        rows, steps = np.nonzero(lacking)
        if self._is_price(feature):
            values = self.panel_state.prices[numbers[rows], 1:2]
        else:
            value = (self.assumed or {}).get(feature.name)
            values = feature.encode(read_values([value], feature, lambda _: "features"))
        known[rows[:, None], steps[:, None], self.model.encoder.places[feature.name]] = values
        detail = f"Its {feature.name!r} is not planned in the history, and was assumed."
        add_warning(warnings, np.asarray(lacking.any(axis=1)), "feature_assumed", detail)

    def _is_price(self, feature: Feature) -> bool:
        return self.model.elasticities is not None and feature.name == self.model.elasticities.feature

    def lacking(self, feature: Feature, known: Floats, numbers: Ints) -> Flags:
        """Items × periods ahead: where the dataset does not give the feature."""
        lacking = ~self.panel_state.supplied[numbers] | (numbers == UNKNOWN)[:, None]
        # An empty cell is a value only for a feature that had empty cells in training, such as the name of an event.
        if self._is_price(feature) or feature.usual is not None:
            lacking |= np.isnan(known[:, :, self.model.encoder.places[feature.name][0]])
        return np.asarray(lacking)

    def _fill_from_request(
        self, feature: Feature, known: Floats, items: Sequence[Item], warnings: list[list[Notice]]
    ) -> Flags:
        """Writes the items' own values of a feature into `known`, and tells where, as items × periods ahead."""
        filled = np.zeros((len(items), self.model.horizon), dtype=bool)
        given = {
            (row, step): value
            for row, item in enumerate(items)
            for step, value in item.ahead(feature.name, self.model.horizon)
        }
        if not given:
            return filled
        fields = [f"items.{row}.future.{step}" if items[row].future else f"items.{row}.features" for row, step in given]
        column = read_values(list(given.values()), feature, fields.__getitem__)
        if self._is_price(feature):
            refuse_no_price(column, feature.name, fields.__getitem__)
        rows, steps = np.array(list(given)).T
        known[rows[:, None], steps[:, None], self.model.encoder.places[feature.name]] = feature.encode(column)
        filled[rows, steps] = True
        for cell, notice in feature.surprises(column):
            if notice not in warnings[rows[cell]]:
                warnings[rows[cell]].append(notice)
        return filled


def _named(key: dict[str, Any] | None) -> str:
    return repr(in_words(tuple(map(label, (key or {}).values()))))
