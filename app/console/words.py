"""Figures and codes as a planner would say them."""

from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import Any

from app.console.labels import CHOICES
from app.engine.adaptation.alarms import TOLERANCE
from app.errors import counted, listing
from app.services.lists import currencies
from app.services.upkeep.monitors import Monitor
from app.tables.cells import label

RULES = {
    "no_features": "ordering from past demand alone",
    "mean_plus_z_sigma": "the usual rule of average plus safety stock",
    "moving_average_plus_z_sigma": "the usual rule of moving average plus safety stock",
}
POLICIES = {
    "fractile": "Fractile",
    "moving_average": "Periods of cover",
    "safety_stock": "Average plus safety stock",
    "expected_waste": "Tuned, with expected waste",
}
SUPPLY = {"purchase": "Order", "transfer": "Ship", "assembly": "Assemble", "picked": "Assemble"}
FLAGS = {"under_served": "Runs out too often", "over_served": "More stock than needed", "drifted": "Demand has changed"}
JOBS = {
    "train": "Training",
    "retrain": "Scheduled training",
    "recalibrate": "Scheduled calibration",
    "backtest": "Backtest",
    "append": "New rows",
    "plan": "Plan",
}
STATUSES = {
    "held": "Held",
    "short": "Runs out",
    "order": "Order",
    "waits": "Waits",
    "skipped": "Skipped",
    "ok": "Fine",
    "excess": "Excess",
    "dead": "Not selling",
}
EDITS = {
    "raised_and_needed": "Raised, and more was needed",
    "raised_and_left": "Raised, and the proposal would have lasted",
    "cut_and_lasted": "Cut, and stock lasted",
    "cut_and_ran_out": "Cut, and stock ran out",
}
GROUPINGS = {"supplier": "Supplier", "abc": "ABC class", "key": "Item"}
DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def amount(value: float) -> str:
    """
    >>> [amount(value) for value in (12345.6, 114.0, 7.25, 0.01234)]
    ['12,346', '114', '7.25', '0.0123']
    """
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def money(value: float | None, decimals: int = 0) -> str:
    """
    >>> money(12345.6), money(0.4), money(7.5, 2), money(None)
    ('12,346', '0.40', '7.50', '–')
    """
    if value is None:
        return "–"
    return f"{value:,.{2 if 0 < abs(value) < 1 else decimals}f}"


def totals(sums: currencies.Totals) -> str:
    return currencies.in_words(sums)


def units(quantity: float) -> str:
    """A quantity that was counted or will be ordered, so none of it is rounded away.

    >>> units(1200.0), units(112.25)
    ('1,200', '112.25')
    """
    return f"{quantity:,.12g}"


def day(when: date | str | int | None) -> str:
    """
    >>> day("2026-12-07"), day(53), day(None)
    ('7 Dec 2026', 'period 53', '–')
    """
    if when is None or isinstance(when, int):
        return "–" if when is None else f"period {when}"
    parsed, _, hour = str(when).partition("T")
    return f"{date.fromisoformat(parsed):%d %b %Y} {hour}".lstrip("0").strip()


def percent(share: float | None) -> str:
    """
    >>> percent(0.904), percent(0.9962)
    ('90%', '99.6%')
    """
    if share is None:
        return "–"
    return f"{share:.1%}" if 0.99 < share < 1 or 0 < share < 0.01 else f"{share:.0%}"


def signed(share: float | None) -> str:
    """
    >>> signed(0.034), signed(-0.002), signed(None)
    ('+3%', '0%', '–')
    """
    return "–" if share is None else f"{share:+.0%}".replace("-", "−") if round(share, 2) else "0%"


def month(when: str | int) -> str:
    return f"{date.fromisoformat(f'{when}-01'):%b %Y}" if isinstance(when, str) else day(when)


def moment(time: datetime) -> str:
    return f"{time.day} {time:%b %Y, %H:%M} UTC"


def age(time: str) -> str:
    minutes = max(int((datetime.now(UTC) - datetime.fromisoformat(time)).total_seconds() // 60), 0)
    for length, unit in ((1440, "day"), (60, "hour"), (1, "minute")):
        if minutes >= length:
            return f"{counted(minutes // length, unit)} old"
    return "just uploaded"


def item(key: dict[str, Any]) -> str:
    return " · ".join(map(label, key.values())) or "All sales"


def kind(specification: dict[str, Any]) -> str:
    if specification["outcomes"]:
        return "Several outcomes"
    return f"Items by {specification['series']['frequency']}" if specification["series"] else "Table"


def learned(specification: dict[str, Any]) -> str:
    """What a model forecasts, and from what."""
    series, columns = specification["series"], specification["outcomes"] or [specification["target"]]
    what = listing(columns, 5) if any(columns) else "the number of rows"
    if series:
        what += f" by {series['frequency']}" + (f" for each {listing(series['keys'])}" if series["keys"] else "")
    return f"{what} from dataset {specification['dataset']!r}"


def backtest_terms(terms: dict[str, Any], frequency: str) -> str:
    """
    >>> backtest_terms({"service_level": 0.9, "lead_time": 2, "dataset": "stock", "pack_size": None}, "week")
    "a service level of 90%, a lead time of 2 weeks, and the terms of stock list 'stock'"
    """
    phrases: dict[str, Callable[[Any], str]] = {
        "service_level": lambda level: f"a service level of {percent(level)}",
        "fill_rate": lambda level: f"a fill rate of {percent(level)}",
        "overall_fill_rate": lambda level: f"an overall fill rate of {percent(level)}",
        "costs": lambda _: "given costs",
        "lead_time": lambda time: (
            f"a lead time of {counted(time, frequency)}" if isinstance(time, int) else "random lead times"
        ),
        "lead_time_days": lambda time: (
            f"a lead time of {counted(time, 'day')}" if isinstance(time, int) else "random lead times"
        ),
        "review_period": lambda time: f"{counted(time, frequency)} between orders",
        "review_days": lambda time: f"{counted(time, 'day')} between orders",
        "dataset": lambda name: f"the terms of stock list {name!r}",
        "items": lambda _: "terms for each item",
    }
    *others, last = [say(terms[name]) for name, say in phrases.items() if terms.get(name) is not None] or [
        "the default terms"
    ]
    return f"{', '.join(others)}, and {last}" if others else last


def promise(monitor: Monitor) -> tuple[str, str]:
    """Whether service since training has been as promised: a badge's class, and its words."""
    if (overall := monitor["overall"]) is None:
        return "", "No new rows yet"
    flags = {flag for one in (overall, *monitor["segments"]) for flag in one["flags"]}
    if "under_served" in overall["flags"]:
        return "bad", FLAGS["under_served"]
    if monitor["retrain"]:
        return "warn", "Train again"
    if overall["realised"] < overall["promised"] - TOLERANCE:
        return "warn", "Below its promise so far"
    if overall["flags"]:
        return "warn", FLAGS[overall["flags"][0]]
    return ("warn", "Kept, but not everywhere") if "under_served" in flags else ("good", "Kept")


def how_read(read_as: dict[str, Any]) -> str:
    """
    >>> how_read({"format": "csv", "encoding": "utf-8", "delimiter": ";", "decimal": ","})
    'CSV, in utf-8, separated by semicolons, decimal commas'
    """
    phrases = {
        "format": str.upper,
        "encoding": "in {}".format,
        "delimiter": lambda mark: f"separated by {DELIMITERS.get(mark, mark)}",
        "decimal": {".": "decimal points", ",": "decimal commas"}.get,
        "date_order": lambda order: f"dates with the {DATE_ORDERS[order]}",
        "sheet": "sheet “{}”".format,
        "header_row": "names in row {}".format,
        "layout": lambda layout: f"a column for each {'item' if layout == 'items' else 'period'}",
        "fill_down": lambda names: f"{', '.join(names)} filled down",
        "keep": lambda rules: f"only rows with {' or '.join(rules)}",
        "erp": lambda system: f"turned from a stock ledger of {CHOICES['erp'][system]} into sales",
        "negate": lambda names: f"the sign of {', '.join(names)} changed",
    }
    return ", ".join(say(read_as[name]) for name, say in phrases.items() if name in read_as)  # type: ignore[operator]
