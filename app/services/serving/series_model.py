"""A series version's items as the dataset now has them, and the outlook for those that a request names."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sqlalchemy as sa

from app.engine.arrays import Floats, Ints
from app.engine.series.features.builder import FeatureBuilder
from app.engine.series.forecasters.base import Moments
from app.engine.series.model import Outlook, Present, SeriesModel
from app.errors import Conflict, Invalid, Notice, Problem, listing
from app.services.context import Context
from app.services.data import series_history
from app.services.models.specification import Specification
from app.services.serving.items import Item, read_values, refuse_no_price, refuse_unknown
from app.services.upkeep.segments import Adapted, Segment
from app.storage import datasets, models
from app.storage.models import Serving
from app.tables.cells import label

FEWEST_PEERS = 3
UNKNOWN = -1


@dataclass(frozen=True)
class Catalogue:
    present: Present
    names: list[str]
    """The key's columns."""
    keys: list[dict[str, Any]]
    labels: list[tuple[str, ...]]
    segments: list[Segment]
    warnings: list[Notice]

    @property
    def next_period(self) -> str | int:
        return self.present.model.clock.label(self.present.next_period)

    def numbers(self, items: Sequence[Item]) -> Ints:
        if len(items) == len(self.keys) and [item.key for item in items] == self.keys:
            return np.arange(len(items))
        return np.array([self._numbers.get(self._labels_of(item, row), UNKNOWN) for row, item in enumerate(items)])

    def outlook(
        self, items: Sequence[Item], periods: Ints, adapted: Adapted | None
    ) -> tuple[Outlook, list[list[Notice]]]:
        """Each item needs its known features for so many `periods`. Also gives each item's warnings."""
        numbers = self.numbers(items)
        present = self.present
        found = (numbers != UNKNOWN) & present.listed[numbers]
        warnings: list[list[Notice]] = [[] for _ in items]
        known = self._known(items, numbers, periods, warnings)
        own = [present.forecast(numbers[found], known[found])] if found.any() else []
        new = np.flatnonzero(~found).tolist()
        pooled = [present.typical(self._peers(self._labels_of(items[row], row)), known[row]) for row in new]
        forecast = Moments.stack(own + pooled).take(np.argsort(np.append(np.flatnonzero(found), new)))
        for rows, code, detail in (
            (~found, "unknown_item", "This item has no history, so this is the answer for a typical item like it."),
            (found & present.short[numbers], "short_history", "This item has few periods, so others' patterns count."),
            (found & present.dormant[numbers], "dormant_item", "This item has not sold for unusually long."),
        ):
            for row in np.flatnonzero(rows).tolist():
                warnings[row].append(Notice(code=code, detail=detail))
        segments = (() if one == UNKNOWN else self.segments[one] for one in numbers.tolist())
        adjustment = None if adapted is None else adapted.adjustment(list(segments))
        return Outlook(present.model, forecast, adjustment), warnings

    @cached_property
    def by_sales(self) -> list[tuple[int, str]]:
        """Each item's number and its key as text to search in, from the best seller down."""
        order = np.argsort(-np.nansum(self.present.recent, axis=1), kind="stable").tolist()
        return [(number, " ".join(self.labels[number]).casefold()) for number in order]

    @cached_property
    def _numbers(self) -> dict[tuple[str, ...], int]:
        return {key: number for number, key in enumerate(self.labels)}

    @cached_property
    def _table(self) -> Any:
        return np.array(self.labels, dtype=object)

    def _labels_of(self, item: Item, row: int) -> tuple[str, ...]:
        key = item.key or {}
        if key.keys() != set(self.names):
            detail = f"An item of this model is named by a `key` with {listing(self.names)}, not {listing(key)}."
            raise Invalid("invalid_key", detail, field=f"items.{row}.key")
        return tuple(label(key[name]) for name in self.names)

    def _peers(self, key: tuple[str, ...]) -> Ints:
        """The smallest fair-sized group of living items that shares a part of the key, or else all that live."""
        living = self.present.listed & ~self.present.dormant
        living = living if living.any() else self.present.listed
        groups = [living & (self._table[:, place] == part) for place, part in enumerate(key)]
        return np.flatnonzero(min((one for one in groups if one.sum() >= FEWEST_PEERS), key=np.sum, default=living))

    def _known(self, items: Sequence[Item], numbers: Ints, periods: Ints, warnings: list[list[Notice]]) -> Floats:
        """What the request gives, over what rows of the dataset for later periods give."""
        model, known = self.present.model, self.present.known(numbers)
        refuse_unknown(items, model.encoder, model.unused_columns)
        known[numbers == UNKNOWN] = np.nan
        for feature in model.encoder.features:
            given = {
                (row, step): value
                for row, item in enumerate(items)
                for step, value in item.ahead(feature.name, model.horizon)
            }
            is_price = model.elasticities is not None and feature.name == model.elasticities.feature
            # An empty cell is a value only for a feature that the history had gaps in, such as the name of an event.
            empty = np.isnan(known[:, :, model.encoder.places[feature.name][0]]) & (
                is_price or feature.usual is not None
            )
            lacking = empty | ~self.present.supplied[numbers] | (numbers == UNKNOWN)[:, None]
            lacking &= np.arange(model.horizon) < periods[:, None]
            if given:
                cells = list(given)
                fields = [
                    f"items.{row}.future.{step}" if items[row].future else f"items.{row}.features"
                    for row, step in cells
                ]
                column = read_values(list(given.values()), feature, fields.__getitem__)
                if is_price:
                    refuse_no_price(column, feature.name, fields.__getitem__)
                rows, steps = np.array(cells).T
                known[rows[:, None], steps[:, None], model.encoder.places[feature.name]] = feature.encode(column)
                lacking[rows, steps] = False
                for cell, notice in feature.surprises(column):
                    if notice not in warnings[rows[cell]]:
                        warnings[rows[cell]].append(notice)
            for row, step in np.argwhere(lacking)[:1].tolist():
                raise Invalid(
                    "future_needed",
                    f"Item {items[row].key} has no {feature.name!r} for period {step + 1} "
                    f"({model.clock.label(self.present.next_period + step)}). Give it in `future`, or in `features` "
                    "for all periods, or append rows for the coming periods with an empty quantity.",
                    field=f"items.{row}.future.{step}.{feature.name}",
                )
        return known


def build(
    model: SeriesModel, specification: Specification, past: series_history.SeriesHistory, builder: FeatureBuilder
) -> Catalogue:
    names = specification.series.keys if specification.series else []
    keys, labels = series_history.keys_of(past.items, names)
    return Catalogue(model.present(builder), names, keys, labels, past.segments(model.monitoring), past.warnings)


def current(context: Context, connection: sa.Connection, serving: Serving, model: SeriesModel) -> Catalogue:
    """It follows from the version and the dataset's revision alone, so every replica has the same."""

    def read() -> Catalogue:
        specification = Specification.model_validate(models.specification(connection, serving.name, serving.version))
        with fit_to_read(serving):
            specification.check(dataset := datasets.get(connection, serving.dataset))
            past = series_history.prepare(datasets.rows(connection, dataset), specification, model)
        return build(model, specification, past, model.feature_builder(past.panel))

    return _cached(context, serving, read)


def remember(context: Context, serving: Serving, catalogue: Catalogue) -> Catalogue:
    return _cached(context, serving, lambda: catalogue)


def _cached(context: Context, serving: Serving, make: Callable[[], Catalogue]) -> Catalogue:
    version, revision = serving.identity
    catalogue: Catalogue = context.catalogues.get(version, make, revision)
    return catalogue


@contextmanager
def fit_to_read(serving: Serving) -> Iterator[None]:
    try:
        yield
    except Problem as problem:
        raise Conflict(
            "dataset_unfit",
            f"Version {serving.version} of {serving.name!r} reads its series from dataset {serving.dataset!r}, and "
            f"cannot. {problem.detail} Mend the dataset, or train again.",
        ) from None
