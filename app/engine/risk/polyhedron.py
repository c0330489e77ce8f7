"""The feasible region of a linear program, explored one vertex at a time and never enumerated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space, qr
from scipy.optimize import linprog

from app.engine.arrays import Flags, Floats
from app.engine.work import checkpoint
from app.errors import Invalid

FLAT = 1e-9
TIGHT = 1e-7
"""A constraint binds if its slack is under this share of the sizes involved."""
MOST_EDGES = 3000


@dataclass(frozen=True)
class Corner:
    """A feasible point, usually a vertex, with its cone of feasible directions."""

    point: Floats
    edges: Floats
    """Unit vectors that generate the cone. The point is optimal for an objective that none of them improves."""
    is_vertex: bool

    def depths(self, objectives: Floats) -> Floats:
        """How far each objective can move before the point stops being optimal; negative where it is not."""
        depths = np.min(-objectives @ self.edges.T, axis=1, initial=np.inf)
        return np.where(np.abs(depths) <= FLAT * np.abs(objectives).max(axis=1), 0, depths)


class Polyhedron:
    """The plans with a · plan <= b."""

    def __init__(self, a: Floats, b: Floats) -> None:
        lengths = np.linalg.norm(a, axis=1)
        lengths = np.where(lengths > 0, lengths, 1)
        self._a, self._b = a / lengths[:, None], b / lengths
        self._corners: dict[bytes, Corner] = {}

    @cached_property
    def is_empty(self) -> bool:
        return self.best(np.zeros(self._a.shape[1])) is None

    @cached_property
    def box(self) -> Floats:
        """The least and the most of each variable."""
        axes = np.eye(self._a.shape[1])

        def extreme(variable: int, side: int) -> float:
            plan = self.best(side * axes[variable])
            return side * np.inf if plan is None else float(plan[variable])

        return np.array([[extreme(variable, side) for variable in range(len(axes))] for side in (-1, 1)])

    @cached_property
    def is_bounded(self) -> bool:
        if np.linalg.matrix_rank(self._a) < self._a.shape[1]:
            return False
        return bool(linprog(self._a.sum(axis=0), self._a, np.zeros(len(self._b)), bounds=(-1, 1)).fun > -TIGHT)

    def best(self, objective: Floats) -> Floats | None:
        """A plan that maximises the objective, unless there is none."""
        checkpoint()
        cost = -objective / (np.abs(objective).max() or 1)
        found = linprog(cost, self._a, self._b, bounds=(None, None), method="highs-ds")
        return None if found.status else np.asarray(found.x)

    def broken(self, plan: Floats) -> Flags:
        """The constraints that a plan violates."""
        return np.asarray(self._slack(plan) < -TIGHT)

    def corner(self, plan: Floats) -> Corner:
        binding = self._slack(plan) <= TIGHT
        if (known := self._corners.get(binding.tobytes())) is not None:
            return known
        free = null_space(self._a[binding], rcond=FLAT).T if binding.any() else np.eye(len(plan))
        edges = np.vstack([_extreme_rays(self._a[binding], free), free, -free])
        corner = Corner(plan, edges, is_vertex=not len(free))
        if corner.is_vertex:
            self._corners[binding.tobytes()] = corner
        return corner

    def ends(self, corner: Corner) -> Floats:
        """How far each edge runs."""
        rates = corner.edges @ self._a.T
        slack = np.maximum(self._b - self._a @ corner.point, 0)
        steps = np.divide(slack, rates, out=np.full(rates.shape, np.inf), where=rates > 10 * FLAT)
        return np.asarray(steps.min(axis=1))

    def _slack(self, plan: Floats) -> Floats:
        sizes = np.abs(self._b) + np.abs(self._a) @ np.abs(plan) + 1e-5 * np.abs(plan).max() + 1e-12
        return np.asarray((self._b - self._a @ plan) / sizes)


def _extreme_rays(rows: Floats, free: Floats) -> Floats:
    """The edges of the cone rows · move <= 0, at right angles to the `free` moves.

    Independent rows give one edge each. At a degenerate vertex the other rows then cut the cone in turn, by the
    double description method.
    """
    rank = rows.shape[1] - len(free)
    if not rank:
        return rows[:0]
    order = qr(rows.T, mode="r", pivoting=True)[1]
    rays = -np.linalg.inv(np.vstack([rows[order[:rank]], free])).T[:rank]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    # Equalities come as opposite rows. Cutting by those first keeps the cone small.
    rest = order[rank:][np.argsort((rows[order[rank:]] @ rows.T).min(axis=1), kind="stable")]
    done = order[:rank].tolist()
    for row in rest:
        side = rays @ rows[row]
        touching = (np.abs(rays @ rows[done].T) <= 10 * FLAT).astype(np.float32)
        inside = np.flatnonzero(side < -10 * FLAT)
        cuts = []
        for outside in np.flatnonzero(side > 10 * FLAT):
            checkpoint()
            # Two edges are neighbours if no third touches all the rows that both do.
            shared = touching[inside] * touching[outside]
            near = shared.sum(axis=1) >= rank - 2
            pairs = inside[near][(shared[near] @ (1 - touching).T == 0).sum(axis=1) == 2]
            cuts.append(side[outside] * rays[pairs] - side[pairs, None] * rays[outside])
        rays = np.vstack([rays[side <= 10 * FLAT], *cuts])
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        done.append(row)
        if len(rays) > MOST_EDGES:
            detail = (
                f"Over {MOST_EDGES} edges leave one plan, as so many constraints meet there. Use a smaller program."
            )
            raise Invalid("program_too_degenerate", detail, field="a")
    return np.asarray(rays)
