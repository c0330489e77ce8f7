"""The manual agrees with the code, and with itself."""

import re
from pathlib import Path

from app.limits import Limits
from app.settings import Settings
from tests import codes

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUT_TOGETHER = {"foreign_host", "foreign_origin", "max_volume_broken", "max_weight_broken", "method_not_allowed"}


def listed(heading, column):
    section = (ROOT / "docs/codes.md").read_text().partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    rows = [line.split("|") for line in section.splitlines() if line.startswith("|")]
    return {code for row in rows for code in re.findall(r"`(\w+)`", row[column])}


def test_every_code_is_in_its_table_and_the_tables_have_no_other():
    warnings, held, errors = listed("Warnings", 2), listed("Held lines", 1), listed("Errors", 2)
    found = codes.by_taker()
    assert set().union(*found.values()) - warnings - held - errors == set()
    assert set().union(codes.LIMITS, *(found.get(kind, ()) for kind in codes.PROBLEMS)) - errors == set()
    assert (found["add_warning"] | found["warn"] | found["note"] | found["Finding"]) - warnings == set()
    assert (warnings | held | errors) - codes.all_texts() - codes.LIMITS - PUT_TOGETHER == set()


def test_every_setting_is_described():
    operations = (ROOT / "docs/operations.md").read_text()
    names = [name.removeprefix("max_") if name in Limits.model_fields else name for name in Settings.model_fields]
    assert [name for name in names if f"`{name.upper()}`" not in operations] == []


def test_every_link_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    broken = []
    for page in [*MANUAL, ROOT / "CHANGELOG.md", ROOT / "benchmarks/README.md"]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


def test_past_releases_are_named_only_in_the_changelog():
    assert [
        page.name
        for page in MANUAL
        if re.search(r"\b0\.\d+\.\d|[Rr]elease 0", page.read_text().replace("127.0.0.1", ""))
    ] == []
