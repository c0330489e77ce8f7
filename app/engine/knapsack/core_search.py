"""The cheapest option for each line of one order under a few limits, near the answer of the linear relaxation.

With multipliers λ on the limits, an option's *reduced cost* is its cost + λ·load, less the least on its line. Any
answer costs at least the relaxation's bound plus the sum of its reduced costs. So only combinations whose sum is below
the gap to the best answer so far can improve on it. They are built up line by line, and there are seldom many.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from app.engine.arrays import Flags, Floats, Ints

MOST_COMBINATIONS = 3000
"""Beyond this many, those with the least reduced cost are kept, and the answer may not be the very best."""
MOST_LINES = 12


def relaxed_multipliers(cost: Floats, loads: Floats, most: Floats) -> Floats | None:
    """None if not even fractions of options keep the limits. `loads` is limits × lines × options."""
    cost_scale = np.median(np.ptp(cost, axis=1)) + 1e-30
    load_scale = np.abs(most) + 1e-30
    line, option = np.nonzero(_is_distinct(loads, cost))
    relaxed = linprog(
        cost[line, option] / cost_scale,
        A_ub=loads[:, line, option] / load_scale[:, None],
        b_ub=most / load_scale,
        A_eq=sparse.csr_array((np.ones(len(line)), (line, np.arange(len(line))))),
        b_eq=np.ones(len(cost)),
        options={"presolve": False},
    )
    return np.maximum(-relaxed.ineqlin.marginals, 0) * cost_scale / load_scale if relaxed.success else None


def cheapest(cost: Floats, loads: Floats, most: Floats, multipliers: Floats, good_enough: float) -> Ints | None:
    """None if no answer is found. The search ends once the gap to the bound is `good_enough`."""
    lines = np.arange(len(cost))
    reduced = cost + np.tensordot(multipliers, loads, 1)
    relaxed = reduced.argmin(axis=1)
    reduced -= reduced[lines, relaxed, None]
    changes = loads - loads[:, lines, relaxed, None]
    is_other = _is_distinct(loads, cost) & changes.any(axis=0)
    nearest = np.where(is_other, reduced, np.inf).min(axis=1)

    choices, sums = relaxed[None], np.zeros(1)
    slack = (most - loads[:, lines, relaxed].sum(axis=1))[None]
    best, gap = (relaxed, float(slack[0] @ multipliers)) if (slack >= 0).all() else (None, np.inf)
    for count, line in enumerate(np.argsort(nearest, kind="stable")):
        if gap <= max(good_enough, nearest[line]) or (count >= MOST_LINES and best is not None):
            break
        options = np.append(relaxed[line], np.flatnonzero(is_other[line] & (reduced[line] < gap)))
        new_sums = (sums[:, None] + reduced[line, options]).ravel()
        new_slack = (slack[:, None] - changes[:, line, options].T).reshape(-1, len(most))
        gaps = np.where((new_slack >= 0).all(axis=1), new_sums + new_slack @ multipliers, np.inf)
        found = int(gaps.argmin())
        if gaps[found] < gap:
            best, gap = choices[found // len(options)].copy(), float(gaps[found])
            best[line] = options[found % len(options)]
        kept = np.flatnonzero(new_sums < gap)
        if len(kept) > MOST_COMBINATIONS:
            kept = kept[np.argpartition(new_sums[kept], MOST_COMBINATIONS)[:MOST_COMBINATIONS]]
        choices, sums, slack = choices[kept // len(options)], new_sums[kept], new_slack[kept]
        choices[:, line] = options[kept % len(options)]
        if not len(kept):
            break
    return best


def _is_distinct(loads: Floats, cost: Floats) -> Flags:
    """From the option before it on its line."""
    return np.asarray(np.diff([*loads, cost], axis=2, prepend=np.inf).any(axis=0))
