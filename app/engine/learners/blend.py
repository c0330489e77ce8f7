"""A weighted average of several learners' quantiles."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Floats
from app.engine.learners.base import Learner, Predictor
from app.engine.parts import part
from app.engine.sample import Sample
from app.engine.work import Work


@part("blend")
@dataclass(frozen=True)
class Blended:
    members: tuple[Predictor, ...]
    weights: tuple[float, ...]

    def quantiles(self, x: Floats) -> Floats:
        shares = zip(self.members, self.weights, strict=True)
        return np.asarray(sum(weight * member.quantiles(x) for member, weight in shares))


class Blend(Learner):
    kind: str = "blend"
    members: tuple[Learner, ...]
    weights: tuple[float, ...]

    @property
    def title(self) -> str:
        return " + ".join(f"{w:.0%} {member.title}" for member, w in zip(self.members, self.weights, strict=True))

    def _fit(self, sample: Sample, work: Work) -> Blended:
        return Blended(tuple(work.each(lambda member: member.fit(sample, work), self.members)), self.weights)
