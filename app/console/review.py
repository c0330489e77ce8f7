"""The monthly page: how good the forecasts were, and what will be spent."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any
from urllib.parse import urlencode

import polars as pl
from fastapi import Request, Response

from app.api.forms import download
from app.api.parameters import TheContext
from app.console import charts
from app.console.rendering import Refusal, curl, filled, page
from app.console.routing import guarded
from app.errors import NotFound
from app.services.context import Context
from app.services.models import versions
from app.services.review.accuracy import AccuracyRequest, Review, as_rows, review
from app.services.review.purchases import Day, Purchases, Vendor, purchases
from app.storage import plans
from app.tables.writing import as_csv

router = guarded()

PATH = "/console/review"
MOST_GROUPS = 100
MOST_EDITS = 10
MOST_MONTHS = 8


@dataclass(frozen=True)
class Desk:
    root_path: str
    models: list[str]
    values: dict[str, str]

    @classmethod
    def of(cls, request: Request, context: Context) -> "Desk":
        """By default for the model that was last planned with."""
        models = sorted(name for name, asked in versions.in_use(context).items() if asked["series"])
        with context.database.read() as connection:
            planned = [one["model"] for one in plans.listed(connection, None, None, limit=1, offset=0)[0]]
        usual = next((name for name in (*planned, *models) if name in models), "")
        values = {"model": usual} | filled(request.query_params, "model", *AccuracyRequest.model_fields)
        if request.query_params.get("shown_model", values["model"]) != values["model"]:
            values = {"model": values["model"]}
        return cls(request.scope["root_path"], models, values)

    def link(self, to: str = "", **changes: Any) -> str:
        query = urlencode({name: value for name, value in (self.values | changes).items() if value})
        return f"{self.root_path}{PATH}{to}?{query}"

    def review(self, context: Context) -> Review:
        """By default by the first grouping that is offered."""
        asked = AccuracyRequest.model_validate(filled(self.values, *AccuracyRequest.model_fields))
        found = review(context, self.values["model"], asked)
        if asked.by is None:
            found = found.grouped(found.groupings[0])
        return found


@router.get(PATH)
def review_page(request: Request, context: TheContext) -> Response:
    desk = Desk.of(request, context)
    refusal, shown = Refusal(sent=desk.values), {}
    with refusal.catching("review", AccuracyRequest.model_fields, otherwise="model"):
        if desk.models:
            found = desk.review(context)
            reply, query = found.reply(), found.request.model_dump(exclude_defaults=True)
            shown = {
                "review": found,
                "accuracy": reply,
                "groups": sorted(reply["groups"], key=lambda one: -one["sales"])[:MOST_GROUPS],
                "outcomes": Counter(edit["outcome"] for edit in reply["edits"]),
                "edits": sorted(reply["edits"], key=lambda one: -abs(one["quantity"] - one["proposed"]))[:MOST_EDITS],
                "chart": charts.forecast_and_sales(reply["by_period"]),
                "curl": curl(request, f"models/{found.model}/accuracy?{urlencode(query)}"),
            }
    return page(request, "review", refusal, desk=desk, **shown)


@router.get(f"{PATH}/purchases")
def purchases_page(request: Request, context: TheContext) -> Response:
    desk = Desk.of(request, context)
    found = purchases(context, desk.values["model"])
    months = sorted({month for _, month in found.by_month})[-MOST_MONTHS:]
    by_vendor = defaultdict[Vendor, float](float)
    by_currency = defaultdict[str | None, defaultdict[Day, float]](lambda: defaultdict(float))
    for (vendor, month), spending in found.by_month.items():
        if month in months:
            by_vendor[vendor] += spending.approved + spending.planned
            by_currency[vendor.currency][month] += spending.approved + spending.planned
    vendors = sorted(by_vendor, key=lambda vendor: -by_vendor[vendor])
    return page(
        request, "review_purchases", desk=desk, purchases=found, months=months, vendors=vendors, totals=by_currency
    )


@router.get(f"{PATH}/download")
def download_table(request: Request, context: TheContext, table: str) -> Response:
    desk = Desk.of(request, context)
    name = f"{desk.values['model']}-{table}"
    if table == "purchases":
        return download(as_csv(_purchase_rows(purchases(context, desk.values["model"])), ["month", "supplier"]), name)
    if table not in TABLES:
        raise NotFound("not_found", "There is no such table.")
    return download(as_csv(as_rows(TABLES[table](desk.review(context)))), name)


def _forecast_rows(found: Review) -> Iterable[Mapping[str, Any]]:
    table = found.chosen.with_columns(pl.col("mean", "lower", "upper", "unadjusted").cast(pl.Float64).round(4))
    periods = {period: found.sales.clock.label(period) for period in table["period"].unique()}
    for row in table.drop("value").iter_rows(named=True):
        yield {"key": found.sales.keys[row.pop("number")], **row, "period": periods[row["period"]]}


def _purchase_rows(found: Purchases) -> Iterable[Mapping[str, Any]]:
    for (vendor, month), spending in sorted(
        found.by_month.items(), key=lambda pair: (pair[0][1], pair[0][0].name or "")
    ):
        figures = {name: round(value, 2) for name, value in asdict(spending).items()}
        own = {"month": month, "supplier": vendor.name, "currency": vendor.currency}
        yield own | figures | {"is_complete": found.is_complete(vendor, month)}


TABLES: dict[str, Callable[[Review], Iterable[Mapping[str, Any]]]] = {
    "periods": lambda found: found.reply()["by_period"],
    "groups": lambda found: found.reply()["groups"],
    "items": Review.by_item,
    "edits": lambda found: found.edits,
    "forecasts": _forecast_rows,
}
