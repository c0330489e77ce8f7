"""What it takes to solve a `Problem`. The figures are rounded up from the requests of `benchmarks.costly_requests`."""

from app.engine.inventory.problem import Problem
from app.engine.work import Effort

MOST_UNTIED = 50_000
"""The checkpoints whose paths are at hand at once, where items can be solved a group at a time."""


def effort_of_forecasts(items: int, horizon: int) -> Effort:
    """They come first, as a problem is made from them."""
    return Effort(1e-5 * items * horizon, 5e-4 * items * horizon)


def effort_of_solving(problem: Problem, links: int, *, projects: bool) -> Effort:
    timeline, schedule, items = problem.timeline, problem.schedule, len(problem)
    periods = int(timeline.periods_for(schedule.protection_period).sum())
    checkpoints = int(timeline.checkpoints(schedule.review_period).sum())
    steps = timeline.horizon if schedule.counts_periods.all() else timeline.steps_left
    is_tied = problem.ties_items or links > 0
    is_searched = is_tied or problem.stock.shelf is not None

    seconds = 1e-3 * items + 2e-4 * periods + 0.2 * is_searched + projects * steps * (5e-4 + 1e-5 * items)
    paths = 0.011 * (checkpoints if is_tied else min(checkpoints, MOST_UNTIED)) + min(0.3 * periods, 200)
    answers = items * (0.015 + 7e-5 * steps + 1e-3 * projects * timeline.horizon)
    return Effort(seconds, paths + answers + 0.025 * links)
