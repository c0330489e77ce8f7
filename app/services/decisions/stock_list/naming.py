"""Which item of a series model's history each row of a stock list is."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from app.errors import listing
from app.services.decisions.stock_list.positions import Cells
from app.services.lists.columns import Columns
from app.services.lists.faults import Fault
from app.services.serving.series_state import SeriesState
from app.tables import vocabulary
from app.tables.cells import label
from app.tables.codes import Code, in_words, spelling

NO_HISTORY = "no_history"


@dataclass(frozen=True)
class Naming:
    state: SeriesState
    written: list[Code]
    """With an empty label for an empty cell."""
    codes: list[Code | None]
    """Equal for the rows of one item, and as the history has it if it does. None for a row that lacks a part."""

    @classmethod
    def of(cls, state: SeriesState, rows: list[Cells]) -> Self:
        parts = [["" if row[key] is None else label(row[key]) for row in rows] for key in state.key_columns]
        written: list[Code] = list(zip(*parts, strict=True)) if parts else [()] * len(rows)
        known = state.with_history

        def code_of(code: Code) -> Code | None:
            return state.codes.only(code) or tuple(map(spelling, code)) if all(code) else None

        return cls(state, written, [code if code in known else code_of(code) for code in written])

    def name(self, row: int) -> str:
        return in_words(self.written[row])

    def faults(self, columns: Columns, rows: list[Cells]) -> dict[int, Fault]:
        """By row."""
        known = self.state.with_history
        strangers = [row for row, code in enumerate(self.codes) if code not in known or code != self.written[row]]
        found = dict(self._of_lost_zeros(strangers, columns))
        likes = ("starts", "like", *(f"like_{key}" for key in self.state.key_columns))
        announced = {self.codes[row] for row in strangers if any(rows[row].get(name) is not None for name in likes)}
        above = None
        for row in strangers:
            if self.codes[row] is None:
                above = row - 1 if row and self.codes[row - 1] is not None else above
                found |= self._of_no_code(row, above, columns, rows)
            elif self.codes[row] not in known:
                fault = self._of_no_history(row, columns)
                if fault.code != NO_HISTORY or self.codes[row] not in announced:
                    found[row] = fault
        return found

    def _of_no_history(self, row: int, columns: Columns) -> Fault:
        code, history = self.written[row], self.state.codes
        if len(several := history.matching(code)) > 1:
            cause = f"The sales have {listing(map(in_words, several), 5)}, and this may be any. Write it as they do."
            return columns.stored.fault("ambiguous_code", [row], self.name(row), cause).as_doubt()
        cause = "This item has no sales in the history. If it is new, give it a column `like` or `starts`."
        if alike := [one for one in history.resembling(code) if one != self.codes[row]]:
            cause += f" If it is {in_words(alike[0])!r}, write it so."
        return columns.stored.fault(NO_HISTORY, [row], self.name(row), cause).as_doubt()

    def _of_no_code(self, row: int, above: int | None, columns: Columns, rows: list[Cells]) -> dict[int, Fault]:
        """A report may name an item only on its first lot. The item above then lacks some of its stock."""
        stored, cells = columns.stored, rows[row]
        column = columns.sources[self.state.key_columns[self.written[row].index("")]]
        cause = (
            f"so the row is of no item. Fill it in, or if it goes with the row above, upload with `fill_down={column}`."
        )
        found = {row: stored.bad_cell(row, cells.get("description") or self.name(row), column, cause, "no_code")}
        has_place = any(vocabulary.PLACE.search(one) and stored.table[row, one] is not None for one in columns.unused)
        if above is not None and has_place and cells.get("on_hand"):
            own = (*self.state.key_columns, "description", "supplier")
            if all(cells.get(name) in (None, rows[above].get(name)) for name in own):
                cause = (
                    f"It has no code, and may be more of this item. Fill it in, or upload with `fill_down={column}`."
                )
                found[above] = stored.fault("stock_unclear", [row], self.name(above), cause, column).as_doubt()
        return found

    def _of_lost_zeros(self, strangers: list[int], columns: Columns) -> Iterator[tuple[int, Fault]]:
        """A file loses the zeros of all its codes or of none. So in one file, 101 and 00101 may be two items."""
        matched = {self.codes[row] for row in strangers} & self.state.with_history
        by_item = defaultdict(list)
        for row, code in enumerate(self.codes if matched else ()):
            if code in matched:
                by_item[code].append(row)
        for rows in by_item.values():
            if len({tuple(map(spelling, self.written[row])) for row in rows}) > 1:
                names = listing(dict.fromkeys(map(self.name, rows)), 5)
                cause = f"{names} may be one item or several. If they are one, write them alike."
                yield rows[0], columns.stored.fault("ambiguous_code", rows, self.name(rows[0]), cause).as_doubt()
