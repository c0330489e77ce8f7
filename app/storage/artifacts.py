"""The stored form of a trained model: a zip of a JSON manifest, plain arrays and text. Nothing in it is code."""

import dataclasses
import hashlib
import io
import json
import zipfile
import zlib
from typing import Any

import numpy as np

from app.engine.parts import PARTS
from app.errors import Problem, listing

FORMAT = 1
MANIFEST = "manifest.json"
LONG_TEXT = 1000


class Unreadable(Problem):
    status = 409


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def dump(model: object) -> bytes:
    files: dict[str, bytes] = {}
    tree = _encode(model, files)
    manifest = {"format": FORMAT, "checksums": {name: checksum(file) for name, file in files.items()}, "model": tree}
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        for name, file in {MANIFEST: json.dumps(manifest, allow_nan=False).encode(), **files}.items():
            # A ZipInfo carries no time, so equal models have equal bytes.
            zipped.writestr(zipfile.ZipInfo(name), file, zipfile.ZIP_DEFLATED, compresslevel=1)
    return archive.getvalue()


def load(artifact: bytes) -> Any:
    try:
        return _load(artifact)
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError):
        raise damaged() from None


def _load(artifact: bytes) -> Any:
    with zipfile.ZipFile(io.BytesIO(artifact)) as zipped:
        manifest = json.loads(zipped.read(MANIFEST))
        if manifest["format"] > FORMAT:
            raise _too_new(f"is stored in format {manifest['format']}, and this Fractile reads up to {FORMAT}")
        files = {name: zipped.read(name) for name in manifest["checksums"]}
    if any(checksum(files[name]) != expected for name, expected in manifest["checksums"].items()):
        raise damaged()
    return _decode(manifest["model"], files)


def damaged() -> Unreadable:
    return Unreadable("artifact_damaged", "This version's stored model is damaged. Activate another, or train again.")


def _too_new(cause: str) -> Unreadable:
    return Unreadable("artifact_too_new", f"This version {cause}. Upgrade Fractile, or activate an older version.")


def _encode(value: Any, files: dict[str, bytes]) -> Any:
    if isinstance(value, np.ndarray):
        file = io.BytesIO()
        np.save(file, value, allow_pickle=False)
        return {"array": _add(files, "npy", file.getvalue())}
    if isinstance(value, str) and len(value) > LONG_TEXT:
        return {"text": _add(files, "txt", value.encode())}
    if isinstance(value, tuple):
        return [_encode(member, files) for member in value]
    if dataclasses.is_dataclass(value):
        part = next(part for part in PARTS.values() if part.cls is type(value))
        fields = {stored: _encode(getattr(value, field), files) for field, stored in part.stored_names.items()}
        return {"part": part.name, "fields": fields}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, files: dict[str, bytes]) -> Any:
    match value:
        case {"array": name}:
            return np.load(io.BytesIO(files[name]), allow_pickle=False)
        case {"text": name}:
            return files[name].decode()
        case {"part": name, "fields": fields}:
            return _decode_part(name, fields, files)
        case list():
            return tuple(_decode(member, files) for member in value)
    return value


def _decode_part(name: str, stored: dict[str, Any], files: dict[str, bytes]) -> Any:
    """A later release may add parts and fields. To leave one out could change the answers, so it is refused."""
    if name not in PARTS:
        raise _too_new(f"has a part {name!r}, which this Fractile does not know")
    fields = {stored_name: field for field, stored_name in PARTS[name].stored_names.items()}
    if unknown := sorted(stored.keys() - fields.keys()):
        raise _too_new(f"has {listing(unknown)} in its part {name!r}, which this Fractile does not know")
    return PARTS[name].cls(**{fields[stored_name]: _decode(value, files) for stored_name, value in stored.items()})


def _add(files: dict[str, bytes], extension: str, content: bytes) -> str:
    name = f"{len(files)}.{extension}"
    files[name] = content
    return name
