"""Tells whether an item's features at an origin are what they were in an earlier revision of the history."""

import hashlib

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.engine.arrays import Ints
from app.engine.series.features.builder import FeatureBuilder

Fingerprints = NDArray[np.uint64]


def fingerprints(builder: FeatureBuilder, item: Ints, origin: Ints) -> Fingerprints:
    """Equal for equal `builder.ahead(item, origin)`, within one process, and far cheaper to work out than that.

    Features use no sales after their origin, so it hashes the panel as far as the origin, and what is known ahead as
    far as the horizon. It adds the features of the first step, which hold whatever else an item takes from the whole
    history, such as whether it sells in whole units.
    """
    first_step = builder.features(item, origin, np.ones((1, 1), dtype=np.int64))
    fields = [getattr(first_step, name).reshape(len(item), -1) for name in first_step.__dataclass_fields__]
    columns = [item, _panel_digests(builder, origin), *(column for field in fields for column in field.T)]
    return pl.DataFrame({str(number): column for number, column in enumerate(columns)}).hash_rows().to_numpy()


def _panel_digests(builder: FeatureBuilder, origin: Ints) -> Fingerprints:
    """For each origin, of all that any item's forecast from there may depend on."""
    panel, horizon = builder.panel, builder.horizon
    digest = hashlib.sha256(repr((panel.first, panel.items, panel.names)).encode())
    digest.update(panel.groups.tobytes())
    digests = np.empty(origin.max() + 1, dtype=np.uint64)
    for column in range(-horizon, len(digests)):
        for known_ahead in (panel.known, builder.calendar_factor):
            digest.update(known_ahead[:, column + horizon].tobytes())
        if column >= 0:
            digest.update(panel.sales[:, column].tobytes())
            digest.update(panel.sold_out[:, column].tobytes())
            digests[column] = int.from_bytes(digest.digest()[:8])
    return digests[origin]
