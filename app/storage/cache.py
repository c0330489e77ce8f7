"""Loaded models in memory and artifacts on disk, both found by checksum, so that neither can go stale."""

from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import Any

from app.storage import artifacts

FILES_PER_MODEL = 4
"""The disk keeps this many times as many models as memory does."""


class ModelCache:
    def __init__(self, folder: Path, capacity: int) -> None:
        self._folder = folder
        self._capacity = capacity
        self._models: OrderedDict[str, Any] = OrderedDict()
        self._lock = Lock()

    def get(self, checksum: str, fetch: Callable[[], bytes]) -> Any:
        """The model with this checksum. `fetch` reads its artifact from the database."""
        with self._lock:
            if checksum in self._models:
                self._models.move_to_end(checksum)
                return self._models[checksum]
        model = artifacts.load(self._artifact(checksum, fetch))
        with self._lock:
            self._models[checksum] = model
            if len(self._models) > self._capacity:
                self._models.popitem(last=False)
        return model

    def _artifact(self, checksum: str, fetch: Callable[[], bytes]) -> bytes:
        # The disk only saves time: a file that is absent, half written or unwritable costs a query.
        path = self._folder / f"{checksum}.zip"
        with suppress(OSError):
            if artifacts.checksum(artifact := path.read_bytes()) == checksum:
                return artifact
        if artifacts.checksum(artifact := fetch()) != checksum:
            raise artifacts.damaged()
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            path.write_bytes(artifact)
            newest = sorted(self._folder.glob("*.zip"), key=lambda file: -file.stat().st_mtime)
            for file in newest[FILES_PER_MODEL * self._capacity :]:
                file.unlink()
        return artifact
