"""What each item's own sales, and those of its groups, say at the end of every period."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.features.rolling import by_period, ewma, in_blocks, running, sum_by
from app.engine.series.panel import Panel
from app.engine.work import Work

LEVEL_MIX = (0, 0.35, 0.45, 0.2)
"""The shares of the rolling levels, from the quickest, in the level that the trees correct."""
LEAST_LEVEL = 0.03
"""In grains. An item that has stopped selling may start again."""
TRAITS = 15


@dataclass(frozen=True)
class Past:
    """As items × periods, in grains."""

    level: Floats
    """Without seasons, and at the usual price."""
    unseasoned: Floats
    """Each period's demand on the same terms."""
    unrest: Floats
    silence: Floats
    """The time since the last sale, in the item's usual gaps between sales."""
    traits: Floats
    """So many figures for the trees, each as items × periods."""
    trends: list[tuple[Floats, Ints]]
    """What groups sold over what their items' levels led to expect, with each item's group."""

    @classmethod
    def of(cls, demand: Floats, season: Floats, paid: Floats, panel: Panel, listed: Flags, first: int) -> "Past":
        """`season` and `paid` are factors of `demand`. Only the periods from `first` on are kept."""
        half_lives = panel.clock.rhythm.half_lives
        kept: Floats = by_period((4 + TRAITS, panel.items, panel.periods - first))
        came, foreseen = by_period((2, panel.items, panel.periods))

        def fill(rows: slice) -> None:
            usual, sold_out = season[rows] * paid[rows], listed[rows] & panel.sold_out[rows]
            came[rows], foreseen[rows], figures = _figures(
                demand[rows], usual, sold_out, listed[rows], half_lives, first
            )
            for plane, figure in zip(kept, figures, strict=True):
                plane[rows] = figure

        in_blocks(fill, demand)
        sums = Work().each(lambda group: (sum_by(group, came) + 1, sum_by(group, foreseen) + 1), panel.groups.T)
        trends = [
            (ewma(*own, half_life, first), group)
            for own, group in zip(sums, panel.groups.T, strict=True)
            for half_life in half_lives[:2]
        ]
        return cls(kept[0], kept[1], kept[2], kept[3], kept[4:], trends)


def _figures(
    demand: Floats, usual: Floats, sold_out: Flags, listed: Flags, half_lives: tuple[float, ...], first: int
) -> tuple[Floats, Floats, list[Floats]]:
    """What came and what was foreseen in all periods, and then the fields of `Past` from `first` on."""
    quickest, quick, slow, slowest = half_lives
    seen, values, sold = ~np.isnan(demand), np.fmax(demand, 0), demand > 0
    exposure, age, mean = seen * usual, running(np.add, seen, np.float32), partial(ewma, first=first)
    levels = [ewma(values, exposure, half_life) + LEAST_LEVEL for half_life in half_lives]
    level = np.asarray(sum(share * level for share, level in zip(LEVEL_MIX, levels, strict=True)))
    # Errors are those of yesterday's level, so they start with an item's second period.
    later, values = exposure * (age > 1), values * (age > 1)
    expected = np.pad(level, ((0, 0), (1, 0)))[:, :-1] * later
    silence, squares = (age - running(np.maximum, age * sold))[:, first:], (values - expected) ** 2
    level, levels, share_sold = level[:, first:], [one[:, first:] for one in levels], mean(sold, seen, slowest)
    traits = [
        np.log(level),
        mean(squares, expected, slowest) / (1 + 0.1 * level),
        mean(np.abs(values - expected), expected, slow),
        *(one / level for one in levels),
        # A level over nearly all history, and two that a single large order does not move much.
        mean(values, later, 6 * slowest) / level,
        mean(np.minimum(values, 2 * expected + 2), expected, slow),
        mean(np.sqrt(values), later, slow) ** 2 / level,
        mean(sold, seen, quick),
        share_sold,
        silence * levels[-1],
        np.minimum(age[:, first:], 2 * slowest),
        mean(np.asfortranarray(sold_out), listed, quickest),
    ]
    unseasoned, unrest = demand[:, first:] / usual[:, first:], mean(squares, exposure**2, quick) / level**2
    return values, expected, [level, unseasoned, unrest, silence * share_sold, *traits]
