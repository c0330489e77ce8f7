"""Seasonal indices that use only the past."""

from dataclasses import dataclass, replace

import numpy as np

from app.engine.arrays import Floats, Ints
from app.engine.series.clock import Rhythm
from app.engine.series.features.rolling import by_period, ewma, in_blocks, sum_by, window_sums
from app.engine.work import Work

SMALLEST = 0.01
WEEK_FADE, YEAR_FADE = 0.98, 0.8
"""What each earlier round of a cycle counts for, against the round after it."""
MAIN_PRIOR = 0.8
PRIOR_SALES = 20
"""An index is drawn towards its prior as if by this many grains sold."""


@dataclass(frozen=True)
class Season:
    """What was sold at each point of the cycle in earlier rounds, and what a flat pattern would have sold.

    Both are rows × periods, and run on past the history. Column t rests on periods up to t − `notice`.
    """

    sold: Floats
    flat: Floats
    cycle: int
    notice: int

    @classmethod
    def of(cls, demand: Floats, cycle: int, fade: float, ahead: int, reach: int = 0) -> "Season":
        """For forecasts up to `ahead` periods, and for smoothing by up to `reach`."""
        # A flat pattern sells the mean of the cycle around each period: centred, unless that would look too far on.
        later = int(np.clip(cycle - ahead - reach, 0, cycle // 2))
        sold, flat = by_period((2, len(demand), demand.shape[1] + ahead + reach))

        def fill(rows: slice) -> None:
            seen, values = ~np.isnan(demand[rows]), np.fmax(demand[rows], 0)
            around = window_sums(values, cycle, later) / np.maximum(window_sums(seen, cycle, later), 1)
            for start in range(cycle, sold.shape[1], cycle):
                now = slice(start, min(start + cycle, sold.shape[1]))
                before = slice(start - cycle, now.stop - cycle)
                for sums, new in ((sold[rows], values[:, before]), (flat[rows], around[:, before] * seen[:, before])):
                    sums[:, now] = fade * sums[:, before]
                    sums[:, start : start + new.shape[1]] += new

        in_blocks(fill, demand)
        return cls(sold, flat, cycle, cycle - later - reach)

    def pooled(self, group: Ints) -> "Season":
        return Season(sum_by(group, self.sold), sum_by(group, self.flat), self.cycle, self.notice)

    def _smoothed(self, reach: int) -> "Season":
        """With the periods up to `reach` before and after."""
        smooth = [np.copy(self.sold), np.copy(self.flat)]
        for step in range(1, reach + 1):
            for total, sums in zip(smooth, (self.sold, self.flat), strict=True):
                faded = sums * (1 - step / (reach + 1))
                total[:, step:] += faded[:, :-step]
                total[:, :-step] += faded[:, step:]
        return Season(smooth[0], smooth[1], self.cycle, self.notice)

    def index(self, prior: Floats | float = 1.0) -> Floats:
        return np.asarray((self.sold + PRIOR_SALES * prior) / (self.flat + PRIOR_SALES))

    def smoothed_index(self, reach: int) -> Floats:
        index = np.empty_like(self.sold)

        def fill(rows: slice) -> None:
            index[rows] = replace(self, sold=self.sold[rows], flat=self.flat[rows])._smoothed(reach).index()

        in_blocks(fill, index)
        return index

    def known_at(self, origin: Ints, target: Ints) -> Ints:
        """The latest column at the target's point of the cycle that rests on nothing after `origin`."""
        rounds = np.maximum(-((origin + self.notice - target) // self.cycle), 0)
        return np.asarray(np.maximum(target - rounds * self.cycle, 0))


@dataclass(frozen=True)
class Factor:
    season: Season
    index: Floats
    row: Ints
    """Each item's row of the index."""
    absorbed: Floats | None = None
    """The index's recent mean, where it is left in the items' levels and so must not count twice."""
    prior: float = 0
    """How far it is believed before any evidence."""


class Seasons:
    """The week's pattern of each item, and the year's of all items, of each group and of each item."""

    def __init__(self, demand: Floats, groups: Ints, rhythm: Rhythm, horizon: int) -> None:
        items, periods = demand.shape
        everyone, each = np.zeros(items, dtype=np.int64), np.arange(items)

        def recent(index: Floats) -> Floats:
            return ewma(index[:, :periods], np.ones((1, periods)), rhythm.half_lives[2])

        self._factors: list[Factor] = []
        if rhythm.week:
            week = Season.of(demand, rhythm.week, WEEK_FADE, horizon)
            self._factors.append(Factor(week, week.index(prior=week.pooled(everyone).index()), each, prior=MAIN_PRIOR))
        if rhythm.year:
            sharp, broad = rhythm.week or 0, 2 * max(rhythm.year // 26, 1)
            year = Season.of(demand, rhythm.year, YEAR_FADE, horizon, broad)
            overall = year.pooled(everyone)
            main = overall.smoothed_index(sharp)
            self._factors.append(Factor(year, main, everyone, prior=0 if rhythm.week else MAIN_PRIOR))
            # Levels have the whole index taken out. As much as is not believed must be put back.
            put_back = Factor(year, np.ones_like(main), everyone, 1 / recent(main), 1 - self._factors[-1].prior)
            self._factors.append(put_back)
            # Holidays move a little from year to year, so the periods on either side get their say.
            nearby = overall.smoothed_index(sharp + 1) / main
            self._factors.append(Factor(year, nearby, everyone, recent(nearby)))
            rest = replace(year, flat=year.flat * overall.index())
            for season, row in [*Work().each(lambda group: (rest.pooled(group), group), groups.T), (rest, each)]:
                indices = [season.smoothed_index(reach) for reach in (sharp, broad)]
                self._factors += [Factor(year, index, row, recent(index)) for index in indices]
        self.usual: Floats = np.ones_like(demand)
        """The factor that is taken out of each past period before levels are measured."""
        for factor in self._factors:
            if factor.absorbed is None:
                self.usual *= np.maximum(factor.index[:, :periods], SMALLEST)[
                    factor.row if len(factor.index) > 1 else 0
                ]

    def __len__(self) -> int:
        return len(self._factors)

    @property
    def priors(self) -> Floats:
        return np.array([factor.prior for factor in self._factors], dtype=float)

    def logs(self, item: Ints, origin: Ints, target: Ints) -> Floats:
        logs = np.empty((len(item), len(self)))
        for place, factor in enumerate(self._factors):
            index = factor.index[factor.row[item], factor.season.known_at(origin, target)]
            absorbed = 1 if factor.absorbed is None else factor.absorbed[factor.row[item], origin]
            logs[:, place] = np.log(np.maximum(index / absorbed, SMALLEST))
        return logs
