"""When a cron expression next comes due, in a time zone whose clocks may change."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

from app.errors import Invalid

HOURS_IN_A_DAY = 24


def first_run_after(cron: str, timezone: str, moment: datetime) -> datetime:
    """A time that a clock change skips or repeats runs once. A schedule for every hour keeps its interval.

    >>> str(first_run_after("30 2 * * *", "Europe/Paris", datetime(2026, 3, 28, 12, tzinfo=UTC)))
    '2026-03-29 01:00:00+00:00'
    """
    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        detail = f"There is no time zone {timezone!r}. Give a name such as 'Europe/Paris' or 'UTC'."
        raise Invalid("unknown_timezone", detail, field="timezone") from None
    try:
        return next(run for run in _runs(cron, zone, moment) if run > moment)
    except (CronSimError, StopIteration, ValueError) as error:
        detail = f"{cron!r} is no schedule ({str(error).lower() or 'it never comes'}). Mondays at 03:00 is '0 3 * * 1'."
        raise Invalid("invalid_cron", detail, field="cron") from None


def _runs(cron: str, zone: ZoneInfo, moment: datetime) -> Iterator[datetime]:
    """cronsim allows for clock changes only in some five-field expressions, so that is done here for all."""
    local = moment.astimezone(zone)
    wall_times = CronSim(cron, local.replace(tzinfo=None))
    if len(wall_times.hours) < HOURS_IN_A_DAY:
        return (_first_instant(wall_time, zone) for wall_time in wall_times)
    # Given six fields, cronsim steps through elapsed time.
    six_fields = " ".join(wall_times.parts)
    return (run.astimezone(UTC) for run in CronSim(six_fields, local))


def _first_instant(wall_time: datetime, zone: ZoneInfo) -> datetime:
    """When the zone's clocks first show this time, or jump past it."""
    while True:
        instant = wall_time.replace(tzinfo=zone, fold=0).astimezone(UTC)
        if instant.astimezone(zone).replace(tzinfo=None) == wall_time:
            return instant
        wall_time = wall_time.replace(second=0) + timedelta(minutes=1)
