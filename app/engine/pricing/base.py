"""What the learners of demand by price have in common."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import fields
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from app.engine.arrays import Flags, Floats, Ints
from app.engine.learners.base import Learner, Predictor
from app.engine.pricing.inputs import Basis
from app.engine.pricing.price import Surface
from app.engine.sample import Sample
from app.engine.work import Work

T = TypeVar("T")

NODES: Floats = np.append(0, ndtr(np.linspace(-3, 3, 61)))
"""A grid of service levels. Costs come with the request, so estimates are kept for all of them."""


class PricePredictor(Predictor, Protocol):
    def surface(self, x: Floats) -> Surface:
        """Demand by price for each row, whatever price the row has."""

    def is_borrowed(self, x: Floats) -> Flags:
        """Whether a row's response to price rests much on other items' sales. Only a pooled model can tell."""
        return np.zeros(len(x), dtype=bool)

    def usual_price(self, x: Floats) -> Floats | None:
        """Only a pooled model knows its items'."""
        return None


class PriceLearner(Learner):
    basis: Basis = "linear"
    """The terms of price in the mean. `square` is the price squared alone, and `quadratic` has the price too."""
    spread_basis: Basis = "quadratic"
    """The terms of price in the spread, the quantiles and the superquantiles."""
    monotone: bool = False
    """Whether to keep mean demand from rising with price. It takes a basis of one term."""
    penalty: float = Field(0, ge=0, le=1e9)
    """Shrinks the standardised coefficients towards zero. It counts against the loss summed over rows."""
    replicates: int = Field(200, ge=20, le=1000)
    """How many bootstrap samples to fit, for the confidence intervals of `price`."""

    has_posterior: ClassVar[bool] = False
    """Whether a fit knows its own uncertainty, and so needs no draws of rows."""

    @abstractmethod
    def replicate(self, fitted: Any, sample: Sample, draws: list[Ints], work: Work) -> PricePredictor:
        """The same model with a set of estimates for each bootstrap draw of rows."""


def resampled(estimate: Callable[[Ints], T], draws: list[Ints], work: Work) -> T:
    """Runs `estimate` on each draw. It gives a dataclass of arrays, which are joined along their last axis, of sets."""
    replicates: list[Any] = []
    for rows in draws:
        work.checkpoint()
        replicates.append(estimate(rows))
    names = [field.name for field in fields(replicates[0])]
    arrays = [np.concatenate([getattr(one, name) for one in replicates], axis=-1) for name in names]
    joined: T = type(replicates[0])(*arrays)
    return joined
