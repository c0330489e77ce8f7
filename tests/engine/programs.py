"""Linear programs with uncertain objectives, and a slow oracle that lists their vertices."""

from itertools import combinations

import numpy as np

from app.engine.risk.plans import Evidence

TRIANGLE = np.array([[1.0, 1], [-1, 0], [0, -1]]), np.array([1.0, 0, 0])


def vertices(a, b):
    found = []
    for rows in map(list, combinations(range(len(a)), a.shape[1])):
        if abs(np.linalg.det(a[rows])) > 1e-9:
            point = np.linalg.solve(a[rows], b[rows])
            if (a @ point <= b + 1e-9).all() and not any(np.allclose(point, other) for other in found):
                found.append(point)
    return np.array(found)


def depths_by_enumeration(corners, plan, objectives, tolerance=0):
    adjustment = np.array([corner - plan for corner in corners if not np.allclose(corner, plan)]).reshape(-1, len(plan))
    return np.min((tolerance - objectives @ adjustment.T) / np.linalg.norm(adjustment, axis=1), axis=1, initial=np.inf)


def evidence_of(generate, outcomes, draws=100):
    """`generate` takes a number of rows."""
    return Evidence(generate(draws), outcomes, np.sort(np.linalg.norm(outcomes - generate(len(outcomes)), axis=1)))


def misled(random, rows):
    """Outcomes near (−1, −1), and a generator that puts half its draws near (3, −3)."""

    def generate(count):
        return np.where(random.random((count, 1)) < 0.5, [3, -3], [-1, -1]) + random.normal(0, 0.2, (count, 2))

    return evidence_of(generate, random.normal(-1, 0.2, (rows, 2)))
