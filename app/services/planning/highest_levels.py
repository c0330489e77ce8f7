"""Levels beyond what the history can show. One that is asked for is refused, and one that costs imply is lowered."""

from dataclasses import replace

import numpy as np

from app.engine.arrays import Flags, Floats
from app.engine.distribution.ranks import highest_level
from app.engine.inventory.shelf import KEEPS, SHORT_LIFE
from app.engine.series.paths import PATHS
from app.engine.terms.goals import Goals
from app.errors import Notice
from app.services.planning.resolving import Resolved
from app.services.serving.items import refuse_items


def refuse_unreachable(resolved: Resolved) -> None:
    """No quantile of n paths can promise more than n / (n + 1)."""
    level = np.where(resolved.goals.by_cost, 0, resolved.goals.level)
    if resolved.overall is not None:
        level = np.maximum(level, resolved.overall.floor * resolved.overall.members)
    detail = f"This comes to a level of {level.max():.10g}. Ask for {highest_level(PATHS)} or less."
    refuse_items(level > PATHS / (PATHS + 1), "level_too_high", "service_level", detail, "service_level")


def supported_levels(resolved: Resolved, residuals: Floats, warnings: list[list[Notice]]) -> Floats:
    """For items that are calibrated on so many `residuals`."""
    wanted, is_fresh = resolved.service_level, _is_short_lived(resolved)
    level = wanted.copy()
    for row in np.flatnonzero(resolved.goals.by_cost & (wanted > residuals / (residuals + 1))).tolist():
        level[row] = highest_level(int(residuals[row]))
        detail = (
            f"These costs call for a service level of {wanted[row]:.10g}. The history can show at most "
            f"{level[row]:g} for this item, so the order stops there."
        )
        warnings[row] += [] if is_fresh[row] else [Notice(code="level_capped", detail=detail)]
    return level


def lowered(goals: Goals, resolved: Resolved, level: Floats) -> Goals:
    """With the shortage costs that call for the supported `level`."""
    wanted = resolved.service_level
    is_lowered = (level < wanted) & ~_is_short_lived(resolved)
    odds, wanted_odds = (one / np.maximum(1 - one, 1e-15) for one in (level, wanted))
    underage = goals.underage * np.where(is_lowered, odds / wanted_odds, 1)
    return replace(
        goals, underage=underage, level=np.where(is_lowered, underage / (underage + goals.overage), goals.level)
    )


def _is_short_lived(resolved: Resolved) -> Flags:
    """Waste, and not holding, then limits the order."""
    life = KEEPS if resolved.shelf is None else resolved.shelf.life
    return np.asarray(life <= SHORT_LIFE * resolved.schedule.review_period)
