"""Seeded schemathesis over the whole OpenAPI document."""

import os

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from app import demo
from tests.caller import csv, days, ok

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
EXAMPLES = int(os.environ.get("TEST_SCHEMA_EXAMPLES", "8"))
"""For each route."""


@pytest.fixture(scope="module")
def document(shared):
    """Most requests go to models that exist, since those to any other name end at once."""
    api = shared()
    history = days(range(40), rows=3).with_columns(price=days(range(40), rows=3)["units"] % 3 + 1)
    api.upload(history, "demo")
    api.upload(history, "scratch")
    table = {"dataset": "demo", "target": "units", "features": ["store"]}
    for name, asked in {
        demo.NAME: table | {"learner": {"kind": "ridge"}, "time": "day"},
        demo.PRICED: table | {"price": "price", "learner": {"kind": "glr", "replicates": 20}},
        demo.SERIES: table | {"features": [], "time": "day", "series": {"keys": ["store"], "frequency": "day"}},
        demo.JOINT: {"dataset": "demo", "outcomes": ["units", "price", "day"]},
    }.items():
        assert api.finish(api.post(f"/v1/models/{name}/train", json=asked))["status"] == "succeeded"
    ok(api.post("/v1/datasets/demo/rows", content=csv(days([40], rows=3).with_columns(price=2))), 202)
    api.context.stopping.set()
    return schemathesis.openapi.from_asgi("/openapi.json", api.app, headers={"Host": "localhost"})


def test_no_request_gets_a_500_or_a_reply_outside_the_schema(document):
    for found in document.get_all_operations():
        operation = found.ok()
        names = [one for one in operation.definition.raw.get("parameters", []) if one["name"] == "name"]
        modes = list(schemathesis.GenerationMode)[: 2 if names else 1]
        cases = st.one_of([operation.as_strategy(generation_mode=mode) for mode in modes])

        @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        @given(cases, st.sampled_from([True, True, True, False]), st.just(names))
        def check(case, exists, names):
            if names and exists and case.path_parameters:
                case.path_parameters["name"] = names[0]["examples"]["demo"]["value"]
            case.validate_response(case.call(headers={"Host": "localhost"}), checks=CHECKS)

        check()
