"""Replies of the services as data for `static/console.js` to draw. A mark's `role` decides its look."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from app.console import words
from app.services.planning.worklist.service_curve import ServiceCurve

Chart = dict[str, Any]

FAN_LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]


def mark(role: str, label: str, points: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    return {"role": role, "label": label, "data": [{"x": x, "y": y} for x, y in points]}


def band(label: str, xs: Sequence[Any], lows: Iterable[float], highs: Iterable[float], role: str) -> list[Any]:
    return [mark("edge", "", zip(xs, lows, strict=True)), mark(role, label, zip(xs, highs, strict=True))]


def chart(x: str, y: str, *marks: dict[str, Any], **options: Any) -> Chart:
    return {"x": x, "y": y, "marks": marks, **options}


def promises(levels: list[Any]) -> Chart:
    asked = [one["service_level"] for one in levels]
    return chart(
        "Promised",
        "Demand met",
        mark("guide", "The promise", zip(asked, asked, strict=True)),
        mark("dots", "What happened", ((one["service_level"], one["coverage"]) for one in levels)),
        percent="xy",
    )


def service_over_time(periods: list[Any], adapts: bool) -> Chart:
    lines = {"promised": ("guide", "The promise"), "realised": ("main", "What happened")}
    lines |= {"fixed_realised": ("other", "Without adapting")} if adapts else {}
    marks = (mark(*look, ((str(one["period"]), one[name]) for one in periods)) for name, look in lines.items())
    return chart("", "Demand met", *marks, percent="y", named=True)


def importance(shares: list[Any]) -> Chart:
    bars = mark("bars", "Share", ((one["share"], one["feature"]) for one in shares))
    return chart("Share of the model's skill", "", bars, percent="x", across=True)


def policies(outcomes: dict[str, Any]) -> Chart:
    marks = (
        mark(role, words.POLICIES[name], [(one["stock"], one["fill_rate"])])
        for (name, one), role in zip(outcomes.items(), ("dots", "squares", "triangles", "diamonds"), strict=False)
    )
    return chart("Average stock", "Demand served", *marks, percent="y", roomy=True)


def fan(past: Sequence[tuple[Any, float | None]], ahead: list[Any]) -> Chart:
    """`ahead` has the quantiles at `FAN_LEVELS`."""
    sales = mark("past", "Sales", ((str(period), sold) for period, sold in past))
    if not ahead:
        return chart("", "Units", sales, named=True, from_zero=True)
    periods = [str(one["period"]) for one in ahead]
    lowest, low, median, high, highest = zip(*(one["quantiles"] for one in ahead), strict=True)
    return chart(
        "",
        "Units",
        sales,
        mark("main", "Forecast", zip(periods, median, strict=True)),
        *band("Half the time", periods, low, high, "inner"),
        *band("8 times in 10", periods, lowest, highest, "outer"),
        named=True,
        from_zero=True,
    )


def projected_stock(on_hand: float, periods: list[Any]) -> Chart:
    names = ["Now", *(str(one["period"]) for one in periods)]
    low, median, high = ([on_hand, *(one["stock"][end] for one in periods)] for end in ("lower", "median", "upper"))
    return chart(
        "",
        "Units",
        mark("main", "Stock", zip(names, median, strict=True)),
        *band("9 times in 10", names, low, high, "outer"),
        mark("arrivals", "Arrives", ((str(one["period"]), one["receipts"]) for one in periods if one["receipts"])),
        named=True,
        from_zero=True,
    )


def stock_by_service(curve: ServiceCurve, each: str) -> Chart:
    return chart(
        "Target",
        "Stock value",
        mark("chosen", "This plan", [curve.planned]),
        mark("main", f"Each item's {each}", curve.values.items()),
        mark("other", f"Overall fill rate, by {curve.weight}", curve.overall.items()),
        percent="x",
    )


def distribution(candidates: list[Any], stock: float, name: str, interval: Any | None) -> Chart:
    """Each bar is the chance of demand above one quantity, and up to the next."""
    first, step = candidates[0]["quantity"], candidates[1]["quantity"] - candidates[0]["quantity"]
    back = (step - 1) / 2 if step % 1 == 0 else step / 2
    above = pairwise([1, *(one["stockout_probability"] for one in candidates)])
    bars = [(one["quantity"] - back, more - less) for one, (more, less) in zip(candidates, above, strict=True)]
    bars = bars[1:] if first else [(0, bars[0][1]), *bars[1:]]
    top = 1.1 * max(share for _, share in bars)
    ends = [] if interval is None else [interval["lower"], interval["upper"]]
    return chart(
        "Demand",
        "Chance",
        mark("choice", name, [(stock, 0), (stock, top)]),
        *(band("Where the best stock lies", ends, [0, 0], [top, top], "doubt") if ends else []),
        mark("bars", "Demand", bars),
        percent="y",
    )


def along(x: str, y: str, points: Iterable[tuple[float, float]], chosen: tuple[float, float], **options: Any) -> Chart:
    return chart(x, y, mark("chosen", "This answer", [chosen]), mark("main", y, points), **options)


def profit(priced: Any) -> Chart:
    curve = [(point["price"], point["expected_profit"]) for point in priced["curve"]]
    drawn = along("Price", "Expected profit", curve, (priced["price"], priced["expected_profit"]))
    profits, ends = [profit for _, profit in curve], list(priced["confidence_intervals"]["price"].values())
    likely = band("Where the best price lies", ends, [min(profits)] * 2, [max(profits)] * 2, "doubt")
    return drawn | {"marks": [*drawn["marks"], *likely]}


def forecast_and_sales(periods: list[Any]) -> Chart:
    """The forecasts of training's test have a line of their own."""

    def line(name: str, source: str | None = None) -> Iterable[tuple[str, float | None]]:
        return ((str(one["period"]), one[name] if source in (None, one["source"]) else None) for one in periods)

    looks = {
        "served": ("main", "Forecast, as served"),
        "calibration": ("tested", "Forecast, in training's test (dashed)"),
    }
    sources = {one["source"] for one in periods}
    forecasts = (mark(*look, line("forecast", source)) for source, look in looks.items() if source in sources)
    return chart(
        "", "Units", mark("other", "Sales", line("sales")), *forecasts, named=True, from_zero=True, dotted=True
    )
