"""What the OpenAPI document cannot learn from the routes: keys, the shape of errors, and what generators need."""

import json
import re
from typing import Any

from app.api.access import OPEN
from app.api.problems import MEDIA_TYPE, ProblemDetails

DESCRIPTION = """
How much to stock and what to charge, and how far to trust the answer.

1. **Upload** sales history as a dataset.
2. **Train** a model on it, naming the column that holds demand.
3. **Ask** for an order, with your costs or a service level.

Every example here works once the service is started with `fractile serve --demo`.
"""

ERRORS: dict[int | str, dict[str, Any]] = {"default": {"model": ProblemDetails, "description": "A problem."}}

REFERENCE = "#/components/schemas/"
GENERIC_NAME = re.compile(r"(?P<generic>[A-Za-z]+)_(?P<argument>[A-Za-z]+)_")
IRREGULAR_NAMES = {"Page_dict_str__Any__": "RowPage", "ReplyWithOrders_Replenishment_": "ReplenishmentReply"}


def complete(document: dict[str, Any]) -> None:
    _name_schemas(document)
    for schema in document["components"]["schemas"].values():
        for field in schema.get("properties", {}).values():
            _move_object_default(field)
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            problem = operation["responses"]["default"]
            problem["content"] = {MEDIA_TYPE: next(iter(problem["content"].values()))}
            if not OPEN.fullmatch(path):
                operation["security"] = [{"key": []}]


def _name_schemas(document: dict[str, Any]) -> None:
    """Generators name a class after its schema's title, and pydantic gives all uses of a generic the same one."""
    schemas = {_readable(name): schema for name, schema in document["components"]["schemas"].items()}
    document["components"]["schemas"] = {name: schemas[name] | {"title": name} for name in sorted(schemas)}
    _rename_references(document)


def _readable(name: str) -> str:
    """
    >>> [_readable(name) for name in ("Page_Job_", "Reply_Order_", "Job")]
    ['JobPage', 'OrderReply', 'Job']
    """
    if name in IRREGULAR_NAMES:
        return IRREGULAR_NAMES[name]
    match = GENERIC_NAME.fullmatch(name)
    return match["argument"] + match["generic"] if match else name


def _rename_references(node: Any) -> None:
    if isinstance(node, list):
        for member in node:
            _rename_references(member)
    elif isinstance(node, dict):
        if "$ref" in node:
            node["$ref"] = REFERENCE + _readable(node["$ref"].removeprefix(REFERENCE))
        _rename_references(list(node.values()))


def _move_object_default(field: dict[str, Any]) -> None:
    """openapi-python-client drops a schema in which a field defaults to an object, and every route that takes it."""
    if not isinstance(field.get("default"), dict):
        return
    default = field["x-default"] = field.pop("default")
    if default:
        field["description"] = f"{field.get('description', '')} By default `{json.dumps(default)}`.".lstrip()
