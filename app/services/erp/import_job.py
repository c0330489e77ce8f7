"""The writing of one import file: what was asked, the user's own exports, and what there is to say of the file."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from app.errors import Invalid, Notice, listing
from app.services.erp.options import Export
from app.tables.cells import matching
from app.tables.types import as_text
from app.tables.writing import is_guarded

ImportRow = dict[str, Any]
MOST_NAMED = 5


@dataclass(frozen=True)
class SystemExport:
    """A dataset that came out of the ERP system, with every cell as text."""

    option: str
    """The one that names it."""
    table: pl.DataFrame

    def column(self, *names: str) -> str | None:
        """The first of these that it has. A name may be followed by a child table's, in brackets."""
        plain = {column.partition(" (")[0]: column for column in reversed(self.table.columns)}
        found = (matching(name, self.table.columns) or plain.get(name) for name in names)
        return next(filter(None, found), None)

    def needed(self, *names: str) -> str:
        if (column := self.column(*names)) is None:
            detail = (
                f"The dataset in `{self.option}` has no column {' or '.join(map(repr, names))}. It has "
                f"{listing(self.table.columns, 10)}. Export it again with that field."
            )
            raise Invalid("unknown_column", detail, field=self.option)
        return column

    def rows(self) -> list[dict[str, str | None]]:
        return pl.DataFrame([as_text(column) for column in self.table]).to_dicts()


@dataclass(frozen=True)
class ImportJob:
    export: Export
    read_dataset: Callable[[str, str], pl.DataFrame]
    """By its name, and the option that names it."""
    notes: list[Notice] = field(default_factory=list)

    def system_export(self, option: str) -> SystemExport | None:
        name = getattr(self.export, option)
        return None if name is None else SystemExport(option, self.read_dataset(name, option))

    def note(self, code: str, names: Sequence[str], detail: str) -> None:
        """If there are any `names`."""
        if names:
            self.notes.append(
                Notice(code=code, detail=f"{detail}: {listing(names, MOST_NAMED)}.", item_count=len(names))
            )

    def refuse(self, names: Sequence[str], fault: str, remedy: str) -> None:
        """A file that would fail, if there are any `names`."""
        if names and self.export.check:
            named = listing(dict.fromkeys(names), MOST_NAMED)
            detail = f"{fault}: {named}. {remedy} To get the file as it is, add check=false."
            raise Invalid("cannot_import", detail, field="format")

    def refuse_unmatched(self, existing: Collection[str], items: Iterable[str]) -> None:
        """An export that has none of the file's items most likely writes their codes in another way."""
        if existing and not any(item in existing for item in items):
            remedy = (
                "Export the file's items with their codes as the sales have them. If none has a rule, leave it out."
            )
            self.refuse(list(existing), "`existing` has none of this file's items, but only", remedy)

    def refuse_formulas(self, codes: Iterable[str | None], remedy: str) -> None:
        fault = "A spreadsheet would run these as formulas, so they get an apostrophe, and the import cannot find them"
        self.refuse([code for code in codes if code and is_guarded(code)], fault, remedy)
