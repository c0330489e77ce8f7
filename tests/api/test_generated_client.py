"""A client that openapi-python-client generates from the document, used as its user would."""

import io
import json
import re
import subprocess
import sys
from datetime import date
from importlib import import_module

import polars as pl
import pytest

from app import demo_wholesaler
from app.jobs import running
from tests.caller import csv, days, ok

PACKAGE = "fractile_client"
TODAY = date(2026, 3, 2)
STOCK = [
    {"sku": "Hex bolt M8", "supplier": "Acme", "on_hand": 0, "unit_cost": 1.1, "pack_size": 50},
    {"sku": "Washer M10", "supplier": "Acme", "on_hand": 0, "unit_cost": 0.9, "pack_size": 50},
]


class Generated:
    """Calls operations by their ids, and checks that each reply is parsed with nothing lost or left untyped."""

    def __init__(self, api, document):
        self.api = api
        self.models = import_module(f"{PACKAGE}.models")
        self.client = import_module(PACKAGE).Client(str(api.base_url)).set_httpx_client(api)
        self.operations = {
            operation["operationId"]: import_module(
                f"{PACKAGE}.api.{operation['tags'][0].lower()}.{operation['operationId']}"
            )
            for operations in document["paths"].values()
            for operation in operations.values()
        }
        self.called = set()

    def call(self, operation, *path, status=200, **options):
        response = self.operations[operation].sync_detailed(*path, client=self.client, **options)
        assert response.status_code == status, response.content
        if response.content and "json" in response.headers["content-type"]:
            assert response.parsed.to_dict() == json.loads(re.sub(rb'(?<=\d)Z"', b'+00:00"', response.content))
        self.called.add(operation)
        return response.parsed

    def finish(self, operation, name, body):
        job = self.call(operation, name, body=body, status=202)
        running.run(self.api.context, job.id)
        job = self.call("get_job", job.id)
        assert job.status == "succeeded", job.error
        return job

    def file(self, content):
        return import_module(f"{PACKAGE}.types").File(io.BytesIO(content), "upload.csv")


@pytest.fixture(scope="module")
def service(shared):
    return shared()


@pytest.fixture(scope="module")
def document(service):
    return ok(service.get("/openapi.json"))


@pytest.fixture(scope="module")
def generated(service, document, tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    (folder / "openapi.json").write_text(json.dumps(document))
    # The hooks only format the code.
    (folder / "config.json").write_text(json.dumps({"post_hooks": []}))
    options = f"--path openapi.json --config config.json --meta none --output-path {PACKAGE} --fail-on-warning"
    command = [sys.executable, "-m", "openapi_python_client", "generate", *options.split()]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield Generated(service, document)


def test_schemas_have_plain_names_that_are_also_their_titles(document):
    """Two classes of one name would get their modules' paths, with underscores. Rename one of them."""
    for name, schema in document["components"]["schemas"].items():
        assert re.fullmatch(r"[A-Z][A-Za-z]+", name)
        assert schema["title"] == name


def test_a_default_that_is_an_object_is_still_told(document):
    learner = document["components"]["schemas"]["Specification"]["properties"]["learner"]
    assert learner["x-default"] == {"kind": "auto"}
    assert learner["description"].endswith('By default `{"kind": "auto"}`.')


def test_a_client_goes_from_upload_to_purchase_order_and_parses_the_reply_of_every_operation(generated):
    buy(generated)
    keep_up(generated)
    decide_from_tables(generated)
    browse_and_delete(generated)
    assert generated.called == set(generated.operations)


def buy(generated):
    call, models = generated.call, generated.models
    sales = pl.read_csv(demo_wholesaler.sales(TODAY)).filter(pl.col("sku").is_in([row["sku"] for row in STOCK]))
    call("upload_dataset", "shop", body=generated.file(csv(sales)))
    stock = call("upload_dataset", "stock", body=models.UploadDatasetJsonBody.from_dict({"items": STOCK}))
    assert (stock.rows, stock.warnings) == (2, [])
    suppliers = generated.file(b"supplier,lead_time_days,order_cost,min_value\nAcme,10,40,500\n")
    call("upload_dataset", "suppliers", body=models.UploadDatasetFilesBody(suppliers))

    series = models.Series(keys=["sku"], frequency=models.SeriesFrequency.WEEK, horizon=4)
    learner = models.SeriesLearner(models.SeriesLearnerKind.SMOOTHING)
    specification = models.Specification(dataset="shop", target="units", time="week", series=series, learner=learner)
    assert call("check_history", "shop", body=specification).refusal is None
    generated.finish("train", "shop", specification)
    assert isinstance(call("get_version", "shop", 1).report, models.SeriesReport)

    terms = {"dataset": "stock", "suppliers": "suppliers", "review_days": 7, "service_level": 0.95}
    terms |= {"holding_rate": 0.25, "projection": True}
    request = models.ReplenishmentRequest(today=TODAY, **terms)
    plan = call("replenishment", "shop", body=request)
    (order,) = plan.orders
    assert (order.supplier, order.lines) == ("Acme", 2)
    assert order.value == pytest.approx(sum(line.quantity * line.unit_cost for line in plan.items))
    assert order.value >= 500
    # The client sends every default, which must change nothing.
    by_hand = generated.api.post("/v1/models/shop/replenishment", json=terms | {"today": str(TODAY)})
    assert plan.to_dict() == ok(by_hand)

    path = "/v1/models/shop/replenishment?format=purchase_lines&supplier=Acme"
    lines = generated.client.get_httpx_client().post(path, json=request.to_dict())
    assert pl.read_csv(lines.content)["value"].sum() == pytest.approx(order.value)

    draft = call("create_plan", "shop", body=request)
    assert call("edit_plan_item", draft.id, 0, body=models.Edit(quantity=50)).item.proposed == plan.items[0].quantity
    for operation in ("approve_plan", "receive_plan"):
        call(operation, draft.id, body=models.Settling())
    call("get_plan", draft.id)
    spare = call("cancel_plan", call("create_plan", "shop", body=request).id, body=models.Settling())
    call("delete_plan", spare.id, status=204)
    assert call("list_plans").total == 1
    later = generated.finish("start_plan_job", "shop", request).result["plan"]
    call("enter_plan", later, body=models.Entering.from_dict({"orders": {}}))
    assert call("accuracy", "shop").overall.wape < 1
    call("set_plan_schedule", "shop", body=models.Times("0 6 * * *"))
    call("get_plan_schedule", "shop")
    call("delete_plan_schedule", "shop", status=204)


def keep_up(generated):
    call, models = generated.call, generated.models
    generated.finish("backtest", "shop", models.BacktestRequest(lead_time=1, service_level=0.9, periods=4))
    week = [{"week": str(TODAY), "sku": row["sku"], "units": 500} for row in STOCK]
    job = call("append_rows", "shop", body=models.AppendRowsJsonBody.from_dict({"items": week}), wait=9)
    assert call("cancel_job", job.id).status == "succeeded"
    assert isinstance(call("monitor", "shop").overall, models.Judged)
    call("set_schedule", "shop", body=models.ScheduleRequest("0 3 * * 1"))
    call("get_schedule", "shop")
    call("delete_schedule", "shop", status=204)


def decide_from_tables(generated):
    call, models = generated.call, generated.models
    history = days(range(40), rows=3).with_columns(price=pl.col("units").round() % 3 + 1)
    call("upload_dataset", "sales", body=generated.file(csv(history)))
    table = {"dataset": "sales", "target": "units", "features": ["store"]}
    generated.finish("train", "table", models.Specification(**table, learner=models.Ridge()))
    generated.finish("train", "table", None)
    generated.finish("train", "priced", models.Specification(**table, price="price", learner=models.GLR(replicates=20)))
    generated.finish("train", "joint", models.Specification("sales", outcomes=["units", "price"], features=[]))
    assert isinstance(call("get_version", "table", 1).report, models.Report)
    assert isinstance(call("get_version", "joint", 1).report, models.JointReport)

    item = {"features": {"store": "a"}}
    costs = {"underage": 3, "overage": 1}
    program = {"sense": "max", "a": [[1, 1], [-1, 0], [0, -1]], "b": [1, 0, 0]}
    for operation, name, shape, request in [
        ("order", "table", models.OrderRequest, {"costs": costs, "items": [item]}),
        ("forecast", "table", models.ForecastRequest, {"items": [item]}),
        ("risk", "table", models.RiskRequest, {"costs": costs, "items": [item | {"quantities": [90]}]}),
        ("price", "priced", models.PriceRequest, {"unit_cost": 0.5, "curve": True, "items": [item]}),
        ("plan_risk", "joint", models.PlanRequest, program | {"items": [{}]}),
    ]:
        (answer,) = call(operation, name, body=shape.from_dict(request)).items
        assert answer.additional_keys == []


def browse_and_delete(generated):
    call = generated.call
    for operation in ("alive", "ready", "list_datasets", "list_models", "list_jobs"):
        call(operation)
    assert "fractile_jobs" in call("metrics")
    call("get_dataset", "sales")
    call("list_rows", "sales")
    call("list_versions", "table")
    assert call("activate_version", "table", 1).active_version == 1
    call("get_model", "table")
    call("delete_model", "table", status=204)
    call("delete_dataset", "stock", status=204)
    assert call("get_model", "table", status=404).code == "model_not_found"
