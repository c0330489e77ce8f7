"""Finds what a newer OpenAPI document would break for a program that was written against an older one."""

LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems")
UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
NO_DEFAULT = object()
ANY_FILE = "application/octet-stream"


def default(schema):
    """A default that is an object stands under `x-default`, where generators do not trip over it."""
    return schema.get("default", schema.get("x-default", NO_DEFAULT))


def breaks(old, new):
    def resolved(document, schema):
        return document["components"]["schemas"][schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema

    def choices(document, schema):
        schema = resolved(document, schema)
        members = schema.get("anyOf") or schema.get("oneOf")
        return [choice for member in members for choice in choices(document, member)] if members else [schema]

    def compare(before, after, place, sent):
        """What was sent must still be taken. What is answered must be something that was answered before."""
        olds, news = choices(old, before), choices(new, after)
        if sent and default(before) not in (NO_DEFAULT, default(after)):
            yield f"{place} has another default"
        for one in olds if sent else news:
            pairs = [(one, other) for other in news] if sent else [(other, one) for other in olds]
            yield from min((list(compare_one(*pair, place, sent)) for pair in pairs), key=len)

    def compare_one(before, after, place, sent):
        narrow, wide = (before, after) if sent else (after, before)
        if "type" in wide and wide["type"] not in (narrow.get("type"), {"integer": "number"}.get(narrow.get("type"))):
            yield f"{place} has another type"
            return
        values, allowed = ([one["const"]] if "const" in one else one.get("enum") for one in (narrow, wide))
        if sent and allowed and not set(values or [None]) <= set(allowed):
            yield f"{place} takes fewer values"
        for bound in (*LOWER, *UPPER, "pattern") if sent else ():
            was, now = before.get(bound), after.get(bound)
            if (
                now is not None
                and now != was
                and (was is None or bound == "pattern" or (now > was) == (bound in LOWER))
            ):
                yield f"{place} has a tighter {bound}"
        for name in set(wide.get("required", ())) - set(narrow.get("required", ())):
            yield f"{place}.{name} is {'now required' if sent else 'no longer always there'}"
        for name, schema in before.get("properties", {}).items():
            if name in after.get("properties", {}):
                yield from compare(schema, after["properties"][name], f"{place}.{name}", sent)
            else:
                yield f"{place}.{name} is gone"
        for member in ("items", "additionalProperties"):
            if isinstance(before.get(member), dict) and isinstance(after.get(member), dict):
                yield from compare(before[member], after[member], f"{place}[]", sent)

    def as_object(operation):
        """The parameters and the bodies, as the properties of one object each for what is sent and answered."""
        parameters, body = operation.get("parameters", []), operation.get("requestBody", {})
        sent = {one["name"]: one["schema"] for one in parameters}
        sent |= {kind: content["schema"] for kind, content in body.get("content", {}).items()}
        if ANY_FILE in sent:
            # A route that takes any file takes CSV. test_datasets.py holds it to that.
            sent.setdefault("text/csv", sent[ANY_FILE])
        required = [one["name"] for one in parameters if one.get("required")] + ["body"] * body.get("required", False)
        answered = {
            f"{status} {kind}": content["schema"]
            for status, response in operation["responses"].items()
            for kind, content in response.get("content", {"": {"schema": {}}}).items()
        }
        return {"properties": sent, "required": required}, {"properties": answered}

    for path, operations in old["paths"].items():
        for method, operation in operations.items():
            if (now := new["paths"].get(path, {}).get(method)) is None:
                yield f"{method} {path} is gone"
                continue
            for before, after, sent in zip(as_object(operation), as_object(now), (True, False), strict=True):
                yield from compare_one(before, after, f"{method} {path} ", sent)
