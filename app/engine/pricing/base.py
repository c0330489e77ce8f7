"""What the learners of demand by price have in common."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import fields
from typing import Any, Protocol, TypeVar

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from app.engine.arrays import Floats, Ints
from app.engine.decisions.price import Surface
from app.engine.learners.base import Learner, Predictor
from app.engine.pricing.inputs import Basis
from app.engine.sample import Sample
from app.engine.work import Work

T = TypeVar("T")

NODES: Floats = np.append(0, ndtr(np.linspace(-3, 3, 61)))
"""Costs come with the request, so estimates are kept for all these levels."""


class PricePredictor(Predictor, Protocol):
    def surface(self, x: Floats) -> Surface:
        """Demand by price for each row, whatever price the row has."""


class PriceLearner(Learner):
    basis: Basis = "linear"
    """The terms of price in the mean. `square` is the price squared alone, and `quadratic` has the price too."""
    spread_basis: Basis = "quadratic"
    """The terms of price in the spread, the quantiles and the superquantiles."""
    monotone: bool = False
    """Whether to keep mean demand from rising with price. It takes a basis of one term."""
    penalty: float = Field(0, ge=0, le=1e9)
    """Draws the standardised weights towards zero. It counts against the loss summed over rows."""
    replicates: int = Field(200, ge=20, le=1000)
    """How many bootstrap samples to fit, for the confidence intervals of `price`."""

    @abstractmethod
    def replicate(self, fitted: Any, sample: Sample, draws: list[Ints], work: Work) -> PricePredictor:
        """The same model with a set of estimates for each draw of rows."""


def resampled(estimate: Callable[[Ints], T], draws: list[Ints], work: Work) -> T:
    """The estimates from each draw, joined along their axis of sets."""
    found: list[Any] = []
    for rows in draws:
        work.checkpoint()
        found.append(estimate(rows))
    joined: T = type(found[0])(
        *(np.concatenate([getattr(one, f.name) for one in found], axis=-1) for f in fields(found[0]))
    )
    return joined
