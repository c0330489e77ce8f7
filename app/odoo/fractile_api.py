"""Fractile's own API, as any other client would use it."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self
from uuid import uuid4

import polars as pl

from app.errors import Conflict, Forbidden, Invalid, NotFound, Notice, Problem, Unauthorized
from app.odoo.transport import Endpoint, Response, retrying

PAGE_ROWS = 100_000


@dataclass(frozen=True)
class Fractile:
    endpoint: Endpoint

    @classmethod
    def from_environment(cls, timeout: float) -> Self:
        return cls(Endpoint.from_environment("Fractile", "FRACTILE_URL", "FRACTILE_KEY", timeout))

    def get(self, path: str) -> Any:
        answer = self._send("GET", path, None, {}).json()
        if not isinstance(answer, dict):
            raise _not_fractile()
        return answer

    def find(self, path: str) -> Any:
        """None for a model or a dataset that does not exist."""
        try:
            return self.get(path)
        except NotFound:
            return None

    def post(self, path: str, body: Mapping[str, Any]) -> Response:
        headers = {"Content-Type": "application/json", "Idempotency-Key": uuid4().hex}
        return self._send("POST", path, json.dumps(body).encode(), headers)

    def upload(self, name: str, table: pl.DataFrame) -> list[Notice]:
        """Replaces a dataset whole, in one transaction, so a repeat can count no row twice."""
        self._own_dataset(name, table.columns)
        file = io.BytesIO()
        table.write_parquet(file)
        headers = {"Content-Type": "application/octet-stream"}
        dataset = self._send("PUT", f"/v1/datasets/{name}?tidy=false", file.getvalue(), headers).json()
        return list(dataset["warnings"])

    def download(self, name: str, schema: pl.Schema) -> pl.DataFrame:
        """Empty if there is no such dataset."""
        dataset = self._own_dataset(name, schema.names())
        pages = [pl.DataFrame(schema=schema)]
        for offset in range(0, dataset["rows"] if dataset else 0, PAGE_ROWS):
            rows = self.get(f"/v1/datasets/{name}/rows?limit={PAGE_ROWS}&offset={offset}")["items"]
            pages.append(pl.DataFrame(rows, schema=schema))
        return pl.concat(pages)

    def _own_dataset(self, name: str, columns: list[str]) -> Any:
        dataset = self.find(f"/v1/datasets/{name}")
        if dataset and [column["name"] for column in dataset["columns"]] != columns:
            raise Conflict("name_taken", f"Dataset {name!r} is not the connector's. Choose another --model.")
        return dataset

    def _send(self, method: str, path: str, content: bytes | None, headers: Mapping[str, str]) -> Response:
        response = retrying(lambda: self.endpoint.send(method, path, content, headers))
        if response.status >= 400:
            raise self._refusal(response)
        return response

    def _refusal(self, response: Response) -> Problem:
        problem = response.json()
        if not isinstance(problem, dict) or "code" not in problem:
            return _not_fractile()
        if response.status == 401:
            return Unauthorized("wrong_key", "Fractile does not accept FRACTILE_KEY. Use one of its FRACTILE_API_KEYS.")
        if problem["code"] == "read_only_key":
            return Forbidden("missing_right", "FRACTILE_KEY may only read. Use one of the server's FRACTILE_API_KEYS.")
        kind = NotFound if problem["code"] in ("model_not_found", "dataset_not_found") else Invalid
        return kind(problem["code"], f"Fractile refused: {self.endpoint.quote(problem.get('detail'))}")


def _not_fractile() -> Invalid:
    return Invalid("not_fractile", "What answers at FRACTILE_URL is not Fractile's API. Give the address without /v1.")
