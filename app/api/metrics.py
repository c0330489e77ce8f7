"""Prometheus metrics. Those of jobs and models are read from the database, so any replica tells of all workers."""

import os
from collections.abc import Iterator
from functools import cache

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from app.api.health import on_a_thread_of_its_own
from app.api.parameters import TheContext
from app.errors import Unavailable
from app.services.context import Context
from app.services.status import status

router = APIRouter(tags=["Health"])

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
"""The variable that tells the processes of one `serve` where to add up their counts."""
BUCKETS = (0.002, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5, 30, 120)
REQUESTS = Counter("fractile_requests", "Requests answered", ["method", "route", "status"])
SECONDS = Histogram("fractile_request_seconds", "Time to answer", ["method", "route"], buckets=BUCKETS)


def observe(method: str, route: str, status: int, seconds: float) -> None:
    counter, histogram = _series(method, route, status)
    counter.inc()
    histogram.observe(seconds)


@cache
def _series(method: str, route: str, status: int) -> tuple[Counter, Histogram]:
    return REQUESTS.labels(method, route, status), SECONDS.labels(method, route)


class Stored(Collector):
    def __init__(self, context: Context) -> None:
        self._context = context

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            now = status(self._context)
        except Unavailable:
            now = None
        yield GaugeMetricFamily("fractile_database_up", "Whether the database can be reached", now is not None)
        if now is None:
            return
        yield GaugeMetricFamily("fractile_schedules_overdue", "Schedules that no worker has fired", now.overdue)
        jobs = GaugeMetricFamily("fractile_jobs", "Jobs that are kept", labels=["kind", "status"])
        for labels, count in now.jobs.items():
            jobs.add_metric(labels, count)
        retrain = GaugeMetricFamily("fractile_retrain_advised", "The monitor's advice", labels=["model"])
        for model, advised in now.retrain.items():
            retrain.add_metric([model], advised)
        yield from (jobs, retrain)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(context: TheContext) -> PlainTextResponse:
    """Requests, jobs and the monitor's advice, for Prometheus."""
    registry = CollectorRegistry()
    registry.register(MultiProcessCollector(None) if SHARED_FOLDER in os.environ else REGISTRY)  # type: ignore[no-untyped-call]
    registry.register(Stored(context))
    text = await on_a_thread_of_its_own(lambda: generate_latest(registry))
    return PlainTextResponse(text, media_type=CONTENT_TYPE_LATEST)
