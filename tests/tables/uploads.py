"""Reads a file as an upload or an append would."""

from app.limits import Limits
from app.tables.options import Reading
from app.tables.reading import Like, read
from app.tables.types import type_of


def uploaded(content, onto=None, limits=None, **options):
    like = onto and Like({column.name: type_of(column) for column in onto.table}, onto.read_as)
    content = content.encode() if isinstance(content, str) else content
    return read(content, Limits(**limits or {}), Reading(**options), like)


def codes(upload):
    return [warning["code"] for warning in upload.warnings]
