"""Excel 97-2003 workbooks, by way of a process that damaged bytes can end without harm."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from app.limits import Limits
from app.tables import worksheets, xls_process
from app.tables.cells import unreadable
from app.tables.worksheets import LoadedWorkbook, Worksheet, number_text


def is_xls(content: bytes) -> bool:
    """In a compound file, or as the bare records that some ERP systems still write."""
    return re.match(rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04\x06\x08\x10]\x00", content) is not None


def load(content: bytes, limits: Limits) -> LoadedWorkbook:
    command = [sys.executable, "-P", "-m", xls_process.__name__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment) as process:
        assert process.stdin
        assert process.stdout
        try:
            with suppress(BrokenPipeError), process.stdin:
                process.stdin.write(content)
            book = _collected(_whole_lines(process.stdout, limits), limits)
            status = process.wait()
        finally:
            process.kill()
    if status == xls_process.LOCKED:
        raise worksheets.locked()
    if status == xls_process.NOT_A_WORKBOOK:
        raise unreadable("The file is an Office document with no workbook in it, or is damaged. Send xlsx or CSV.")
    if status:
        raise worksheets.damaged()
    return book


def _whole_lines(output: Iterable[bytes], limits: Limits) -> Iterator[bytes]:
    """A workbook stores a text once, however many cells have it, so it can be far larger than its file."""
    size = 0
    for line in output:
        size += len(line)
        limits.check_upload(size)
        if line.endswith(b"\n"):
            yield line


def _collected(lines: Iterator[bytes], limits: Limits) -> LoadedWorkbook:
    book, cells = LoadedWorkbook(), 0
    for line in lines:
        sheet = json.loads(line)
        worksheets.check_size(sheet["rows"], sheet["columns"], limits, cells)
        cells += sheet["rows"] * sheet["columns"]
        rows = (
            [number_text(value) if isinstance(value, float) else value for value in json.loads(row)]
            for row in islice(lines, sheet["rows"])
        )
        name = sheet["name"].encode(errors="replace").decode()
        book.sheets[name] = Worksheet(worksheets.grid_of(rows), sheet["merged_down"], sheet["errors"])
        if sheet["hidden"]:
            book.hidden.add(name)
    return book
