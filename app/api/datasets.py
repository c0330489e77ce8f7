"""Routes for sales history."""

import io
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app import demo
from app.api import jobs
from app.api.bodies import File, uploaded
from app.api.forms import OR_CSV, PARQUET, accepts_csv, download
from app.api.parameters import Name, ScratchName, TheContext, ThePaging, TheRetry, Wait, example
from app.services.data import datasets
from app.services.paging import Page
from app.storage.datasets import Dataset
from app.storage.jobs import Job
from app.tables.options import Reading
from app.tables.writing import as_csv

router = APIRouter(prefix="/v1/datasets", tags=["Datasets"])

TheFile = Annotated[File, Depends(uploaded)]
BINARY = {"type": "string", "format": "binary"}
ROWS = {"type": "array", "items": {"type": "object", "title": "Row", "additionalProperties": True}}
# Two more forms are taken and not listed, for openapi-python-client's sake. It warns that it cannot send `text/csv`,
# and a bare JSON array among several forms makes its upload functions raise.
TAKES_A_FILE = {
    "requestBody": {
        "required": True,
        "description": "A file's format is found from its bytes, so any other type will do too, such as `text/csv`.",
        "content": {
            "application/json": {
                "schema": {"type": "object", "properties": {"items": ROWS}, "required": ["items"]},
                "examples": example({"items": demo.ROWS}),
            },
            "multipart/form-data": {"schema": {"type": "object", "properties": {"file": BINARY}, "required": ["file"]}},
            "application/octet-stream": {"schema": BINARY},
        },
    }
}


class Appending(datasets.Appending):
    wait: Wait = 0


@router.put("/{name}", openapi_extra=TAKES_A_FILE)
def upload_dataset(
    context: TheContext, name: ScratchName, file: TheFile, options: Annotated[Reading, Query()]
) -> Dataset:
    """Creates or replaces a dataset from CSV, TSV, xlsx, xls, ods, Parquet, JSON or an SAP list, packed or not.

    `read_as` and `warnings` tell all that was assumed or skipped. To pick a file here, choose `multipart/form-data`.
    """
    return file.use(lambda content: datasets.put(context, name, content, options))


@router.post("/{name}/rows", openapi_extra=TAKES_A_FILE, **jobs.ANSWERS_A_JOB)
async def append_rows(
    context: TheContext,
    name: Name,
    file: TheFile,
    retry: TheRetry,
    response: Response,
    options: Annotated[Appending, Query()],
) -> Job:
    """Adds rows that have the dataset's columns, in any order and in any of the upload formats.

    Series move on, outcomes are scored and calibrations adapt at once.
    A late row adds to its own period, unless you `replace` what was there.
    """
    job = await run_in_threadpool(file.use, lambda content: datasets.append(context, name, content, options, retry))
    return await jobs.answer(context, job, options.wait, response)


@router.get("")
def list_datasets(context: TheContext, paging: ThePaging) -> Page[Dataset]:
    """All datasets, by name."""
    return datasets.listed(context, paging)


@router.get("/{name}")
def get_dataset(context: TheContext, name: Name) -> Dataset:
    """A dataset's size and columns. Its `revision` rises with every upload and append."""
    return datasets.get(context, name)


@router.get("/{name}/rows", response_model=Page[dict[str, Any]], responses=OR_CSV)
def list_rows(context: TheContext, name: Name, paging: ThePaging, request: Request) -> Any:
    """The rows as they were understood, in the order they were sent. `Accept` may ask for CSV or Parquet."""
    if PARQUET in request.headers.get("accept", ""):
        file = io.BytesIO()
        datasets.table(context, name, paging)[0].write_parquet(file)
        return Response(file.getvalue(), media_type=PARQUET)
    rows = datasets.rows(context, name, paging)
    return download(as_csv(rows["items"]), name) if accepts_csv(request) else rows


@router.delete("/{name}", status_code=204)
def delete_dataset(context: TheContext, name: ScratchName) -> None:
    """Deletes a dataset. Table models go on answering. A series model reads its dataset, so delete that first."""
    datasets.delete(context, name)
