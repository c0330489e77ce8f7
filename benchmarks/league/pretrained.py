"""Chronos-2, a pretrained forecaster. Its weights come from Hugging Face on first use, and it is not fine-tuned."""

from functools import cache

import numpy as np
import torch
from chronos import Chronos2Pipeline

from app.engine.arrays import Floats

BATCH = 100
"""So many series, covariates included, are forecast together and learn from each other. Its paper has this size."""


@cache
def _pipeline() -> Chronos2Pipeline:
    return Chronos2Pipeline.from_pretrained("amazon/chronos-2")


def chronos_quantiles(past: Floats, horizon: int, levels: Floats, known: Floats | None = None) -> Floats:
    """From items × periods to items × periods ahead × levels. An item with no past gets zeros.

    `known` has the covariates, as items × periods × columns, and reaches to the end of the horizon.
    """
    periods = past.shape[1]

    def series(item: int) -> dict[str, object]:
        columns = {} if known is None else {str(place): column for place, column in enumerate(known[item].T)}
        return {
            "target": past[item],
            "past_covariates": {name: column[:periods] for name, column in columns.items()},
            "future_covariates": {name: column[periods : periods + horizon] for name, column in columns.items()},
        }

    items = np.flatnonzero(~np.isnan(past).all(axis=1))
    # Where the processor has bfloat16, that takes a third of the time.
    with torch.autocast("cpu", enabled=torch.cpu.get_capabilities().get("avx512_bf16", False)):
        found, _ = _pipeline().predict_quantiles(
            [series(item) for item in items], horizon, levels.tolist(), cross_learning=True, batch_size=BATCH
        )
    quantiles = np.zeros((len(past), horizon, len(levels)))
    quantiles[items] = torch.cat(found).numpy()
    return np.maximum(quantiles, 0)
