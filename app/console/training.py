"""Training from the form, once its findings are answered and any model that it replaces has been named."""

from fastapi import Request, Response
from starlette.datastructures import FormData

from app.api.parameters import Name, TheContext, TheQueue
from app.console import findings, questions, training_form, words
from app.console.datasets import Named, dataset_page
from app.console.posting import Done, Posted
from app.console.questions import Finding, Question
from app.console.rendering import Refusal
from app.console.routing import guarded
from app.errors import Invalid
from app.services.context import Context
from app.services.data import datasets
from app.services.models import history_checks, versions
from app.services.models.specification import Specification
from app.storage.idempotency_keys import Retry

router = guarded()


@router.post("/console/datasets/{name}/train")
def train(request: Request, context: TheContext, queue: TheQueue, name: Name, form: Posted) -> Response:
    back = f"/console/datasets/{name}"
    with (refusal := Refusal(sent=form)).catching("train", training_form.FIELDS):
        model = Named.model_validate({"name": form.get("name")}).name
        specification = training_form.specification_of(name, form)
        if specification.series is not None and (found := _findings(context, model, specification, form)):
            return Question("Check the history first", "Train", back, findings=found).asked(request, form)
        if (before := versions.in_use(context).get(model)) is not None:
            statements = [
                f"It now forecasts {words.learned(before)}.",
                f"A new version will take its place, and forecast {words.learned(specification.model_dump())}.",
                "All orders and plans will then come from that one. You can roll back on the model's page.",
            ]
            question = Question(f"Replace model {model}?", "Train and replace", back, statements)
            if not question.is_answered(form):
                return question.asked(request, form)
        return Done(f"/console/jobs/{queue.train(model, specification, Retry())['id']}")
    if refusal.field == "features" and form.get("kind") == "series":
        refusal.field = "planned"
    return dataset_page(request, context, name, refusal)


def _findings(context: Context, model: str, specification: Specification, form: FormData) -> list[Finding]:
    """Those that have no answer yet."""
    assert specification.series is not None
    check = history_checks.findings(context, model, specification)
    if isinstance(check, Invalid) and check.finding is None:
        raise check
    answered = {*questions.chosen(form), *specification.series.accept}
    if isinstance(check, Invalid):
        notices = list(filter(None, [check.finding]))
    else:
        notices = [notice for notice in check["warnings"] if "mend" in notice and notice["code"] not in answered]
    if not notices:
        return []
    source, is_one_file = datasets.as_uploaded(context, specification.dataset)
    series = specification.series.model_dump()
    return [findings.of_training(notice, source, is_one_file=is_one_file, series=series) for notice in notices]
