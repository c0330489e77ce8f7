"""The figures of a version's report."""

from collections.abc import Iterator

import numpy as np
from typing_extensions import TypedDict

from app.engine.arrays import Flags, Floats
from app.engine.calibration.replay import CONFIDENCE, Replay
from app.engine.distribution.loss import JUDGED_LEVELS, pinball
from app.engine.features.encoding import Feature

SEGMENT_LEVEL = 0.9
FEWEST_IN_SEGMENT = 20
MOST_SEGMENTS = 24
BANDS = 5


class AtLevel(TypedDict):
    service_level: float
    coverage: float
    loss: float


class IntervalFigures(TypedDict):
    confidence: float
    coverage: float
    width: float


class InSegment(TypedDict):
    by: str
    value: str
    rows: int
    service_level: float
    coverage: float


class Baseline(TypedDict):
    """`saving` is the share of this rule's loss that the model avoids."""

    loss: float
    saving: float


class Importance(TypedDict):
    feature: str
    share: float


class HeldOutFigures(TypedDict):
    """How the version did on rows that it had not learned from. `loss` is the pinball loss, averaged over `levels`."""

    rows: int
    loss: float
    levels: list[AtLevel]
    interval: IntervalFigures
    segments: list[InSegment]
    baselines: dict[str, Baseline]


def figures(replay: Replay, baselines: dict[str, Floats], features: list[tuple[Feature, Floats]]) -> HeldOutFigures:
    """`baselines` are the quantiles of simple rules, and `features` those to segment by, with their values."""
    demand = replay.sample.y
    losses = pinball(replay.quantiles, demand).mean(axis=0)
    served = demand[:, None] <= replay.quantiles

    def baseline(quantiles: Floats) -> Baseline:
        loss = float(pinball(np.maximum(quantiles, 0), demand).mean())
        return Baseline(loss=loss, saving=1 - float(losses.mean()) / loss if loss else 0)

    met = served[:, JUDGED_LEVELS.tolist().index(SEGMENT_LEVEL)]
    segments = [("predicted demand", *band) for band in _bands(replay.quantiles[:, 1])]
    segments += [(feature.name, *one) for feature, values in features for one in _segments(feature, values)]
    return HeldOutFigures(
        rows=len(demand),
        loss=float(losses.mean()),
        levels=[
            AtLevel(service_level=level, coverage=coverage, loss=loss)
            for level, coverage, loss in np.column_stack([JUDGED_LEVELS, served.mean(axis=0), losses]).tolist()
        ],
        interval=IntervalFigures(
            confidence=CONFIDENCE,
            coverage=float(np.mean((replay.lower <= demand) & (demand <= replay.upper))),
            width=float(np.mean(replay.upper - replay.lower)),
        ),
        segments=[
            InSegment(by=by, value=value, rows=int(rows.sum()), service_level=SEGMENT_LEVEL, coverage=met[rows].mean())
            for by, value, rows in segments
            if rows.sum() >= FEWEST_IN_SEGMENT
        ],
        baselines={name: baseline(quantiles) for name, quantiles in baselines.items()},
    )


def ranked(importance: dict[str, float]) -> list[Importance]:
    total = sum(importance.values()) or 1
    return [
        Importance(feature=name, share=importance[name] / total)
        for name in sorted(importance, key=lambda name: -importance[name])
    ]


def _segments(feature: Feature, values: Floats) -> Iterator[tuple[str, Flags]]:
    if feature.kind == "label":
        yield from ((label, values == code) for code, label in enumerate(feature.labels[:MOST_SEGMENTS]))
    elif feature.kind == "number":
        seen = np.unique(values[~np.isnan(values)])
        if len(seen) <= MOST_SEGMENTS:
            yield from ((f"{value:g}", values == value) for value in seen)
        else:
            yield from _bands(values)


def _bands(values: Floats) -> Iterator[tuple[str, Flags]]:
    """Bands of about equal size. Equal values stay together."""
    band = np.searchsorted(np.nanquantile(values, np.arange(1, BANDS) / BANDS), values)
    for number in range(BANDS):
        rows = (band == number) & ~np.isnan(values)
        if rows.any():
            yield f"{values[rows].min():g} to {values[rows].max():g}", rows
