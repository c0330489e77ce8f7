import numpy as np

from app.engine.series.clock import Clock
from app.engine.series.missing_periods import missing_period_warnings


def test_nights_and_weekends_raise_no_doubt_and_lost_days_do():
    hours, clock = np.arange(24 * 70), Clock("hour", dated=False)
    hours = hours[(hours % 24 >= 8) & (hours % 24 < 18) & (hours // 24 % 7 < 5)].astype(float)
    rows = np.full(len(hours), 30)
    assert not any(missing_period_warnings(hours[:end], rows[:end], clock) for end in range(200, len(hours)))
    hours[-5:] += 4 * 24
    assert [notice["code"] for notice in missing_period_warnings(hours, rows, clock)] == ["empty_periods"]
