"""What a training would find in a series' history, without the training."""

from typing_extensions import TypedDict

from app.errors import Invalid, Notice
from app.services.context import Context
from app.services.data.check.findings import Occasion
from app.services.models import training
from app.services.models.specification import Specification


class HistoryCheck(TypedDict):
    """`refusal` is the error that a training would end with. The check stops there, so the rest is then empty."""

    refusal: Notice | None
    warnings: list[Notice]
    items: int | None
    first_period: str | int | None


def check(context: Context, name: str, asked: Specification | None) -> HistoryCheck:
    found = findings(context, name, asked)
    if not isinstance(found, Invalid):
        return found
    return HistoryCheck(refusal=found.as_notice(), warnings=[], items=None, first_period=None)


def findings(context: Context, name: str, asked: Specification | None) -> HistoryCheck | Invalid:
    """Or else the error that a training would end with."""
    with context.database.read() as connection:
        specification = training.checked(connection, name, asked)
    if specification.series is None:
        raise Invalid(
            "not_a_series_model", "Only the history of a series can be checked. Give `series`.", field="series"
        )
    _, table = training.load(context, specification)
    try:
        history = training.series_of(context, table, specification, Occasion(name, context.settings, trains=True))
    except Invalid as problem:
        return problem
    panel = history.panel
    first_period = panel.clock.label(panel.first + panel.periods)
    return HistoryCheck(refusal=None, warnings=history.warnings, items=panel.items, first_period=first_period)
