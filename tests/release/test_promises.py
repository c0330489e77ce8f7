"""Programs keep working, and stored data keeps opening. Each folder here pins a release, and is never changed."""

import gzip
import io
import json
import re
import sqlite3
import zipfile
from contextlib import closing
from copy import deepcopy
from pathlib import Path

import pytest

from app.engine.parts import PARTS
from app.storage.migrate import migrate
from app.tables.writing import flattened
from tests.caller import Caller, ok
from tests.release.breaks import breaks
from tests.release.pinning import call

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/openapi.json"))
SERIES_STORES = sorted(Path(__file__).parent.glob("*-series"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture
def opened(release, tmp_path):
    (tmp_path / "fractile.db").write_bytes(gzip.decompress((release / "fractile.db.gz").read_bytes()))
    with Caller(tmp_path) as api:
        migrate(api.context.database)
        yield api


def assert_same_answers(api, folder):
    """Fields may be added, and messages reworded."""
    for method, path, body, expected in map(json.loads, (folder / "answers.jsonl").read_text().splitlines()):
        found = dict(flattened(call(api, method, path, body)))
        for name, value in flattened(expected):
            if not name.endswith(("detail", "advice")):
                wanted = pytest.approx(value, rel=1e-4) if isinstance(value, float) else value
                assert found[name] == wanted, (path, name)


@each_release
def test_the_api_takes_and_answers_all_that_it_did(release, api):
    assert list(breaks(json.loads((release / "openapi.json").read_text()), ok(api.get("/openapi.json")))) == []


@each_release
def test_a_stored_database_gives_the_same_answers_and_takes_new_rows(release, opened):
    assert_same_answers(opened, release)
    assert opened.append({"day": [28], "store": ["a"], "units": [130]})["models"][0]["scored"] == 49
    assert opened.finish(opened.post("/v1/models/timed/train"))["result"]["version"] == 2


@pytest.mark.parametrize("release", SERIES_STORES, ids=lambda path: path.name)
def test_stored_series_models_give_the_same_answers_before_and_after_an_append(release, opened):
    assert_same_answers(opened, release)


def test_the_releases_hold_every_part_that_a_model_can_have():
    pinned = set()
    for store in (*RELEASES, *SERIES_STORES):
        with closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(gzip.decompress((store / "fractile.db.gz").read_bytes()))
            for (artifact,) in database.execute("SELECT artifact FROM versions UNION ALL SELECT tally FROM outcomes"):
                manifest = zipfile.ZipFile(io.BytesIO(artifact)).read("manifest.json").decode()
                pinned.update(re.findall(r'"part": "(\w+)"', manifest))
    assert set(PARTS) == pinned


def move_default(schemas, default):
    learner = schemas["Specification"]["properties"]["learner"]
    del learner["default"]
    learner["x-default"] = default


def drop_uploads(document, *media_types):
    for media_type in media_types:
        del document["paths"]["/v1/datasets/{name}"]["put"]["requestBody"]["content"][media_type]


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda new, _: new["paths"].pop("/readyz"), "/readyz is gone"),
        (lambda _, schemas: schemas["OrderItem"]["properties"].pop("pack_size"), "pack_size is gone"),
        (lambda _, schemas: schemas["Order"]["required"].remove("risk"), "risk is no longer always there"),
        (lambda _, schemas: schemas["Series"]["required"].append("horizon"), "horizon is now required"),
        (lambda _, schemas: schemas["Series"]["properties"]["horizon"].update(maximum=9), "a tighter maximum"),
        (lambda _, schemas: schemas["Series"]["properties"]["horizon"].update(default=9), "another default"),
        (lambda _, schemas: schemas["Series"]["properties"]["frequency"]["enum"].pop(), "takes fewer values"),
        (lambda _, schemas: schemas["Job"]["properties"]["progress"].update(type="string"), "another type"),
        (lambda _, schemas: move_default(schemas, {"kind": "auto"}), None),
        (lambda _, schemas: move_default(schemas, {"kind": "ridge"}), "learner has another default"),
        (lambda _, schemas: schemas["Specification"]["properties"]["learner"].pop("default"), "another default"),
        (lambda new, _: drop_uploads(new, "text/csv"), None),
        (lambda new, _: drop_uploads(new, "text/csv", "application/octet-stream"), "text/csv is gone"),
        (lambda new, _: drop_uploads(new, "multipart/form-data"), "multipart/form-data is gone"),
        (lambda _, schemas: schemas["Order"]["properties"].update(more={"type": "string"}), None),
    ],
)
def test_a_break_is_noticed_and_an_addition_is_not(change, found):
    old = json.loads((RELEASES[0] / "openapi.json").read_text())
    change(new := deepcopy(old), new["components"]["schemas"])
    assert found in " ".join(breaks(old, new)) if found else not list(breaks(old, new))
