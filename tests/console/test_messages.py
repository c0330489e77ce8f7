"""No word of the API reaches a page."""

import ast
import re
from pathlib import Path

import pytest

import app
from app.console.labels import forms_of
from app.console.messages import on_page

API_WORDS = re.compile(r"`|\b(PUT|POST|GET)\b|/v1/|\w=|(?<!')\b[a-z]+_[a-z_]+\b|\"\w+\":")
NO_MESSAGES = ("erp", "statuses", "vocabulary", "backup", "namespaces", "migrate", "sqlite_file", "database")


def messages():
    """Every sentence in the source that a page could show, with an X for each value."""
    for package in ("services", "tables", "engine", "storage"):
        for path in (Path(app.__file__).parent / package).rglob("*.py"):
            nodes = [] if set(NO_MESSAGES) & {*path.parts, path.stem} else list(ast.walk(ast.parse(path.read_text())))
            others = [one.value for one in nodes if isinstance(one, ast.Expr)]
            others += [one.value for one in nodes if isinstance(one, ast.keyword) and one.arg == "description"]
            others += [part for one in nodes if isinstance(one, ast.JoinedStr) for part in one.values]
            skipped = set(map(id, others))
            for node in (one for one in nodes if id(one) not in skipped):
                parts = node.values if isinstance(node, ast.JoinedStr) else [node] * isinstance(node, ast.Constant)
                text = "".join(str(part.value) if isinstance(part, ast.Constant) else "x" for part in parts)
                if re.search("[a-z] [a-z]+ [a-z]", text):
                    yield text


def test_every_message_marks_the_words_of_the_api():
    found = list(messages())
    assert len(found) > 500
    for page in ("buy", "dataset", "decide"):
        assert [said for text in found if API_WORDS.search(said := on_page(text, forms_of(page)))] == []


@pytest.mark.parametrize(
    ("page", "detail", "said"),
    [
        ("dataset", "Send them with `?replace=Date`.", "Send them with “Date” under “Replace rows with the same”."),
        ("start", "If so, give `layout=wide`.", "If so, give “A column for each period” under “Layout”."),
        ("buy", 'Give `"columns": {"on_hand": "Qty. Left"}`.', "Give “Qty. Left” under “On hand”."),
        ("buy", 'It is empty. Give `"on_hand": 0`.', "It is empty. Give “Means none” under “An empty stock”."),
        (
            "decide",
            "No 'a. `b`' is known. See `GET /v1/jobs`. Raise `on_hand`.",
            "No 'a. `b`' is known. Raise “On hand”.",
        ),
    ],
)
def test_a_term_takes_the_label_that_its_page_has(page, detail, said):
    assert on_page(detail, forms_of(page)) == said
