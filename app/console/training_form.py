"""The training form's values, from a guess or from what was trained, and the specification that they stand for."""

from typing import Any

from pydantic import TypeAdapter
from starlette.datastructures import FormData

from app.console import questions
from app.console.rendering import filled
from app.errors import Invalid
from app.services.context import Context
from app.services.data import datasets
from app.services.models.guessing import guess_specification, names_an_item
from app.services.models.specification import Specification

FIELDS = (
    "name",
    "target",
    "time",
    "price",
    "features",
    "planned",
    "keys",
    "attributes",
    "frequency",
    "horizon",
    "in_stock",
)
OF_SERIES = ("keys", "attributes", "frequency", "horizon", "in_stock")
COUNT_ROWS = "(rows)"
MORE = "more"
"""A tick that holds the settings which have no field."""
JSON_OBJECT = TypeAdapter(dict[str, Any])


def proposed(context: Context, dataset: str, learners: dict[str, dict[str, Any]], model: str | None) -> dict[str, Any]:
    """Those of a model that learned from the dataset, unless `model` is empty to ask for a new one."""
    guess = guess_specification(context, dataset)
    values: dict[str, Any] = vars(guess) | {
        "name": dataset,
        "kind": "series" if guess.is_series else "table",
        "planned": [],
        "price": "",
    }
    trainable = [name for name, asked in learners.items() if not asked["outcomes"]]
    model = next(iter(trainable), "") if model is None else model
    if model not in trainable:
        return values | {"name": "" if dataset in learners else dataset}

    specification = Specification.model_validate(learners[model])
    more = specification.model_dump(mode="json", exclude_defaults=True, exclude={"dataset", "features"})
    values |= {name: more.pop(name, "") for name in ("target", "time", "price")} | {"name": model, "trained": model}
    for method in ("learner", "calibration"):
        if method in more or learners[model][method]["kind"] != "auto":
            more[method] = learners[model][method]
    if (series := specification.series) is None:
        features = specification.feature_names(datasets.get(context, dataset))
        return values | {"kind": "table", "features": features, MORE: more}
    values |= {name: getattr(series, name) or ([] if name in ("keys", "attributes") else "") for name in OF_SERIES}
    values |= {"kind": "series", "planned": specification.features or [], "target": values["target"] or COUNT_ROWS}
    more["series"] = {name: one for name, one in more["series"].items() if name not in (*OF_SERIES, "count_rows")}
    return values | {MORE: {name: one for name, one in more.items() if one}}


def specification_of(dataset: str, form: FormData) -> Specification:
    more = JSON_OBJECT.validate_json(str(form.get(MORE) or "{}"))
    more_of_series, is_series = more.pop("series", {}), form.get("kind") == "series"
    asked = more | {"dataset": dataset} | filled(form, "target", "time", "price")
    if "target" not in asked or (asked["target"] == COUNT_ROWS and not is_series):
        raise Invalid("invalid_request", "Choose the column that holds the quantity sold.", field="target")
    if not is_series:
        features = [str(name) for name in form.getlist("features") if name != asked["target"]]
        labels = [name for name in features if names_an_item(name)]
        return Specification.model_validate({"categorical": labels} | asked | {"features": features})
    if "time" not in asked:
        raise Invalid("invalid_request", "Choose the column that tells when each sale was.", field="time")
    series = JSON_OBJECT.validate_python(more_of_series) | filled(form, "frequency", "horizon", "in_stock")
    series |= {"keys": form.getlist("keys"), "attributes": form.getlist("attributes")}
    if asked["target"] == COUNT_ROWS:
        asked["target"], series["count_rows"] = "", True
    for change in map(JSON_OBJECT.validate_json, questions.chosen(form).values()):
        accepted = [*series.get("accept", ()), *change.get("accept", ())]
        series |= change | {"accept": list(dict.fromkeys(accepted))}
    return Specification.model_validate(asked | {"features": form.getlist("planned"), "series": series})
