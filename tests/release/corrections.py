"""A pinned answer is never edited. Where a decision was wrong, the corrected one stands beside it with the reason."""

import json
import re

import pytest

from app.tables.writing import flattened
from tests.release.pinning import call

DECISIONS = ("/order", "/replenishment", "/price", "/risk", "/plan-risk")
OF_THE_FORECAST = re.compile(r"(^|\.)(demand|lead_time_demand|calibration|days_of_cover|stockout_date)(\.|$)")
GONE = "(absent)"


def may_be_corrected(path, name, pinned=()):
    """The demand of a source is what its receivers are to ask of it, and so follows from decisions."""
    is_of_a_source = dict(pinned).get(".".join([*name.split(".")[:2], "supplies_others"]))
    return path.endswith(DECISIONS) and (bool(is_of_a_source) or not OF_THE_FORECAST.search(name))


def pinned_calls(store):
    """The method, path, body and flattened answer of each."""
    calls = map(json.loads, (store / "answers.jsonl").read_text().splitlines())
    return [(*request, dict(flattened(answer))) for *request, answer in calls]


def corrections_of(store):
    """Each has the number of a `call`, a `reason`, and the `answers` that take the place of the pinned ones."""
    file = store / "corrections.json"
    return json.loads(file.read_text()) if file.exists() else []


def differences(api, store):
    """The call, the field, and what it is now. Fields may be added, and messages reworded."""
    for number, (method, path, body, expected) in enumerate(pinned_calls(store)):
        for correction in corrections_of(store):
            if correction["call"] == number:
                expected |= correction["answers"]
        found = dict(flattened(call(api, method, path, body)))
        for name, value in expected.items():
            wanted = pytest.approx(value, rel=1e-4) if isinstance(value, float) else value
            if not name.endswith(("detail", "advice")) and found.get(name, GONE) != wanted:
                yield number, name, found.get(name, GONE)


def record(api, store, reason, only):
    """Adds the differences whose "call.field" matches the pattern `only`."""
    by_call = {}
    for number, name, value in differences(api, store):
        if re.search(only, f"{number}.{name}"):
            by_call.setdefault(number, {})[name] = value
    if by_call:
        new = [{"call": number, "reason": reason, "answers": answers} for number, answers in by_call.items()]
        text = json.dumps(corrections_of(store) + new, indent=1, ensure_ascii=False)
        (store / "corrections.json").write_text(text + "\n")
