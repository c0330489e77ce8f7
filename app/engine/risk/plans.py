"""The risk of a plan for a linear program whose objective, to be maximised, is uncertain."""

from dataclasses import dataclass

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.risk.figures import Risks, credo, upper_bound
from app.engine.risk.polyhedron import Corner, Polyhedron

MOST_CORNERS = 200
"""With a tolerance, the search for each draw's depth visits at most so many, and then settles for a safe bound."""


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
    depths, failures = np.full((len(plans), len(evidence.draws)), -1.0), np.full(len(plans), len(evidence.outcomes))
    for number, plan in enumerate(plans):
        if region.broken(plan).any():
            continue
        if tolerance:
            search = Search(region, plan, tolerance)
            depths[number], failures[number] = search.depths(evidence.draws), (~search.within(evidence.outcomes)).sum()
        else:
            corner = region.corner(plan)
            depths[number], failures[number] = (
                corner.depths(evidence.draws),
                (corner.depths(evidence.outcomes) < 0).sum(),
            )
    return Risks(
        np.full(len(plans), tolerance),
        *credo(depths, evidence.distances[None]),
        estimate=np.mean(depths < 0, axis=1),
        upper_bound=upper_bound(failures, np.full(len(plans), len(evidence.outcomes)), confidence),
    )


def contenders(region: Polyhedron, draws: Floats) -> Floats:
    """The plans that are best for some draw, the most often first. One solution serves every draw that it suits."""
    open_, wins = np.ones(len(draws), dtype=bool), []
    for number, draw in enumerate(draws):
        if open_[number] and (plan := region.best(draw)) is not None:
            suits = region.corner(plan).depths(draws) >= 0
            suits[number] = True
            wins.append((int((suits & open_).sum()), plan))
            open_ &= ~suits
    return np.array([plan for _, plan in sorted(wins, key=lambda win: -win[0])]).reshape(-1, draws.shape[1])


class Search:
    """Where a plan is within a tolerance of the best. Corners beyond its own neighbours can then matter too."""

    def __init__(self, region: Polyhedron, plan: Floats, tolerance: float) -> None:
        self._region, self._plan, self._tolerance = region, plan, tolerance
        self._corners = [region.corner(plan)]

    def within(self, objectives: Floats) -> Flags:
        return self._spare(objectives) >= 0

    def depths(self, objectives: Floats) -> Floats:
        """The distance to the nearest objective for which some corner beats the plan by the tolerance.

        Only a corner that is best for an objective within that distance can, and those are joined by edges.
        """
        spare = self._spare(objectives)
        vertices = [corner for corner in self._corners if corner.is_vertex]
        inside, queue = objectives[spare >= 0], list({id(one): one for one in vertices or self._corners}.values())
        seen, reach = {id(corner) for corner in queue}, np.full(len(inside), np.inf)
        for corner in queue:
            reach = np.minimum(reach, self._room(corner, inside))
        for corner in queue:
            near, lengths = corner.depths(inside) >= -reach, self._region.ends(corner)
            losses = -inside @ corner.edges.T
            reach = np.minimum(reach, losses[:, np.isinf(lengths)].min(axis=1, initial=np.inf))
            for edge in np.flatnonzero((losses[near] < reach[near, None]).any(axis=0) & np.isfinite(lengths)):
                found = self._region.corner(corner.point + lengths[edge] * corner.edges[edge])
                if id(found) not in seen:
                    seen.add(id(found))
                    queue.append(found)
                    reach = np.minimum(reach, self._room(found, inside))
            if len(queue) > MOST_CORNERS:
                furthest = np.linalg.norm(np.abs(self._region.box - self._plan).max(axis=0))
                reach = spare[spare >= 0] / furthest
                break
        depths = np.full(len(objectives), -1.0)
        depths[spare >= 0] = np.maximum(reach, 0)
        return depths

    def _room(self, corner: Corner, objectives: Floats) -> Floats:
        move = corner.point - self._plan
        return np.asarray((self._tolerance - objectives @ move) / max(float(np.linalg.norm(move)), 1e-100))

    def _spare(self, objectives: Floats) -> Floats:
        """The tolerance less the regret, where that is 0 or more, and otherwise some negative number."""
        spare, open_ = np.full(len(objectives), float(self._tolerance)), np.ones(len(objectives), dtype=bool)

        def settle(corner: Corner) -> None:
            np.minimum(spare, self._tolerance - objectives @ (corner.point - self._plan), out=spare)
            open_[(spare < 0) | (corner.depths(objectives) >= 0)] = False

        for corner in self._corners:
            settle(corner)
        for number, objective in enumerate(objectives):
            if open_[number] and (best := self._region.best(objective)) is not None:
                self._corners.append(self._region.corner(best))
                settle(self._corners[-1])
            elif open_[number]:
                spare[number] = -1
        return spare
