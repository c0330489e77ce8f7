"""The design matrix of a regression on price and other drivers.

For one row x, the linear predictor is a(x) + Σₖ bₖ(x) · tₖ(price), where the *terms* tₖ are standardised basis
functions. So the other drivers are multiplied out once, into a *line* (a, b₁, …), and a search over prices touches only
those few numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from app.engine.arrays import Floats, Ints
from app.engine.features.design import Design
from app.engine.parts import part
from app.engine.sample import Sample

Basis = Literal["none", "linear", "log", "square", "quadratic", "cubic"]

TERMS: dict[Basis, tuple[Callable[[Floats], Floats], ...]] = {
    "none": (),
    "linear": (np.positive,),
    "log": (np.log,),
    "square": (np.square,),
    "quadratic": (np.positive, np.square),
    "cubic": (np.positive, np.square, lambda price: price**3),
}


@part("price_inputs")
@dataclass(frozen=True)
class Inputs:
    """In order: a constant, the other drivers, and for each term of price a slope for all and one for each label."""

    drivers: Design
    places: Ints
    """The columns of the encoded rows that hold the other drivers."""
    price: int | None
    basis: Basis
    centres: Floats
    deviations: Floats
    """With `centres`, the mean and the standard deviation of each term in training."""
    own_slopes: Ints
    """The drivers' inputs that interact with price: indicators of the labels that get slopes of their own."""

    @classmethod
    def learn(cls, sample: Sample, basis: Basis, *, own_slopes: bool = False) -> "Inputs":
        places = np.array([place for place in range(sample.x.shape[1]) if place != sample.price], dtype=int)
        labels = sample.labels_among(places)
        drivers = Design.learn(replace(sample, x=sample.x[:, places], labels=labels), curved=False)
        basis = "none" if sample.price is None else basis
        terms = np.array([term(sample.x[:, sample.price]) for term in TERMS[basis]]).reshape(-1, len(sample))
        sloped = np.flatnonzero(np.isin(drivers.sources, labels) & own_slopes)
        return cls(drivers, places, sample.price, basis, terms.mean(axis=1), terms.std(axis=1) + 1e-30, sloped)

    @property
    def sources(self) -> Ints:
        """The encoded column behind each input; -1 for the constant."""
        slopes = np.full(len(self.centres) * (1 + len(self.own_slopes)), self.price or 0)
        return np.concatenate([[-1], self.places[self.drivers.sources], slopes])

    @property
    def is_own_slope(self) -> Floats:
        slopes = np.tile(np.arange(1 + len(self.own_slopes)) > 0, len(self.centres))
        return np.concatenate([np.zeros(1 + len(self.drivers.sources)), slopes])

    def prices(self, x: Floats) -> Floats:
        return np.ones(len(x)) if self.price is None else x[:, self.price]

    def terms(self, prices: Floats) -> list[Floats]:
        shapes = zip(TERMS[self.basis], self.centres, self.deviations, strict=True)
        return [(term(prices) - centre) / deviation for term, centre, deviation in shapes]

    def matrix(self, x: Floats) -> sparse.csr_array:
        intercept, slope = self._blocks(x)
        interactions = [slope.multiply(term[:, None]) for term in self.terms(self.prices(x))]
        return sparse.hstack([intercept, *interactions], "csr")

    def lines(self, x: Floats, weights: Floats) -> Floats:
        """For `weights` as inputs × sets: the intercept and the slope of each term, as terms × rows × sets."""
        intercept, slope = self._blocks(x)
        slopes = weights[intercept.shape[1] :].reshape(len(self.centres), slope.shape[1], weights.shape[1])
        return np.array([intercept @ weights[: intercept.shape[1]], *(slope @ own for own in slopes)])

    def along(self, lines: Floats, prices: Floats) -> Floats:
        """The lines' values at prices. Each term of `lines` must broadcast against `prices`."""
        return np.asarray(
            lines[0] + sum(slope * term for slope, term in zip(lines[1:], self.terms(prices), strict=True))
        )

    def _blocks(self, x: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The inputs of a row's intercept, and those of its slope in any one term."""
        intercept = self.drivers.matrix(x[:, self.places], constant=True)
        return intercept, intercept[:, np.append(0, 1 + self.own_slopes)]
