"""Logs as one JSON object a line. They name routes, jobs and code, and never keys or data."""

import json
import logging
import os
import sys
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

trace: ContextVar[dict[str, str] | None] = ContextVar("trace", default=None)
"""The id of the request or job in hand, which every line then carries."""


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            # What follows a library's first line is where it quotes statements and values.
            "message": record.getMessage().strip().partition("\n")[0],
            **(trace.get() or {}),
            **getattr(record, "facts", {}),
        }
        if record.exc_info and record.exc_info[0]:
            # An exception's own text may quote a cell, so its kind and its place must do.
            line["exception"] = record.exc_info[0].__name__
            line["stack"] = [f"{at.filename}:{at.lineno} {at.name}" for at in traceback.extract_tb(record.exc_info[2])]
        return json.dumps(line)


def start(level: str) -> None:
    _drop_what_libraries_print()
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("app").setLevel(level.upper())
    # DBOS adds a handler of its own format, unless it finds one.
    library = logging.getLogger("dbos")
    library.handlers, library.propagate = [handler], False
    library.setLevel(logging.WARNING)


def _drop_what_libraries_print() -> None:
    """The solver of integer programs prints from C, whatever its options say. Python keeps the real standard output."""
    if id(sys.stdout) == id(sys.__stdout__):
        sys.stdout.flush()
        sys.stdout = os.fdopen(os.dup(1), "w", buffering=1, encoding=sys.stdout.encoding)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
