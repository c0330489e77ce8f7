"""Tells whether an item's features at an origin are what they were in an earlier revision of the history.

Fingerprints are equal where the features are, within one process, and far cheaper to work out than those.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.engine.arrays import Ints
from app.engine.series.features.builder import FeatureBuilder

Fingerprints = NDArray[np.uint64]


def at_origins(builder: FeatureBuilder, item: Ints, origin: Ints) -> Fingerprints:
    """Of all in `builder.ahead(item, origin)` but what is known ahead for the steps after the first.

    Features use no sales after their origin, so it hashes the panel as far as that. It adds the features of the first
    step, which hold whatever else an item takes from the whole history, such as whether it sells in whole units.
    """
    panel = builder.panel
    about_items = repr((panel.first, panel.items, panel.names)).encode() + panel.groups.tobytes()
    past = _running_digests([panel.sales, panel.sold_out], about_items)[origin]
    first_step = builder.features(item, origin, np.ones((1, 1), dtype=np.int64))
    fields = [item, past, *(getattr(first_step, name) for name in first_step.__dataclass_fields__)]
    row_bytes = np.hstack([np.ascontiguousarray(field).reshape(len(item), -1).view(np.uint8) for field in fields])
    return np.array([hash(row.tobytes()) for row in row_bytes]).view(np.uint64)


def known_ahead(builder: FeatureBuilder) -> Fingerprints:
    """For each period as far as the horizon, of the known features and the calendar's effects up to it."""
    return _running_digests([builder.calendar_factor, builder.panel.known])


def _running_digests(grids: Sequence[NDArray[Any]], start: bytes = b"") -> Fingerprints:
    """For each period, of these arrays of items × periods up to and including it."""
    digest = hashlib.sha256(start)
    digests = np.empty(grids[0].shape[1], dtype=np.uint64)
    for period in range(len(digests)):
        for grid in grids:
            digest.update(grid[:, period].tobytes())
        digests[period] = int.from_bytes(digest.digest()[:8])
    return digests
