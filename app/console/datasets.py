"""Uploading a file, seeing how it was read, adding to it and deleting it."""

import re
from pathlib import PurePath
from typing import Any, TypeVar
from urllib.parse import parse_qsl, urlencode

from fastapi import Request, Response
from pydantic import BaseModel
from starlette.datastructures import FormData, UploadFile

from app.api.bodies import File
from app.api.parameters import Name, TheContext
from app.console import findings, questions, training_form, words
from app.console.labels import READING
from app.console.posting import Done, Posted
from app.console.questions import SHOWN_ROWS, Finding, Question, Rows
from app.console.rendering import Refusal, filled, page
from app.console.routing import guarded
from app.console.start import start_page
from app.errors import Conflict, Invalid, Mend, Notice, counted, listing
from app.services.context import Context
from app.services.data import datasets
from app.services.data.check.repeats import MATCHED_SHARE
from app.services.models import versions
from app.services.models.specification import ValidName
from app.services.paging import Paging
from app.services.planning.plans.mornings import planned_from
from app.storage.datasets import Dataset
from app.storage.idempotency_keys import Retry
from app.tables.options import Reading

router = guarded()

AnyReading = TypeVar("AnyReading", bound=Reading)

SEVERAL = ("fill_down", "keep", "negate", "text", "dates", "missing")


class Named(BaseModel):
    name: ValidName


@router.post("/console/datasets")
def upload(request: Request, context: TheContext, form: Posted) -> Response:
    with (refusal := Refusal(sent=form)).catching("upload", ("name", *READING), otherwise="file"):
        sent, options = _file(form), _reading(form, Reading)
        from_file = re.sub(r"[^A-Za-z0-9_-]+", "-", PurePath(sent.filename or "").name.partition(".")[0]).strip("-_")
        name = Named.model_validate({"name": form.get("name") or from_file[:100] or "sales"}).name
        file, gone = File(context, sent.file), ""
        if datasets.exists(context, name):
            before, new = (
                datasets.get(context, name),
                file.use(lambda one: datasets.read_new(context, name, one, options)),
            )
            effect = f"{_described(before)} will be replaced by the file's {counted(len(new.table), 'row')}."
            question = _before_a_change(context, before, f"Replace {name}?", "Replace", effect)
            if not question.is_answered(form):
                return question.asked(request, form)
            gone = f", in place of the {before['rows']:,} that it had"
        stored = file.use(lambda content: datasets.put(context, name, content, options))
        of_models = [notice for notice in stored["warnings"] if notice["code"] in datasets.OF_AN_UPLOAD]
        return Done(f"/console/datasets/{name}", f"Stored {counted(stored['rows'], 'row')}{gone}.", of_models)
    return start_page(request, context, refusal)


@router.get("/console/datasets/{name}")
def dataset(request: Request, context: TheContext, name: Name) -> Response:
    return dataset_page(request, context, name)


@router.post("/console/datasets/{name}/rows")
def append(request: Request, context: TheContext, name: Name, form: Posted) -> Response:
    with (refusal := Refusal(sent=form)).catching("append", (*READING, "replace"), otherwise="file"):
        file, options = File(context, _file(form).file), _appending(form)
        if options.replace:
            new = file.use(lambda content: datasets.read_new(context, name, content, options)).table
            if len(gone := datasets.replaced_by(context, name, new, options.replace)):
                effect = f"This will remove {counted(len(gone), 'stored row')}, and add the file's {len(new):,}."
                rows = Rows(gone.head(SHOWN_ROWS), len(gone))
                question = _before_a_change(
                    context, datasets.get(context, name), "Replace rows?", "Replace", effect, rows
                )
                if not question.is_answered(form):
                    return question.asked(request, form)
        elif not options.accept and (second := _second_totals(context, name, file, options)):
            return _about_new_rows(name, second).asked(request, form)
        try:
            result: Any = file.use(lambda content: datasets.append(context, name, content, options, Retry()))["result"]
        except Conflict as problem:
            if problem.finding is None:
                raise
            finding = findings.of_append(
                problem.finding, file.use(lambda content: datasets.read_new(context, name, content, options))
            )
            return _about_new_rows(name, finding).asked(request, form)
        removed = f", and removed {result['replaced']:,}" if result["replaced"] else ""
        said = f"Added {counted(result['added'], 'row')}{removed}. It now has {result['rows']:,}."
        notices = [*result["warnings"], *(notice for model in result["models"] for notice in model["warnings"])]
        return Done(f"/console/datasets/{name}", said, notices)
    return dataset_page(request, context, name, refusal)


def _about_new_rows(name: str, finding: Finding) -> Question:
    return Question("Check the new rows", "Go on", f"/console/datasets/{name}", findings=[finding])


def _second_totals(context: Context, name: str, file: File, options: datasets.Appending) -> Finding | None:
    """Other figures for items and times that have one already. The API adds them, but they may be a correction."""
    asked = next((one for one in _learners(context, name).values() if one["series"] and one["target"]), None)
    if asked is None:
        return None
    new = file.use(lambda content: datasets.read_new(context, name, content, options))
    series, target = asked["series"], asked["target"]
    place = [*filter(None, [series.get("year")]), asked["time"], *series["keys"]]
    stored = datasets.replaced_by(context, name, new.table, place).drop_nulls(target)
    is_one_for_one = MATCHED_SHARE * len(new.table) <= len(stored) <= len(new.table)
    # The check of an append finds rows that are the same.
    if not is_one_for_one or stored[target].sort().equals(new.table[target].sort()):
        return None
    rows = counted(len(stored), "row")
    detail = f"For {rows}, the dataset has another figure of the same item and time. Both would count."
    mend = Mend(method="POST", path="?" + urlencode([("replace", column) for column in place]))
    return findings.of_append(Notice(code="repeated_rows", detail=detail, mend=mend), new)


@router.post("/console/datasets/{name}/delete")
def delete(request: Request, context: TheContext, name: Name, form: Posted) -> Response:
    with (refusal := Refusal()).catching("delete", ()):
        stored = datasets.get(context, name)
        datasets.refuse_if_needed(context, name)
        effect = f"{_described(stored)} will be deleted."
        if not (question := _before_a_change(context, stored, f"Delete {name}?", "Delete", effect)).is_answered(form):
            return question.asked(request, form)
        datasets.delete(context, name)
        return Done("/", f"Deleted dataset {name!r} and its {counted(stored['rows'], 'row')}.")
    return dataset_page(request, context, name, refusal)


def dataset_page(request: Request, context: Context, name: str, refusal: Refusal | None = None) -> Response:
    stored, learners = datasets.get(context, name), _learners(context, name)
    return page(
        request,
        "dataset",
        refusal,
        dataset=stored,
        rows=datasets.rows(context, name, Paging(limit=6, offset=0))["items"],
        learners=learners,
        training=training_form.proposed(context, name, learners, request.query_params.get("model")),
    )


def _learners(context: Context, name: str) -> dict[str, dict[str, Any]]:
    return {model: asked for model, asked in versions.in_use(context).items() if asked["dataset"] == name}


def _described(dataset: Dataset) -> str:
    rows, updated = counted(dataset["rows"], "row"), words.moment(dataset["updated_at"])
    return f"Dataset {dataset['name']!r}, with {rows} as of {updated},"


def _before_a_change(
    context: Context, dataset: Dataset, title: str, button: str, effect: str, rows: Rows | None = None
) -> Question:
    name, in_use = dataset["name"], versions.in_use(context)
    series = {model: asked for model, asked in in_use.items() if asked["series"]}
    readers = {
        "These models answer from it": [
            one for one, asked in series.items() if name in (asked["dataset"], asked["series"].get("adjustments"))
        ],
        "These models learned from it, and need it to be trained again": [
            one for one in _learners(context, name) if one not in series
        ],
        "The plans of these models read it": planned_from(context, name, series),
    }
    uses = [f"{use}: {listing(names)}." for use, names in readers.items() if names] or ["No model reads it."]
    return Question(title, button, f"/console/datasets/{name}", [effect, *uses], rows, about=dataset["revision"])


def _file(form: FormData) -> UploadFile:
    if not isinstance(file := form.get("file"), UploadFile) or not file.filename:
        raise Invalid("file_needed", "Choose a file.", field="file")
    return file


def _reading(form: FormData, kind: type[AnyReading], **more: list[Any]) -> AnyReading:
    lists = {name: [one.strip() for one in text.split(",")] for name, text in filled(form, *SEVERAL).items()}
    return kind.model_validate(filled(form, *READING) | lists | more)


def _appending(form: FormData) -> datasets.Appending:
    lists: dict[str, list[Any]] = {"replace": [one for one in form.getlist("replace") if one], "accept": []}
    for query in questions.chosen(form).values():
        for name, value in parse_qsl(query):
            lists.setdefault(name, []).append(value)
    return _reading(form, datasets.Appending, **lists)
