"""The codes of errors and warnings, as the source has them."""

import ast
import re
from pathlib import Path

from app import errors
from app.limits import REFUSALS

TREES = [ast.parse(file.read_text()) for file in (Path(errors.__file__).parent).rglob("*.py")]
NODES = [node for tree in TREES for node in ast.walk(tree)]
CODE = re.compile(r"[a-z]+(_[a-z]+)*")
PROBLEMS = {node.name for node in NODES if isinstance(node, ast.ClassDef)} & {
    name for name, kind in vars(errors).items() if isinstance(kind, type) and issubclass(kind, errors.Problem)
} | {"Unreadable", "DiskFull"}
LIMITS = {f"{limit}_limit" for limit in REFUSALS if not limit.endswith("_mb")}


def _parameters(node):
    if isinstance(node, ast.ClassDef):
        return [field.target.id for field in node.body if isinstance(field, ast.AnnAssign)]
    return [one.arg for one in node.args.args if one.arg not in ("self", "cls")]


def _places():
    """For each function and class that takes a `code`: where among its arguments."""
    places = {name: {0} for name in PROBLEMS}
    for node in NODES:
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and "code" in (names := _parameters(node)):
            places.setdefault(node.name, set()).add(names.index("code"))
    return places


def _texts(node, named):
    if isinstance(node, ast.IfExp):
        return _texts(node.body, named) | _texts(node.orelse, named)
    if isinstance(node, ast.Name):
        return named.get(node.id, set())
    return {node.value} if isinstance(node, ast.Constant) and CODE.fullmatch(str(node.value)) else set()


def _named():
    """The texts of constants, and of variables that are called `code`."""
    named = {}
    for node in (node for node in NODES if isinstance(node, ast.Assign)):
        target, value = node.targets[0], node.value
        is_pair = isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple)
        for name, text in zip(target.elts, value.elts, strict=False) if is_pair else [(target, value)]:
            if isinstance(name, ast.Name) and (name.id.isupper() or name.id == "code"):
                named.setdefault(name.id, set()).update(_texts(text, {}))
    return named


def by_taker():
    """The codes that each function or class is called with. Those that a variable carries there are under ''."""
    places, named = _places(), _named()
    found = {"": named.pop("code")}
    for call in (node for node in NODES if isinstance(node, ast.Call)):
        name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
        # A set's `add` and the search for a column take no such code.
        is_namesake = name == "matching" or (name == "add" and len(call.args) == 1)
        given = [call.args[place] for place in places.get(name, ()) if place < len(call.args) and not is_namesake]
        for argument in given + [one.value for one in call.keywords if one.arg == "code"]:
            found.setdefault(name, set()).update(_texts(argument, named))
    return found


def all_texts():
    return {node.value for node in NODES if isinstance(node, ast.Constant) and isinstance(node.value, str)}
