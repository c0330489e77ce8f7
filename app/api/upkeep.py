"""Routes that keep a model good while nobody watches."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Query, Request
from pydantic import Field

from app import demo
from app.api.bodies import JsonRoute
from app.api.forms import OR_CSV, accepts_csv, download
from app.api.parameters import SeriesName, TheContext, example
from app.services.review.accuracy import Accuracy, AccuracyRequest, as_rows, review
from app.services.upkeep import monitors, schedules
from app.storage.schedules import Schedule
from app.tables.writing import as_csv

router = APIRouter(prefix="/v1/models/{name}", tags=["Upkeep"], route_class=JsonRoute)


@router.get("/monitor")
def monitor(
    context: TheContext, name: SeriesName, request: Annotated[monitors.MonitorRequest, Query()]
) -> monitors.Monitor:
    """Promised against realised service and loss, by segment and period, on the rows that came after training.

    A segment is flagged only beyond sampling noise. `retrain` and `advice` say what to do.
    """
    return monitors.monitor(context, name, request)


class AccuracyQuery(AccuracyRequest):
    format: Literal["json", "csv"] = Field("json", description="`csv` has a row for each group, or else each period.")


@router.get("/accuracy", response_model=Accuracy, responses=OR_CSV)
def accuracy(context: TheContext, name: SeriesName, asked: Annotated[AccuracyQuery, Query()], http: Request) -> Any:
    """The error, bias and coverage of a series model's past forecasts, beside last period's and last year's sales.

    Each was made without the sales that it is scored on. It also tells whether adjustments and buyers' edits helped.
    """
    reply = review(context, name, asked).reply()
    if asked.format == "csv" or accepts_csv(http):
        rows: Any = reply["groups"] if asked.by else reply["by_period"]
        return download(as_csv(as_rows(rows)), f"{name}-accuracy")
    return reply


@router.put("/schedule")
def set_schedule(
    context: TheContext,
    name: SeriesName,
    request: Annotated[schedules.ScheduleRequest, Body(openapi_examples=example(demo.SCHEDULE))],
) -> Schedule:
    """Retrains or recalibrates at set times. A new version goes live only if it is no worse on the latest rows."""
    return schedules.put(context, name, request)


@router.get("/schedule")
def get_schedule(context: TheContext, name: SeriesName) -> Schedule:
    """When the model is next renewed, and the job of the last time."""
    return schedules.get(context, name)


@router.delete("/schedule", status_code=204)
def delete_schedule(context: TheContext, name: SeriesName) -> None:
    """Stops the schedule. A job that it has already started goes on."""
    schedules.delete(context, name)
