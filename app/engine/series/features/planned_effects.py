"""What the known features, such as a promotion, do to each item's demand, so that its baseline can be net of them.

    factor = exp(Σ slope[item, feature] · score(feature's value))

A number's score is its distance from the item's median value, and a label's is its log effect on all items. The slopes
come from a Poisson regression within short blocks of each item's history, each with a level of its own. So neither
growth nor a season is taken for an effect. Each item's slope is shrunk towards that of all, as far as items agree.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.series.panel import Panel

BLOCK_WEEKS = {"hour": 4, "day": 8, "week": 13, "month": 12}
"""The periods in a block. Where there is a week, a block has so many of one weekday."""
MOST_BLOCKS = 13
SWEEPS = 6
LARGEST_STEP = 1.5
FACTORS = (1e-3, 100)
MOST_LABELS = 30


@dataclass(frozen=True)
class PlannedEffects:
    slopes: Floats
    """Items × known columns."""
    medians: Floats
    """The same shape."""
    label_scores: dict[int, Floats]
    """By column. Rare and new labels have the last, which is 0."""
    bounds: Floats
    """The least and the largest score of each column that was learned from. It is not extrapolated."""

    @classmethod
    def learn(cls, demand: Floats, panel: Panel) -> Self:
        """`demand` has the first periods of the panel, in demand units."""
        week, length = panel.clock.timescales.week or 1, BLOCK_WEEKS[panel.clock.frequency]
        periods = slice(max(demand.shape[1] - MOST_BLOCKS * length * week, 0), demand.shape[1])
        demand, known = demand[:, periods], panel.known[:, periods].astype(np.float32)
        with warnings.catch_warnings(action="ignore"):
            medians = np.nan_to_num(np.nanmedian(known[:, :: max(known.shape[1] // 100, 1) | 1], axis=1))
        columns = known.shape[2]
        effects = cls(np.zeros_like(medians), medians, {}, np.array([[-np.inf], [np.inf]]).repeat(columns, axis=1))

        blocks = Blocks.of(demand, length, week)
        log_factor = np.zeros_like(blocks.sales)
        for column in panel.labels:
            codes = blocks.shaped(_label_codes(known[:, :, column]), MOST_LABELS).astype(np.int64)
            effects.label_scores[column] = blocks.label_scores(codes)
        items = np.arange(panel.items)
        scores = [blocks.shaped(effects._scores(items, known, column), 0) for column in range(columns)]
        for _ in range(SWEEPS):
            for slopes, score in zip(effects.slopes.T, scores, strict=True):
                step = blocks.better_slopes(slopes, score, log_factor) - slopes
                slopes += step
                log_factor += step[:, None, None, None] * score
        return replace(effects, bounds=np.array([[one.min(), one.max()] for one in scores]).T)

    def has_news(self, later: Floats) -> bool:
        """Whether these later periods change a feature that had never changed, as a first promotion does."""
        unlearned = np.flatnonzero(self.bounds[0] == self.bounds[1])
        values = later[:, :, unlearned].astype(np.float32)
        return bool((np.abs(values - self.medians[:, None, unlearned]) > 0).any())

    def factor(self, items: Ints, known: Floats) -> Floats:
        """From those items × periods × columns."""
        log_factor = np.zeros(known.shape[:2], dtype=np.float32)
        for column, slopes in enumerate(self.slopes.T):
            log_factor += slopes[items, None] * self._scores(items, known, column)
        return np.exp(np.clip(log_factor, *np.log(FACTORS, dtype=np.float32)))

    def _scores(self, items: Ints, known: Floats, column: int) -> Floats:
        values, median = known[:, :, column], self.medians[items, column, None]
        if column in self.label_scores:
            return self.label_scores[column][_label_codes(values).astype(np.int64)]
        # A flag changes by its own amount. A larger number, such as a price, changes by a share.
        scores = np.arcsinh(np.nan_to_num((values - median) / np.maximum(np.abs(median), 1)), dtype=np.float32)
        return np.asarray(np.clip(scores, *self.bounds[:, column].astype(np.float32)))


def _label_codes(values: Floats) -> Floats:
    return np.asarray(np.where((values >= 0) & (values < MOST_LABELS), values, MOST_LABELS))


@dataclass(frozen=True)
class Blocks:
    """Demand as items × blocks × weeks × weekdays. Each block's level is the one that fits its total."""

    sales: Floats
    is_known: Floats

    @classmethod
    def of(cls, demand: Floats, length: int, week: int) -> Self:
        padded = np.pad(demand, ((0, 0), (-demand.shape[1] % (length * week), 0)), constant_values=np.nan)
        padded = np.ascontiguousarray(padded, dtype=np.float32).reshape(len(demand), -1, length, week)
        return cls(np.fmax(padded, 0), (~np.isnan(padded)).astype(np.float32))

    def shaped(self, values: Floats, fill: float) -> Floats:
        padding = self.sales[0].size - values.shape[1]
        padded = np.pad(values, ((0, 0), (padding, 0)), constant_values=fill)
        return np.ascontiguousarray(padded, dtype=np.float32).reshape(self.sales.shape)

    def label_scores(self, codes: Ints) -> Floats:
        """Each label's log effect against that of the commonest, with every item counting about alike."""
        weights = 1 / np.sqrt(self.sales.mean(axis=(1, 2, 3), keepdims=True) + 1)
        scores = np.zeros(MOST_LABELS + 1, dtype=np.float32)
        for _ in range(SWEEPS // 2):
            actual, fitted = (
                np.bincount(codes.ravel(), (weights * one).ravel(), len(scores)) + 5
                for one in (self.sales, self._fitted(scores[codes]))
            )
            scores += np.log(actual / fitted)
            scores -= scores[np.argmax(fitted)]
        scores[-1] = 0
        return scores

    def better_slopes(self, slopes: Floats, score: Floats, log_factor: Floats) -> Floats:
        """A Newton step for each item alone, and then the posterior means under a random effect (DerSimonian–Laird)."""
        fitted = self._fitted(log_factor)
        centred = score - (fitted * score).sum(axis=2, keepdims=True) / (fitted.sum(axis=2, keepdims=True) + 1e-9)
        residuals = self.sales - fitted
        information = _by_item(fitted * centred, centred) + 1e-12
        own = slopes + np.clip(_by_item(residuals, centred) / information, -LARGEST_STEP, LARGEST_STEP)
        dispersion = (_by_item(residuals, residuals) + 1) / (fitted.sum(axis=(1, 2, 3)) + 1)
        precision = information / dispersion

        total = precision.sum()
        scatter = precision @ (own - precision @ own / total) ** 2 - (np.count_nonzero(precision > 1e-3) - 1)
        between_items = max(scatter, 0) / (total - precision @ precision / total + 1e-9)
        weights = precision / (1 + between_items * precision)
        pooled = weights @ own / (weights.sum() + 1)
        return np.asarray(pooled + between_items * weights * (own - pooled))

    def _fitted(self, log_factor: Floats) -> Floats:
        exposure = np.exp(np.clip(log_factor, -20, 20)) * self.is_known
        exposure *= self.sales.sum(axis=2, keepdims=True) / (exposure.sum(axis=2, keepdims=True) + 1e-20)
        return np.asarray(exposure)


def _by_item(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", one.reshape(len(one), -1), other.reshape(len(one), -1)), dtype=float)
