"""Lists that are drawn with bars and rules, as SAP saves them "unconverted"."""

import re
from collections import Counter
from itertools import pairwise

import polars as pl

from app.errors import Invalid
from app.tables import header, layout
from app.tables.cells import unreadable
from app.tables.layout import Sheet
from app.tables.options import ReadingContext

HEAD_BYTES = 1 << 16
RULE = r"^[-+=| ]*(?:-{5}|={5})[-+=| ]*$|^\|(?: ?:?-{3,}:? ?\|)+$"
ROW = r"^\|.*\|$"
LINES_TO_SAMPLE = 1000


def is_ruled(text: bytes, context: ReadingContext) -> bool:
    """Whether a row between bars lies next to a rule, near the top and not inside a quoted cell."""
    if context.asked.delimiter not in (None, "|"):
        return False
    head = text[:HEAD_BYTES].decode(errors="ignore")
    lines = [line.strip() for line in head.split("\n")[: header.ROWS_TO_SEARCH]]
    quotes = 0
    for pair in pairwise(lines):
        rules = [re.search(RULE, line) is not None for line in pair]
        if sum(rules) == 1 and re.search(ROW, pair[rules.index(False)]) and quotes % 2 == 0:
            return True
        quotes += pair[0].count('"')
    return False


def read(text: bytes, context: ReadingContext) -> Sheet:
    context.read_as.update({"format": "list", "delimiter": "|"})
    context.limits.check("rows", text.count(b"\n") - 1)
    context.limits.check("cells", text.count(b"|"))
    lines = pl.Series([text.decode()]).str.split("\n").explode().str.strip_chars()
    lines = lines.set(lines.str.contains(RULE), "")
    place = _header_place(lines, context)
    heading: str = lines[place]
    names = [header.clean(cell) for cell in heading[1:-1].split("|")]
    context.limits.check_table(len(lines) - place - 1, len(names))

    below = pl.DataFrame({"line": lines.slice(place + 1)}).with_row_index("row", offset=1)
    below = below.filter(pl.col("line") != "")
    titles = [line for line in lines.head(place) if line]
    is_title = _are_titles(below["line"], heading, titles)
    if skipped := [*titles, *below["line"].filter(is_title)]:
        context.warn("rows_skipped", f"{len(skipped)} lines of page headers were left out, from {skipped[0][:60]!r}.")
    below = below.filter(~is_title)

    sheet = Sheet(_split(below, heading), below["row"])
    if context.tidies():
        sheet = sheet.skipping(sheet.rows.filter(_are_totals(sheet.table)).to_list(), "a total", context)
    return layout.tidied(sheet.table, names, context, sheet.rows)


def _header_place(lines: pl.Series, context: ReadingContext) -> int:
    """The first line with as many bars as most have. Boxes of selections and statistics may come before it."""
    rows = {place: line for place, line in enumerate(lines.head(LINES_TO_SAMPLE)) if re.search(ROW, line)}
    if (asked := context.asked.header_row) is not None:
        if not rows.get(asked - 1, "").strip("| "):
            raise Invalid("no_header", f"Line {asked} names no columns. Give another `header_row`.", field="header_row")
        context.read_as["header_row"] = asked
        return asked - 1
    rows = {place: line for place, line in rows.items() if line.strip("| ")}
    if not rows:
        raise Invalid("empty_file", "The list has no rows. Send a header and at least one row.")
    for place, line in rows.items():
        if context.columns and header.has_known_names([header.clean(cell) for cell in line.split("|")], context):
            return place
    counts = Counter(line.count("|") for line in rows.values())
    bars = max(counts, key=lambda bars: (bars > 2, counts[bars] > 1, counts[bars] * bars))
    place = next(place for place, line in rows.items() if line.count("|") == bars)
    header.refuse_data([text for cell in rows[place].split("|") if (text := header.clean(cell))], place, context)
    return place


def _are_titles(lines: pl.Series, heading: str, titles: list[str]) -> pl.Series:
    """Lines outside the bars, and repeats of what the first page has above its rows, whatever their page number."""

    def outline(text: pl.Series) -> pl.Series:
        return text.str.replace_all(r"[0-9\s]", "")

    is_one_cell = lines.str.contains(r"^\|[^|*]*\|$") & (heading.count("|") > 2)
    is_outside = ~lines.str.starts_with("|") & ~lines.str.contains(r"\|.*\|$")
    is_title = is_outside | is_one_cell | (lines.str.replace_all(" ", "") == heading.replace(" ", ""))
    if boxed := [title for title in titles if title.startswith("|")]:
        is_title |= outline(lines).is_in(outline(pl.Series(boxed)).implode())
    return is_title


def _split(below: pl.DataFrame, heading: str) -> pl.DataFrame:
    """A line with more or fewer bars than the header is cut where the header has its own."""
    lines = below["line"]
    bars = [place for place, character in enumerate(heading) if character == "|"]
    is_even = lines.str.contains(ROW) & (lines.str.count_matches("|", literal=True) == len(bars))
    for row, line in below.filter(~is_even).iter_rows():
        is_aligned = len(line) == len(heading) and all(line[place] == "|" for place in bars)
        if not is_aligned and not re.fullmatch(r"\| *\*.*\|", line):
            detail = f"Row {row} does not have the {len(bars) - 1} cells of the header: {line[:60]!r}."
            raise unreadable(f"{detail} Correct it, or export the list as a spreadsheet.", row)
    by_bars = lines.str.slice(1).str.split_exact("|", len(bars) - 2).struct.unnest()
    if not is_even.all():
        by_bars = pl.select(
            pl.when(is_even).then(column).otherwise(lines.str.slice(start + 1, end - start - 1)).alias(column.name)
            for column, (start, end) in zip(by_bars, pairwise(bars), strict=True)
        )
    return by_bars.select(pl.all().str.strip_chars())


def _are_totals(table: pl.DataFrame) -> pl.Series:
    """Stars mark a total. A code may start with one too, but its row has no gap where all others are filled."""
    first = table[:, 0]
    starred = first.str.starts_with("*")
    has_gap = pl.repeat(False, len(table), eager=True)
    if starred.any():
        for column in table:
            if (column.filter(~starred) != "").all():
                has_gap |= column == ""
    return first.str.contains(r"^\*+(?:\s|$)") | (starred & has_gap)
