"""Programs keep working, and stored data keeps opening. Each folder here pins a release."""

import gzip
import io
import json
import re
import sqlite3
import zipfile
from contextlib import closing
from copy import deepcopy

import pytest

from app.engine.parts import PARTS
from tests.caller import ok
from tests.release.breaks import breaks
from tests.release.corrections import corrections_of, differences, may_be_corrected, pinned_calls
from tests.release.pinning import HERE, STORES, opened

RELEASES = sorted(path.parent for path in HERE.glob("*/openapi.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
each_store = pytest.mark.parametrize("store", STORES, ids=lambda path: path.name)


@each_release
def test_the_api_takes_and_answers_all_that_it_did(release, api):
    assert list(breaks(json.loads((release / "openapi.json").read_text()), ok(api.get("/openapi.json")))) == []


@each_store
def test_a_stored_database_gives_the_same_answers_and_takes_new_rows(store):
    """A series store appends among its pinned calls."""
    with opened(store) as api:
        assert list(differences(api, store)) == []
        if not store.name.endswith("-series"):
            assert api.append({"day": [28], "store": ["a"], "units": [130]})["models"][0]["scored"] == 49
            assert api.finish(api.post("/v1/models/timed/train"))["result"]["version"] == 2


@each_store
def test_a_correction_has_a_reason_and_changes_only_a_decision(store):
    calls = pinned_calls(store)
    for correction in corrections_of(store):
        _, path, _, pinned = calls[correction["call"]]
        assert correction["reason"].strip()
        for name, value in correction["answers"].items():
            assert may_be_corrected(path, name, pinned), (path, name)
            assert value != pinned[name], (path, name)


@pytest.mark.parametrize(
    ("route", "name", "allowed"),
    [
        ("replenishment", "items.3.quantity", True),
        ("replenishment", "items.3.projection.0.order", True),
        ("replenishment", "items.3.projection.0.demand", False),
        ("replenishment", "items.3.lead_time_demand.mean", False),
        ("order", "items.0.demand.upper", False),
        ("forecast", "items.0.quantiles.1", False),
    ],
)
def test_a_forecast_cannot_be_corrected(route, name, allowed):
    assert may_be_corrected(f"/v1/models/shop/{route}", name) == allowed


def test_the_releases_hold_every_part_that_a_model_can_have():
    pinned = set()
    for store in STORES:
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
