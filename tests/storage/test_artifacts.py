import io
import json
import shutil
import zipfile

import numpy as np
import pytest
import sqlalchemy as sa

from app.storage import artifacts, models
from app.storage.schema import artifact_pieces, versions
from tests.caller import Caller, refused, sales


def stored(api):
    with api.context.database.read() as connection:
        return models.artifact(connection, "shop", 1)


def restarted(api):
    return Caller(api.context.settings.store, database_url=api.context.settings.database_url)


def test_an_artifact_is_a_manifest_plain_arrays_and_text(shop):
    with zipfile.ZipFile(io.BytesIO(stored(shop))) as zipped:
        manifest = json.loads(zipped.read("manifest.json"))
        assert manifest["format"] == 1
        assert set(zipped.namelist()) == {"manifest.json", *manifest["checksums"]}
        for name in manifest["checksums"]:
            if name.endswith(".npy"):
                assert np.load(zipped.open(name), allow_pickle=False).dtype.kind in "fiub"
            else:
                assert zipped.read(name).startswith(b"tree\n")


def test_a_later_format_is_refused(shop, monkeypatch):
    monkeypatch.setattr(artifacts, "FORMAT", 0)
    with pytest.raises(artifacts.Unreadable, match="Upgrade Fractile"):
        artifacts.load(stored(shop))


@pytest.mark.parametrize(
    ("change", "code", "named"),
    [
        (lambda model: model["fields"].update(holidays="DE"), "artifact_too_new", "'holidays'"),
        (lambda model: model["fields"]["encoder"].update(part="embedder"), "artifact_too_new", "'embedder'"),
        (lambda model: model["fields"].pop("encoder"), "artifact_damaged", "damaged"),
    ],
)
def test_an_artifact_whose_fields_are_not_the_known_ones_is_refused(api, change, code, named):
    api.learn()
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(stored(api))) as original, zipfile.ZipFile(changed, "w") as copy:
        manifest = json.loads(original.read("manifest.json"))
        change(manifest["model"])
        copy.writestr("manifest.json", json.dumps(manifest))
        for name in manifest["checksums"]:
            copy.writestr(name, original.read(name))
    with api.context.database.write() as connection:
        artifact = changed.getvalue()
        connection.execute(sa.update(versions).values(artifact=artifact, checksum=artifacts.checksum(artifact)))
    assert named in refused(api.decide("forecast"), 409, code)["detail"]


def test_a_large_artifact_is_stored_in_pieces_that_go_with_their_version(any_api, monkeypatch):
    monkeypatch.setattr(models, "PIECE_BYTES", 100)
    any_api.learn(sales(60))
    assert any_api.order(service_level=0.9)["quantity"] > 0
    sizes = sa.union_all(*(sa.select(sa.func.length(c)) for c in (versions.c.artifact, artifact_pieces.c.content)))
    with any_api.context.database.connection() as connection:
        assert max(connection.scalars(sizes)) == 100
        any_api.delete("/v1/models/shop").raise_for_status()
        assert connection.scalars(sizes).all() == []


def test_a_damaged_cache_is_mended_from_the_database(any_api):
    any_api.learn()
    before = any_api.order(service_level=0.9)
    [file] = (any_api.context.settings.store / "cache").iterdir()
    file.write_bytes(file.read_bytes()[:100])
    with restarted(any_api) as again:
        assert again.order(service_level=0.9) == before
    assert file.read_bytes() == stored(any_api)


def test_a_damaged_version_is_never_served(any_api):
    any_api.learn()
    with any_api.context.database.write() as connection:
        connection.execute(sa.update(versions).values(artifact=stored(any_api)[:-1]))
    shutil.rmtree(any_api.context.settings.store / "cache", ignore_errors=True)
    refused(any_api.decide("forecast"), 409, "artifact_damaged")
