"""Uploading a file, seeing how it was read, and training on it."""

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, TypeVar

from fastapi import Request, Response
from pydantic import BaseModel
from starlette.datastructures import FormData, UploadFile

from app.api.bodies import File
from app.api.parameters import Name, TheContext, TheQueue
from app.console.rendering import Posted, Refusal, filled, go_to, guarded, page
from app.console.start import start_page
from app.errors import Invalid, Notice
from app.services import jobs
from app.services.context import Context
from app.services.data import datasets
from app.services.models import history_checks
from app.services.models.guessing import guess_specification
from app.services.models.specification import Specification, ValidName
from app.services.paging import Paging
from app.storage.datasets import Dataset
from app.storage.idempotency_keys import Retry
from app.tables.options import Reading

router = guarded()

AnyReading = TypeVar("AnyReading", bound=Reading)

SINGLE = ("encoding", "delimiter", "decimal", "date_order", "sheet", "header_row", "layout")
SEVERAL = ("fill_down", "keep", "negate", "text", "missing")
APPENDING = ("replace", "accept")
TRAINING = ("name", "target", "time", "price", "features", "planned", "keys", "frequency", "horizon", "in_stock")


class Named(BaseModel):
    name: ValidName


@router.post("/console/datasets")
def upload(request: Request, context: TheContext, form: Posted) -> Response:
    with (refusal := Refusal(sent=form)).catching("upload", ("name", *SINGLE, *SEVERAL), otherwise="file"):
        file, options = _file(form), _reading(form, Reading)
        from_file = re.sub(r"[^A-Za-z0-9_-]+", "-", PurePath(file.filename or "").name.partition(".")[0]).strip("-_")
        name = Named.model_validate({"name": form.get("name") or from_file[:100] or "sales"}).name
        if not form.get("name") and datasets.exists(context, name):
            raise Invalid(
                "name_taken", f"There is a dataset {name!r}. Type that name to replace it, or another.", field="name"
            )
        stored = File(context, file.file).use(lambda content: datasets.put(context, name, content, options))
        # What the upload did to models is told once, and is not kept with the dataset.
        if stored["warnings"] != datasets.get(context, name)["warnings"]:
            return _page(request, context, name, dataset=stored)
        return go_to(f"/console/datasets/{name}")
    return start_page(request, context, refusal)


@router.get("/console/datasets/{name}")
def dataset(request: Request, context: TheContext, name: Name) -> Response:
    return _page(request, context, name)


@router.post("/console/datasets/{name}/rows")
def append(request: Request, context: TheContext, name: Name, form: Posted) -> Response:
    with (refusal := Refusal(sent=form)).catching("append", (*SINGLE, *SEVERAL, *APPENDING), otherwise="file"):
        file, options = File(context, _file(form).file), _reading(form, datasets.Appending)
        job = file.use(lambda content: datasets.append(context, name, content, options, Retry()))
        return go_to(f"/console/datasets/{name}?appended={job['id']}")
    return _page(request, context, name, refusal)


@router.post("/console/datasets/{name}/train")
def train(request: Request, context: TheContext, queue: TheQueue, name: Name, form: Posted) -> Response:
    with (refusal := Refusal(sent=form)).catching("train", TRAINING):
        model = Named.model_validate({"name": form.get("name")}).name
        specification = Specification.model_validate({"dataset": name, **_specification(form)})
        if specification.series is not None and (findings := _findings(context, model, specification, form)):
            return _page(request, context, name, Refusal(sent=form, form="train"), findings=findings)
        job = queue.train(model, specification, Retry())
        return go_to(f"/console/jobs/{job['id']}")
    return _page(request, context, name, refusal)


def _findings(context: Context, model: str, specification: Specification, form: FormData) -> list[Notice]:
    """Those that the user has to see before training. Any other refusal is the training's to tell."""
    check = history_checks.check(context, model, specification)
    if check["refusal"] is not None:
        return [check["refusal"]] if "mend" in check["refusal"] else []
    findings = [notice for notice in check["warnings"] if "mend" in notice]
    return [] if {notice["code"] for notice in findings} <= set(form.getlist("seen")) else findings


def _page(
    request: Request,
    context: Context,
    name: str,
    refusal: Refusal | None = None,
    dataset: Dataset | None = None,
    findings: Sequence[Notice] = (),
) -> Response:
    job = jobs.get(context, appended) if (appended := request.query_params.get("appended")) else None
    return page(
        request,
        "dataset",
        refusal,
        dataset=dataset or datasets.get(context, name),
        rows=datasets.rows(context, name, Paging(limit=6, offset=0))["items"],
        findings=findings,
        guess=guess_specification(context, name),
        appended=job["result"] if job and job["kind"] == "append" else None,
    )


def _file(form: FormData) -> UploadFile:
    if not isinstance(file := form.get("file"), UploadFile) or not file.filename:
        raise Invalid("file_needed", "Choose a file.", field="file")
    return file


def _reading(form: FormData, kind: type[AnyReading]) -> AnyReading:
    lists = {
        name: [one.strip() for one in text.split(",")] for name, text in filled(form, *SEVERAL, *APPENDING).items()
    }
    return kind.model_validate(filled(form, *SINGLE) | lists)


def _specification(form: FormData) -> dict[str, Any]:
    asked = filled(form, "target", "time", "price")
    if form.get("kind") != "series":
        return asked | {"features": [name for name in form.getlist("features") if name != asked.get("target")]}
    series = filled(form, "frequency", "horizon", "in_stock") | {"keys": form.getlist("keys")}
    series |= {"accept": form.getlist("accept"), "count_rows": "target" not in asked}
    return asked | {"features": form.getlist("planned"), "series": series}
