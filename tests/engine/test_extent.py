import numpy as np

from app.engine.series import extent
from app.engine.series.clock import Clock
from app.engine.series.extent import RowCounts


def test_nights_and_weekends_raise_no_doubt_and_lost_days_do():
    hours, clock = np.arange(24 * 70), Clock("hour", dated=False)
    hours = hours[(hours % 24 >= 8) & (hours % 24 < 18) & (hours // 24 % 7 < 5)]
    rows = np.full(len(hours), 30)
    doubts = (extent.last_hole, extent.hole_after_strays, extent.hole_before_strays, extent.last_before_thin_tail)
    assert not any(
        doubt(RowCounts(hours[:end], rows[:end]), clock) for end in range(200, len(hours)) for doubt in doubts
    )
    hours[-5:] += 4 * 24
    assert extent.last_hole(RowCounts(hours, rows), clock) == (hours[-6], hours[-5])
