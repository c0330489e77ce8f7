"""Fractile's own API, as any other client would use it."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import httpx
import polars as pl

from app.errors import Conflict, Forbidden, Invalid, NotFound, Notice, Problem, Unauthorized
from app.odoo.transport import Endpoint, json_of, retrying

Row = dict[str, Any]
Plan = dict[str, Any]

PARQUET = "application/vnd.apache.parquet"
PAGE_ROWS = 100_000
MARKING_COLUMNS = 2
"""A dataset is the connector's own if it starts with the same so many."""


@dataclass(frozen=True)
class Fractile:
    endpoint: Endpoint

    def get(self, path: str) -> Any:
        answer = json_of(self._send("GET", path))
        if not isinstance(answer, dict):
            raise _not_fractile()
        return answer

    def find(self, path: str) -> Any:
        """None for a model or a dataset that does not exist."""
        try:
            return self.get(path)
        except NotFound:
            return None

    def post(self, path: str, body: Mapping[str, Any]) -> httpx.Response:
        return self._send("POST", path, json=body, headers={"Idempotency-Key": uuid4().hex})

    def rows(self, name: str) -> pl.DataFrame:
        pages: list[pl.DataFrame] = []
        while not pages or len(pages[-1]) == PAGE_ROWS:
            path = f"/v1/datasets/{name}/rows?limit={PAGE_ROWS}&offset={len(pages) * PAGE_ROWS}"
            response = self._send("GET", path, headers={"Accept": PARQUET})
            if response.headers.get("content-type") != PARQUET:
                raise Invalid("not_fractile", "The Fractile at FRACTILE_URL is older than this connector. Upgrade it.")
            pages.append(pl.read_parquet(response.content))
        return pl.concat(pages)

    def upload(self, name: str, table: pl.DataFrame) -> list[Notice]:
        """Replaces a dataset whole, in one transaction, so a repeat can count no row twice.

        One that has these rows is left alone, so that the plans which read it do not look outdated.
        """
        stored = self._own_dataset(name, table.columns)
        if stored and stored["rows"] == len(table) and _are_alike(self.rows(name), table):
            return []
        file = io.BytesIO()
        table.write_parquet(file)
        headers = {"Content-Type": "application/octet-stream"}
        dataset = self._send("PUT", f"/v1/datasets/{name}?tidy=false", content=file.getvalue(), headers=headers).json()
        return list(dataset["warnings"])

    def download(self, name: str, schema: pl.Schema) -> pl.DataFrame:
        """Empty if there is no such dataset, or if it lacks a column."""
        stored = self._own_dataset(name, schema.names())
        is_whole = stored and _columns_of(stored) == schema.names()
        return self.rows(name).cast(schema) if is_whole else schema.to_frame()

    def _own_dataset(self, name: str, columns: list[str]) -> Any:
        dataset = self.find(f"/v1/datasets/{name}")
        if dataset and _columns_of(dataset)[:MARKING_COLUMNS] != columns[:MARKING_COLUMNS]:
            raise Conflict("name_taken", f"Dataset {name!r} is not the connector's. Choose another --model.")
        return dataset

    def _send(self, method: str, path: str, **request: Any) -> httpx.Response:
        response = retrying(lambda: self.endpoint.send(method, path, **request))
        if response.is_error:
            raise self._refusal(response)
        return response

    def _refusal(self, response: httpx.Response) -> Problem:
        problem = json_of(response)
        if not isinstance(problem, dict) or "code" not in problem:
            return _not_fractile()
        if response.status_code == 401:
            return Unauthorized("wrong_key", "Fractile does not accept FRACTILE_KEY. Use one of its FRACTILE_API_KEYS.")
        if problem["code"] == "read_only_key":
            return Forbidden("missing_right", "FRACTILE_KEY may only read. Use one of the server's FRACTILE_API_KEYS.")
        kind = NotFound if problem["code"] in ("model_not_found", "dataset_not_found") else Invalid
        return kind(problem["code"], f"Fractile refused: {self.endpoint.quote(problem.get('detail'))}")


def _are_alike(stored: pl.DataFrame, table: pl.DataFrame) -> bool:
    """An upload stores whole numbers as integers, and an empty column as text."""
    return (
        stored.columns == table.columns
        and stored.equals(table.cast(stored.schema, strict=False))
        and (stored.cast(table.schema, strict=False).equals(table))
    )


def _columns_of(dataset: dict[str, Any]) -> list[str]:
    return [column["name"] for column in dataset["columns"]]


def _not_fractile() -> Invalid:
    return Invalid("not_fractile", "What answers at FRACTILE_URL is not Fractile's API. Give the address without /v1.")
