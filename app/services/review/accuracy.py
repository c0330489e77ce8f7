"""How good a series model's forecasts have been, on sales that they were made without."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import polars as pl
from pydantic import Field
from typing_extensions import TypedDict

from app.engine.inventory.abc_analysis import abc_classes
from app.engine.options import Options
from app.errors import Invalid, Notice, counted, listing, suggestion
from app.services.context import Context
from app.services.review import scoring
from app.services.review.edits import JudgedEdit, judged_edits
from app.services.review.sales import Sales, purchase_terms, sales_of
from app.services.review.scoring import AccuracyFigures, Source, figures_by, share
from app.services.turns import LONG
from app.services.upkeep.past_forecasts import MOST_STEPS
from app.storage import forecasts, models
from app.tables.cells import matching
from app.tables.types import as_text
from app.tables.writing import flattened

SUPPLIER, ABC, KEY = "supplier", "abc", "key"
NAIVE = ("last_period", "last_year")
COSTLIEST = 20
MOST_GROUPS_TO_OFFER = 300


class AccuracyRequest(Options):
    by: str | None = Field(
        None, description="A column of the history, or `supplier`, `abc` for ABC classes, or `key` for each item."
    )
    only: str | None = Field(None, description="With `by`: score only the group of this value.")
    ahead: int = Field(1, ge=1, le=MOST_STEPS, description="Score the forecasts made at least so many periods before.")
    periods: int = Field(13, ge=1, le=forecasts.MOST_ORIGINS, description="How many of the latest periods to score.")
    source: Source | None = Field(None, description="By default `served` forecasts, and else those of `calibration`.")


class PeriodAccuracy(AccuracyFigures):
    """A forecast was `served` before the period's sales were stored, or is from a `calibration` origin of training."""

    period: str | int
    ahead: int
    version: int
    source: Source


class GroupAccuracy(AccuracyFigures):
    value: str | None


class ItemAccuracy(AccuracyFigures):
    """`error_value` is the absolute error at the `unit_cost` of the model's latest plan."""

    key: dict[str, Any]
    name: str
    description: str | None
    error_value: float | None
    currency: str | None


class AdjustmentAccuracy(TypedDict):
    """Of the served forecasts that kept adjustments changed. `helped` counts those that they brought nearer."""

    forecasts: int
    helped: int
    wape: float | None
    unadjusted_wape: float | None


class Accuracy(TypedDict):
    """`overall` is null if nothing can be scored. `sold_out` counts the forecasts that were left out for that.

    `edits_waiting` counts the edited orders whose sales have yet to come.
    """

    model: str
    frequency: str
    items: int
    sold_out: int
    overall: AccuracyFigures | None
    by_period: list[PeriodAccuracy]
    groups: list[GroupAccuracy]
    costliest: list[ItemAccuracy]
    adjustments: AdjustmentAccuracy | None
    edits: list[JudgedEdit]
    edits_waiting: int
    warnings: list[Notice]


def as_rows(figures: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """For CSV, with the same columns whether or not a row has naive forecasts."""
    none = dict.fromkeys(scoring.NaiveFigures.__annotations__)
    return [dict(flattened({**row, **{name: row[name] or none for name in NAIVE if name in row}})) for row in figures]


@dataclass(frozen=True)
class Review:
    model: str
    request: AccuracyRequest
    sales: Sales
    terms: pl.DataFrame
    all_scored: pl.DataFrame
    edits: list[JudgedEdit]
    edits_waiting: int

    @cached_property
    def groupings(self) -> list[str]:
        """Those that are worth offering."""
        described, keys = self.sales.described, self.sales.key_columns
        labels = [one for one in described if one.dtype == pl.String or one.name in keys]
        own = [one.name for one in labels if 1 < one.n_unique() <= min(MOST_GROUPS_TO_OFFER, len(one) - 1)]
        has_suppliers = self.terms[SUPPLIER].count() and not matching(SUPPLIER, own)
        return [*own, *[SUPPLIER] * bool(has_suppliers), ABC]

    def grouped(self, by: str) -> "Review":
        return replace(self, request=self.request.model_copy(update={"by": by}))

    @cached_property
    def names(self) -> pl.Series:
        return self.sales.names.str.replace_all("\x1f", " · ")

    @cached_property
    def groups(self) -> pl.Series | None:
        """Each item's."""
        by, described = self.request.by, self.sales.described
        if by is None:
            if self.request.only is not None:
                raise Invalid("invalid_request", "`only` picks a group of `by`. Give both.", field="by")
            return None
        if by == KEY:
            return self.names
        if column := matching(by, described.columns):
            return as_text(described[column])
        if by == SUPPLIER:
            return self.terms[SUPPLIER]
        if by == ABC:
            return self._abc_classes()
        detail = f"The history has no column {by!r}. {suggestion(by, [*described.columns, SUPPLIER, ABC, KEY])}"
        raise Invalid("unknown_column", detail, field="by")

    @cached_property
    def chosen(self) -> pl.DataFrame:
        """With the periods that were sold out."""
        if self.groups is None:
            return self.all_scored
        table = self.all_scored.with_columns(value=self.groups.gather(self.all_scored["number"]))
        return table if self.request.only is None else table.filter(value=self.request.only)

    @cached_property
    def scored(self) -> pl.DataFrame:
        return self.chosen.filter(~pl.col("sold_out"))

    def by_item(self, most: int | None = None) -> list[ItemAccuracy]:
        """From the costliest error on. Items with no cost follow, by their error in units."""
        sums = scoring.sums_by(self.scored, "number")
        sums = sums.hstack(self.terms[sums["number"]]).with_columns(cost=pl.col("absolute_error") * pl.col("unit_cost"))
        ranked = sums.sort(pl.col("cost") * pl.col("rate"), "absolute_error", descending=True, nulls_last=True)
        return [
            ItemAccuracy(
                key=self.sales.keys[row["number"]],
                name=self.names[row["number"]],
                description=row["description"],
                error_value=None if row["cost"] is None else round(row["cost"], 2),
                currency=row["currency"],
                **scoring.figures_of(row),
            )
            for row in ranked.slice(0, most).iter_rows(named=True)
        ]

    def reply(self) -> Accuracy:
        table, clock = self.scored, self.sales.clock
        by_period = [
            {**own, "period": clock.label(own["period"]), **figures}
            for own, figures in figures_by(table, "period", "ahead", "version", "source")
        ]
        groups = [] if self.groups is None else [own | figures for own, figures in figures_by(table, "value")]
        return Accuracy(
            model=self.model,
            frequency=clock.frequency,
            items=table["number"].n_unique(),
            sold_out=len(self.chosen) - len(table),
            overall=next((figures for _, figures in figures_by(table)), None),
            by_period=cast(list[PeriodAccuracy], by_period),
            groups=cast(list[GroupAccuracy], groups),
            costliest=self.by_item(COSTLIEST),
            adjustments=self._adjustments(),
            edits=self.edits,
            edits_waiting=self.edits_waiting,
            warnings=self._warnings(),
        )

    def _abc_classes(self) -> pl.Series:
        """By the sales of the scored periods: at cost if every item that sold has one, and otherwise in units."""
        sold = np.nansum(self.sales.sold[:, -self.request.periods :], axis=1)
        worth = sold * (self.terms["unit_cost"] * self.terms["rate"]).to_numpy()
        classes = abc_classes(sold if np.isnan(worth[sold > 0]).any() else np.nan_to_num(worth))
        return pl.Series(np.select(list(classes.values()), list(classes), ""))

    def _adjustments(self) -> AdjustmentAccuracy | None:
        table = self.scored.drop_nulls("unadjusted")
        if table.is_empty():
            return None
        sold = float(table["sales"].sum())
        error, without = ((table[name] - table["sales"]).abs() for name in ("mean", "unadjusted"))
        return AdjustmentAccuracy(
            forecasts=len(table),
            helped=int((error < without).sum()),
            wape=share(float(error.sum()), sold),
            unadjusted_wape=share(float(without.sum()), sold),
        )

    def _warnings(self) -> list[Notice]:
        notices, frequency = [], self.sales.clock.frequency
        if self.scored.is_empty():
            detail = (
                "No forecast that far ahead can be scored for these items yet. Forecasts are kept when a model is "
                "trained, and whenever newer sales are stored."
            )
            notices.append(Notice(code="nothing_scored", detail=detail))
        tested = self.all_scored.filter(source="calibration")
        if periods := self.scored.filter(source="calibration")["period"].n_unique():
            items, count = tested["number"].n_unique(), len(self.sales.keys)
            detail = (
                f"The figures of {counted(periods, frequency)} are from training's own test, and were never served. "
                f"They were forecast from earlier sales{f', for {items:,} of the {count:,} items' * (items < count)}."
            )
            notices.append(Notice(code="calibration_origins", detail=detail))
        if self.sales.features and not self.scored.is_empty():
            detail = (
                f"Each forecast is for the {listing(self.sales.features)} that the dataset had for its period, or else "
                "that came with its sales. A forecast at other values may have been further off."
            )
            notices.append(Notice(code="features_as_stored", detail=detail))
        if self.request.by == SUPPLIER and self.groups is not None and not self.groups.count():
            detail = "No item's supplier is known. They are taken from the model's latest plan, so make one."
            notices.append(Notice(code="no_supplier", detail=detail))
        return notices


def review(context: Context, name: str, request: AccuracyRequest) -> Review:
    with context.turns.take(LONG), context.database.read() as connection:
        serving = models.serving(connection, name, None)
        sales = sales_of(context, connection, serving)
        asked = request.ahead, request.periods, request.source
        table = context.reviews.get(
            ("scored", name, *asked), lambda: scoring.scored(connection, name, sales, *asked), serving.identity
        )
        terms = purchase_terms(context, connection, serving, sales)
        return Review(name, request, sales, terms, table, *judged_edits(connection, name, sales, request.periods))
