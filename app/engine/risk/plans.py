"""The risk of a plan for a linear program whose objective, to be maximised, is uncertain."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.risk.figures import Risks, credo, upper_bound
from app.engine.risk.polyhedron import Corner, Polyhedron
from app.engine.work import checkpoint

MOST_CORNERS = 200
"""With a tolerance, the search for depths visits at most this many vertices, and then settles for a lower bound."""


@dataclass(frozen=True)
class Evidence:
    """For one item."""

    draws: Floats
    """From the generator, as draws × variables."""
    outcomes: Floats
    """Held out, from rows like this one."""
    distances: Floats
    """Sorted: from each held-out outcome to a draw for its row."""


def audit(region: Polyhedron, plans: Floats, evidence: Evidence, tolerance: float, confidence: float) -> Risks:
    """A plan that is not feasible always fails."""
    depths = np.full((len(plans), len(evidence.draws)), -1.0)
    failures = np.full(len(plans), len(evidence.outcomes))
    for number, plan in enumerate(plans):
        checkpoint()
        if region.broken(plan).any():
            continue
        if tolerance:
            search = Search(region, plan, tolerance)
            depths[number] = search.depths(evidence.draws)
            failures[number] = (~search.within(evidence.outcomes)).sum()
        else:
            corner = region.corner(plan)
            depths[number] = corner.depths(evidence.draws)
            failures[number] = (corner.depths(evidence.outcomes) < 0).sum()
    return Risks(
        np.full(len(plans), tolerance),
        *credo(depths, evidence.distances[None]),
        estimate=np.mean(depths < 0, axis=1),
        upper_bound=upper_bound(failures, np.full(len(plans), len(evidence.outcomes)), confidence),
    )


def contenders(region: Polyhedron, draws: Floats) -> Floats:
    """The plans that are optimal for some draw, the most frequent first. One solve settles all that share a plan."""
    unresolved = np.ones(len(draws), dtype=bool)
    wins = []
    for number, draw in enumerate(draws):
        checkpoint()
        if unresolved[number] and (plan := region.best(draw)) is not None:
            is_optimal = region.corner(plan).depths(draws) >= 0
            is_optimal[number] = True
            wins.append((int((is_optimal & unresolved).sum()), plan))
            unresolved &= ~is_optimal
    return np.array([plan for _, plan in sorted(wins, key=lambda win: -win[0])]).reshape(-1, draws.shape[1])


class Search:
    """The objectives for which a plan's regret is within a tolerance. Vertices beyond its neighbours can matter."""

    def __init__(self, region: Polyhedron, plan: Floats, tolerance: float) -> None:
        self._region, self._plan, self._tolerance = region, plan, tolerance
        self._corners = [region.corner(plan)]

    def within(self, objectives: Floats) -> Flags:
        return self._regret_slack(objectives) >= 0

    def depths(self, objectives: Floats) -> Floats:
        """The distance to the nearest objective for which some corner beats the plan by the tolerance.

        Only a corner that is best for an objective within that distance can, and those are joined by edges.
        """
        slack = self._regret_slack(objectives)
        vertices = [corner for corner in self._corners if corner.is_vertex]
        inside = objectives[slack >= 0]
        queue = list({id(one): one for one in vertices or self._corners}.values())
        seen = {id(corner) for corner in queue}
        depth = np.full(len(inside), np.inf)
        for corner in queue:
            depth = np.minimum(depth, self._distance_to_failure(corner, inside))
        for corner in queue:
            checkpoint()
            near = corner.depths(inside) >= -depth
            lengths = self._region.ends(corner)
            losses = -inside @ corner.edges.T
            depth = np.minimum(depth, losses[:, np.isinf(lengths)].min(axis=1, initial=np.inf))
            for edge in np.flatnonzero((losses[near] < depth[near, None]).any(axis=0) & np.isfinite(lengths)):
                found = self._region.corner(corner.point + lengths[edge] * corner.edges[edge])
                if id(found) not in seen:
                    seen.add(id(found))
                    queue.append(found)
                    depth = np.minimum(depth, self._distance_to_failure(found, inside))
            if len(queue) > MOST_CORNERS:
                furthest = np.linalg.norm(np.abs(self._region.box - self._plan).max(axis=0))
                depth = slack[slack >= 0] / furthest
                break
        depths = np.full(len(objectives), -1.0)
        depths[slack >= 0] = np.maximum(depth, 0)
        return depths

    def _distance_to_failure(self, corner: Corner, objectives: Floats) -> Floats:
        """How far each objective can move before `corner` beats the plan by the tolerance."""
        move = corner.point - self._plan
        return np.asarray((self._tolerance - objectives @ move) / max(float(np.linalg.norm(move)), 1e-100))

    def _regret_slack(self, objectives: Floats) -> Floats:
        """The tolerance less the regret, where that is 0 or more, and otherwise some negative number."""
        slack = np.full(len(objectives), float(self._tolerance))
        unresolved = np.ones(len(objectives), dtype=bool)

        def settle(corner: Corner) -> None:
            np.minimum(slack, self._tolerance - objectives @ (corner.point - self._plan), out=slack)
            unresolved[(slack < 0) | (corner.depths(objectives) >= 0)] = False

        for corner in self._corners:
            settle(corner)
        for number, objective in enumerate(objectives):
            if unresolved[number] and (best := self._region.best(objective)) is not None:
                self._corners.append(self._region.corner(best))
                settle(self._corners[-1])
            elif unresolved[number]:
                slack[number] = -1
        return slack
