"""Calendar features of a date."""

import numpy as np

from app.engine.arrays import Floats

DATE_PARTS = ("day", "weekday", "day_of_month", "day_of_year")
DATETIME_PARTS = (*DATE_PARTS, "hour")


def calendar(days: Floats) -> Floats:
    """`DATETIME_PARTS` of days counted from 1970, as rows × parts. Monday is weekday 0.

    >>> calendar(np.array([31.5])).tolist()
    [[31.0, 6.0, 1.0, 32.0, 12.0]]
    """
    day = np.floor(np.nan_to_num(days))
    date = day.astype("datetime64[D]")
    parts = np.column_stack(
        [
            day,
            (day + 3) % 7,
            (date - date.astype("datetime64[M]")).astype(float) + 1,
            (date - date.astype("datetime64[Y]")).astype(float) + 1,
            np.floor((days - day) * 24 + 1e-6),
        ]
    )
    return np.where(np.isnan(days)[:, None], np.nan, parts)
