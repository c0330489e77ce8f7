"""A finding in a history, with its rows and with the real choices that it leaves, each named by its effect."""

import json
from typing import Any
from urllib.parse import urlsplit

from app.console.questions import Choice, Finding, Rows
from app.errors import Notice, counted
from app.tables.reading import Upload

GO_ON = "Go on as it is"
EFFECTS: dict[str, tuple[str | None, str | None]] = {
    "stray_time": (None, "Leave {these} out"),
    "open_lines": ("Leave {these} out", "Keep {them}"),
    "part_booked_period": ("Leave {these} out", "Keep {them}"),
    "thin_last_period": ("Items with no row in it are not known yet", "Items with no row in it sold nothing"),
    "late_location": ("Its rows are still to come", "It has closed, and sells nothing"),
    "repeated_rows": (None, "Keep {these}, and count each"),
    "frequency_too_fine": (None, "Keep the period, and count the gaps as no sales"),
    "uneven_periods": (None, "Keep training by month"),
    "key_is_document": (None, "Keep each as an item of its own"),
    "codes_differ_in_case": (None, "Keep them apart"),
}
"""What a training does by itself, where it goes on, and what it does once the finding is accepted."""
ON_APPEND = {
    "stray_time": "Store {these}, though no model uses {them}",
    "repeated_rows": "Keep the stored rows too, so that these count twice",
}


def of_training(notice: Notice, source: Upload, *, is_one_file: bool, series: dict[str, Any]) -> Finding:
    """Each choice's value is what it changes in `series`."""
    code, mended = notice["code"], notice["mend"].get("body", {}).get("series", {})
    unaccepted, accepted = EFFECTS.get(code, (GO_ON, None))
    if code == "part_booked_period" and series["frequency"] == "day":
        unaccepted = None
    changes: dict[str | None, dict[str, Any]] = {}
    if code == "codes_differ_in_case":
        changes["Take each for one item, under its latest spelling"] = {"successors": mended["successors"]}
    elif code == "key_is_document":
        changes["Do not name items by it"] = {"keys": mended.get("keys", [])}
    elif mended:
        changes[f"Train by {mended['frequency']}"] = {"frequency": mended["frequency"]}
    changes |= {unaccepted: {}, accepted: {"accept": [code]}}
    choices = [Choice(_worded(effect, notice), json.dumps(change)) for effect, change in changes.items() if effect]
    return Finding(notice, choices, _rows(notice, source, is_one_file=is_one_file))


def of_append(notice: Notice, new: Upload) -> Finding:
    """Each choice's value is what it adds to the append's query."""
    code = notice["code"]
    choices = [Choice(_worded(ON_APPEND.get(code, "Store the rows as they are"), notice), f"accept={code}")]
    if replacing := urlsplit(notice["mend"]["path"]).query:
        choices.insert(0, Choice("Replace the stored rows of those items and periods", replacing))
    return Finding(notice, choices, _rows(notice, new, is_one_file=True))


def _worded(effect: str, notice: Notice) -> str:
    count = notice.get("row_count", 0)
    these = "this row" if count == 1 else f"these {counted(count, 'row')}"
    return effect.format(these=these, them="it" if count == 1 else "them")


def _rows(notice: Notice, source: Upload, *, is_one_file: bool) -> Rows | None:
    if not (places := [row - 1 for row in notice.get("rows", ())]):
        return None
    return Rows(source.table[places], notice["row_count"], source.sheet_rows(places) if is_one_file else None)
