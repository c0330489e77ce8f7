from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sqlalchemy as sa

from app.storage import chunks, datasets, schema
from tests.caller import csv, ok, refused, sales


def rows(api, query=""):
    return ok(api.get(f"/v1/datasets/sales/rows{query}"))


def test_an_upload_says_how_it_was_understood(any_api):
    dataset = ok(any_api.put("/v1/datasets/sales", content=b"day,units\n2025-01-31,3\n2025-02-01,\n"))
    assert (dataset["name"], dataset["revision"], dataset["rows"]) == ("sales", 1, 2)
    assert dataset["columns"] == [
        {"name": "day", "type": "date", "missing": 0},
        {"name": "units", "type": "integer", "missing": 1},
    ]
    assert ok(any_api.get("/v1/datasets")) == {"items": [dataset], "total": 1}
    assert rows(any_api)["items"] == [{"day": "2025-01-31", "units": 3}, {"day": "2025-02-01", "units": None}]


def test_a_form_works_like_a_raw_body(api):
    assert ok(api.put("/v1/datasets/sales", files={"file": csv(sales(5))}))["rows"] == 5
    refused(api.put("/v1/datasets/sales", files={"data": csv(sales(5))}), 422, "file_needed")


@pytest.mark.parametrize("media_type", ["text/csv", "application/octet-stream", "application/json"])
def test_a_file_is_read_whatever_type_it_claims(api, media_type):
    sent = {"content": csv(sales(5)), "headers": {"Content-Type": media_type}}
    assert ok(api.put("/v1/datasets/sales", **sent))["rows"] == 5
    ok(api.post("/v1/datasets/sales/rows", **sent), 202)
    assert rows(api)["total"] == 10


def test_replacing_and_deleting(any_api):
    any_api.upload(sales(5))
    assert any_api.upload({"n": [1]})["revision"] == 2
    assert rows(any_api) == {"items": [{"n": 1}], "total": 1}
    assert any_api.delete("/v1/datasets/sales").status_code == 204
    refused(any_api.get("/v1/datasets/sales"), 404, "dataset_not_found")
    any_api.upload({"n": [2]})
    assert rows(any_api)["items"] == [{"n": 2}]


def test_pages_run_across_chunks_and_appends(any_api, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 4)
    any_api.upload({"n": range(10)})
    job = ok(any_api.post("/v1/datasets/sales/rows?wait=5", content=b"n\n10.5\n"))
    assert (job["status"], job["result"]["rows"]) == ("succeeded", 11)
    assert [row["n"] for row in rows(any_api, "?offset=7&limit=9")["items"]] == [7, 8, 9, 10.5]
    assert rows(any_api, "?offset=11") == {"items": [], "total": 11}
    assert ok(any_api.get("/v1/datasets/sales"))["columns"][0]["type"] == "number"


def chunk_sizes(api):
    with api.context.database.read() as connection:
        return connection.scalars(sa.select(sa.func.length(schema.chunks.c.parquet))).all()


def test_no_chunk_passes_its_size_however_wide_or_uneven_the_rows(any_api, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 5000)
    monkeypatch.setattr(chunks, "LARGEST_VALUE", 6000)
    random = np.random.default_rng(0)
    notes = ["short"] * 300 + [f"x{random.bytes(1000).hex()}" for _ in range(20)]
    any_api.upload({"note": notes, "n": range(320)})
    assert max(chunk_sizes(any_api)) <= 5000
    assert [row["note"] for row in rows(any_api, "?limit=320")["items"]] == notes
    one_long_row = csv({"note": [f"x{random.bytes(9000).hex()}"], "n": [1]})
    refused(any_api.post("/v1/datasets/sales/rows", content=one_long_row), 413, "too_large")


def test_oversized_chunks_of_an_earlier_release_are_read_and_can_be_split(any_api, monkeypatch):
    any_api.upload({"n": np.random.default_rng(0).random(900)})
    any_api.append({"n": [0.5]})
    before = rows(any_api, "?limit=1000"), ok(any_api.get("/v1/datasets/sales"))
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 2000)
    monkeypatch.setattr(chunks, "LARGEST_VALUE", 3000)
    assert rows(any_api, "?limit=1000") == before[0]
    assert datasets.split_oversized_chunks(any_api.context.database) == {"sales"}
    assert max(chunk_sizes(any_api)) <= 2000
    assert (rows(any_api, "?limit=1000"), ok(any_api.get("/v1/datasets/sales"))) == before


def test_a_refused_upload_or_append_changes_nothing(any_api):
    before = any_api.upload({"n": [1]})
    refused(any_api.put("/v1/datasets/sales", content=b"a,,c\n1,2,3\n"), 422, "unreadable_file")
    refused(any_api.post("/v1/datasets/sales/rows", content=b"n\n2\nx\n"), 422, "invalid_cell")
    refused(any_api.post("/v1/datasets/sales/rows", content=b"m\n2\n"), 422, "columns_differ")
    assert ok(any_api.get("/v1/datasets/sales")) == before


def test_retried_append_adds_its_rows_once(any_api):
    any_api.upload({"n": [0]})

    def append(number, content=None):
        headers = {"Idempotency-Key": f"key {number}"}
        return any_api.post("/v1/datasets/sales/rows", content=content or f"n\n{number}\n", headers=headers)

    with ThreadPoolExecutor(6) as pool:
        jobs = [ok(response, 202)["id"] for response in pool.map(append, [1, 1, 1, 2, 2, 3])]
    assert len(set(jobs)) == 3
    assert sorted(row["n"] for row in rows(any_api)["items"]) == [0, 1, 2, 3]
    refused(append(1, "n\n9\n"), 422, "idempotency_key_reused")
