"""Keeps a model that can answer: trains one where there is none, or where it is old or sees too little ahead."""

import time
from datetime import UTC, datetime, timedelta
from math import ceil
from typing import Any

from app.errors import Conflict, Invalid, Unavailable
from app.odoo.fractile_api import Fractile
from app.odoo.report import progress

SHORTEST_HORIZON, LONGEST_HORIZON = 8, 104
SPARE_WEEKS = 2
"""The part of this week that has passed, and a last week that the check of the history may leave out."""
UNFORESEEN_WEEKS = 4
"""A history must be so much longer than the horizon: three weeks to calibrate on, and one that may be left out."""
OLDEST_VERSION = timedelta(days=28)
TRAINING_FAILED = "training_failed"
POLL_SECONDS = 10
LONGEST_QUEUE_SECONDS = 900


def horizon_for(days: int) -> int:
    """
    >>> horizon_for(17), horizon_for(97)
    (8, 16)
    """
    return max(SHORTEST_HORIZON, ceil(days / 7) + SPARE_WEEKS)


def longest_horizon(weeks_of_history: int) -> int:
    return max(min(weeks_of_history - UNFORESEEN_WEEKS, LONGEST_HORIZON), 1)


def refuse_foreign_model(fractile: Fractile, name: str, dataset: str) -> None:
    model = fractile.find(f"/v1/models/{name}")
    if model and model["specification"]["dataset"] != dataset:
        raise Conflict("name_taken", f"Model {name!r} is not the connector's. Choose another --model.")


def ensure_trained(fractile: Fractile, name: str, dataset: str, horizon: int, *, force: bool = False) -> int:
    """Returns the active version's horizon. A specification that the user has refined, as with holidays, is kept."""
    for job in fractile.get("/v1/jobs")["items"]:
        # An earlier run may have been stopped while it waited.
        if job["kind"] == "train" and job["subject"] == name:
            _wait_for(fractile, job)

    specification = _specification(dataset, horizon)
    model = fractile.find(f"/v1/models/{name}")
    if model and model["active_version"]:
        version = fractile.get(f"/v1/models/{name}/versions/{model['active_version']}")
        specification = version["specification"]
        present: int = specification["series"]["horizon"]
        age = datetime.now(UTC) - datetime.fromisoformat(version["activated_at"] or version["created_at"])
        if present >= horizon and age < OLDEST_VERSION and not force:
            return present
        horizon = specification["series"]["horizon"] = max(present, horizon)

    progress(f"Training model {name!r} to see {horizon} weeks ahead.")
    job = _wait_for(fractile, fractile.post(f"/v1/models/{name}/train", specification).json())
    if job["status"] != "succeeded":
        reason = job["error"]["detail"] if job["error"] else "It was cancelled."
        raise Invalid(TRAINING_FAILED, f"Model {name!r} was not trained. {fractile.endpoint.quote(reason)}")
    return horizon


def _specification(dataset: str, horizon: int) -> dict[str, Any]:
    series = {
        "keys": ["product", "warehouse"],
        "frequency": "week",
        "week_start": "monday",
        "horizon": horizon,
        "in_stock": "in_stock",
        # These findings guess at what is known here: all rows are done moves, and the keys are products.
        "accept": ["open_lines", "key_is_document"],
    }
    return {"dataset": dataset, "target": "quantity", "time": "day", "series": series}


def _wait_for(fractile: Fractile, job: dict[str, Any]) -> dict[str, Any]:
    deadline = time.monotonic() + LONGEST_QUEUE_SECONDS
    wait = min(POLL_SECONDS, fractile.endpoint.timeout / 2)
    while job["status"] in ("queued", "running"):
        job = fractile.get(f"/v1/jobs/{job['id']}?wait={wait}")
        if job["status"] == "running":
            progress(f"  Training: {job['progress']:.0%}")
        elif job["status"] == "queued":
            if time.monotonic() > deadline:
                raise Unavailable("no_worker", "No worker has taken up the training. Start `fractile worker`.")
            progress("  Training waits for a worker.")
    return job
