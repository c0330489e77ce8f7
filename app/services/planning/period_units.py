"""A lead time counts the model's periods, where most ERP systems count days."""

import re
from collections.abc import Iterator

from app.errors import Invalid, Notice

LONGER_THAN_A_DAY = ("week", "month")
IN_DAYS = {"lead_time": "lead_time_days", "review_period": "review_days"}
DAY_NAMES = re.compile(r"(?i:(?<![a-z])(days?|tagen?|jours?|d[ií]as|giorni|dagen|dni)(?![a-z]))|Days")


def refuse_beyond_horizon(
    lead_time: int, review_period: int, *, horizon: int, frequency: str, version: int, field: str
) -> None:
    needed = lead_time + review_period
    if needed <= horizon:
        return
    detail = (
        f"lead_time and review_period count {frequency}s for this model. Here they are {lead_time} and "
        f"{review_period}, which looks {needed} {frequency}s ahead, and version {version} has a horizon of {horizon}."
    )
    retrain = f"again with a `series.horizon` of {needed} or more."
    name, given = ("lead_time", lead_time) if lead_time >= review_period else ("review_period", review_period)
    if frequency in LONGER_THAN_A_DAY and given > 1:
        detail += f" If you mean {given} days, give `{IN_DAYS[name]}` in its place. Otherwise train {retrain}"
    else:
        detail += f" Train {retrain}"
    raise Invalid("beyond_horizon", detail, field=field)


def of_columns_in_days(sources: dict[str, str], frequency: str) -> Iterator[Notice]:
    """A few days that are read as weeks can fit in the horizon, and then only the column's name tells."""
    for name in IN_DAYS:
        if frequency in LONGER_THAN_A_DAY and DAY_NAMES.search(sources.get(name, "")):
            detail = (
                f"Column {sources[name]!r} seems to count days, and was read as {frequency}s, which {name} counts "
                f"for this model. Map it to {IN_DAYS[name]} in `columns`."
            )
            yield Notice(code="days_read_as_periods", detail=detail)
