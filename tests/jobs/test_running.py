import pytest

from app.engine.tabular import training
from app.jobs import running
from app.services.models import training as service
from app.storage import jobs
from tests.caller import ok, refused, sales


def active(api):
    return ok(api.decide("forecast"))["version"]


def during_training(monkeypatch, action):
    def train(*arguments):
        action()
        return training.train(*arguments)

    monkeypatch.setattr(service, "train", train)


def test_a_queued_job_answers_202_and_its_model_does_not_answer_yet(any_api):
    any_api.upload(sales(50))
    response = any_api.post("/v1/models/shop/train?wait=0.2", json={"dataset": "sales", "target": "units"})
    assert ok(response, 202)["status"] == ok(any_api.get(response.headers["Location"]))["status"] == "queued"
    refused(any_api.decide("forecast"), 409, "model_not_trained")


def test_a_retried_training_makes_one_job_and_a_job_run_twice_one_version(any_api):
    any_api.upload(sales(50))
    any_api.headers["Idempotency-Key"] = "nightly"
    first, second = (any_api.finish(any_api.submit()) for _ in range(2))
    assert first == second
    assert (first["progress"], first["result"]["activated"]) == (1, True)
    assert ok(any_api.get("/v1/jobs"))["total"] == ok(any_api.get("/v1/models/shop/versions"))["total"] == 1


def test_a_failed_training_says_why_and_leaves_the_active_version(any_api):
    any_api.learn(sales(50))
    any_api.upload(sales(1))
    job = any_api.finish(any_api.submit())
    assert (job["status"], job["error"]["code"], active(any_api)) == ("failed", "too_few_rows", 1)


def test_a_fault_in_training_fails_only_the_job(any_api, monkeypatch):
    any_api.learn(sales(50))
    during_training(monkeypatch, lambda: 1 / 0)
    job = any_api.finish(any_api.submit())
    assert (job["status"], job["error"]["code"], active(any_api)) == ("failed", "internal_error", 1)


@pytest.mark.parametrize("check_seconds", [0, 3600], ids=["seen while training", "seen only at the end"])
def test_a_cancelled_training_leaves_the_active_version(any_api, monkeypatch, check_seconds):
    any_api.learn(sales(50))
    response = any_api.submit()
    monkeypatch.setattr(running, "CHECK_SECONDS", check_seconds)
    during_training(monkeypatch, lambda: any_api.post(f"{response.headers['Location']}/cancel"))
    assert (any_api.finish(response)["status"], active(any_api)) == ("cancelled", 1)
    assert ok(any_api.get("/v1/models/shop/versions"))["total"] == 1


def test_deleting_a_model_cancels_its_training(any_api, monkeypatch):
    any_api.upload(sales(50))
    during_training(monkeypatch, lambda: any_api.delete("/v1/models/shop"))
    assert any_api.finish(any_api.submit())["status"] == "cancelled"
    assert ok(any_api.get("/v1/models"))["total"] == 0


def test_a_job_that_keeps_being_interrupted_fails_with_a_reason(any_api):
    any_api.upload(sales(50))
    response = any_api.submit()
    with any_api.context.database.write() as connection:
        for _ in range(running.MOST_ATTEMPTS):
            jobs.start(connection, response.json()["id"])
    assert any_api.finish(response)["error"]["code"] == "job_keeps_stopping"
