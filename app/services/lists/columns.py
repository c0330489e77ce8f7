"""Which column of a list gives each name: the one that the request maps, that of this name, or one of a usual name."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from app.errors import Invalid, Notice, listing, suggestion
from app.services.lists.stored import StoredList
from app.tables import vocabulary
from app.tables.cells import matching, named

SHORTEST_HINT = 5
"""A shorter name hints at a meaning only as a whole word."""
OBVIOUS = ("on_hand", "date", "quantity", "supplier")
"""The reply does not say that a column of this very name was taken for it."""
ONLY_BY_CELLS = ("location", "type", "available")
"""A column of such a name matters only if its cells show it, and then it is taken."""


@dataclass(frozen=True)
class Meaning:
    """What a column can tell, and what it may be called."""

    in_words: str = ""
    """For the reply, which says what was taken for it."""
    names: tuple[str, ...] = ()
    further: tuple[str, ...] = ()
    """Columns of these names count beside the first."""
    hints: tuple[str, ...] = ()
    """A column of such a name is not taken, but is pointed out."""
    fits: Callable[[StoredList, str], bool] = lambda stored, column: True
    """Whether a column that has the name also has the cells for it."""


PLAIN = Meaning()
"""Found only by its own name."""


@dataclass(frozen=True)
class Columns:
    stored: StoredList
    meanings: Mapping[str, Meaning]
    mapped: Mapping[str, str | None]
    """What the request says. None is for a name that no column is to give."""
    sources: dict[str, str]
    """The column behind each name."""
    further: dict[str, list[str]] = field(default_factory=dict)

    def all_of(self, name: str) -> list[str]:
        return [self.sources[name], *self.further.get(name, ())] if name in self.sources else []

    def field_of(self, name: str) -> str:
        """Its entry in the request's `columns`."""
        return _prefix(self.stored) + name

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.sources:
                detail = (
                    f"Dataset {self.stored.name!r} has no column {name!r}. "
                    f'Map it, as in `"columns": {{"{self.field_of(name)}": "Its name"}}`.'
                )
                raise Invalid("unknown_column", detail, field=self.stored.field if _prefix(self.stored) else "columns")

    @cached_property
    def unused(self) -> list[str]:
        used = {column for name in self.sources for column in self.all_of(name)}
        return [column for column in self.stored.table.columns if column not in used]

    def lookalikes(self) -> dict[str, str]:
        """For each unused column that has values and is named like a meaning that no column gives, that meaning."""
        lacking = {name: one for name, one in self.meanings.items() if name not in self.sources or one.further}
        pairs = (
            (column, name)
            for column in self.unused
            for name, meaning in lacking.items()
            if name not in (*self.mapped, *ONLY_BY_CELLS) and is_named_like(column, (*meaning.names, *meaning.hints))
        )
        return {column: name for column, name in reversed(list(pairs)) if has_values(self.stored, column)}

    def _is_obvious(self, name: str) -> bool:
        return name in OBVIOUS or self.stored.field == "receipts"

    def notices(self, expected_unused: Collection[str] = ()) -> Iterator[Notice]:
        title = self.stored.title
        taken = {
            column: name
            for name, meaning in self.meanings.items()
            for column in self.all_of(name)
            if meaning.in_words
            and name not in self.mapped
            and not (self._is_obvious(name) and matching(name, [column]))
        }
        if taken:
            readings = ", ".join(f"{column!r} as {self.meanings[name].in_words}" for column, name in taken.items())
            example = self.field_of(list(taken.values())[-1])
            detail = (
                f"In {title}, these columns were read by their names: {readings}. To overrule one, give another "
                f'column or none, as in `"columns": {{"{example}": null}}`.'
            )
            yield Notice(code="columns_recognised", detail=detail)
        if unused := [column for column in self.unused if column not in expected_unused]:
            detail = (
                f"Column {listing(unused)} of {title} had no part in this. If one holds a term, name it in `columns`."
            )
            yield Notice(code="columns_unused", detail=detail)
        if lookalikes := self.lookalikes():
            mappings = ", ".join(f'"{self.field_of(name)}": "{column}"' for column, name in lookalikes.items())
            detail = (
                f"Column {listing(lookalikes)} of {title} was not used, and looks as if it bears on the orders. "
                f'To use it, give `"columns": {{{mappings}}}`.'
            )
            yield Notice(code="column_may_matter", detail=detail)


def find(
    stored: StoredList, meanings: Mapping[str, Meaning], mapped: Mapping[str, str | None], *, may_share: bool = False
) -> Columns:
    """With `may_share`, a column that is mapped to one name still gives the plain name that it has itself."""
    columns = stored.table.columns
    for name in mapped:
        if name not in meanings:
            detail = f"A row of {stored.title} has no {name!r}. {suggestion(name, list(meanings))}"
            raise Invalid("unknown_column", detail, field=f"columns.{_prefix(stored)}{name}")
    sources = {
        name: named(column, columns, f"columns.{_prefix(stored)}{name}") for name, column in mapped.items() if column
    }
    lacking = {name: meaning for name, meaning in meanings.items() if name not in mapped}
    free = [column for column in columns if column not in sources.values()]
    for name, meaning in lacking.items():
        column = matching(name, columns if may_share and not meaning.names else free)
        # A name that is low among its own usual ones, as a bare "date" is, gives way to the others.
        if column is not None and name not in meaning.names[1:] and meaning.fits(stored, column):
            sources[name] = column

    further = {}
    free = [column for column in columns if column not in sources.values()]
    for name, meaning in lacking.items():
        if name not in sources and (found := _named(stored, free, meaning.names, meaning)):
            free.remove(sources.setdefault(name, found[0]))
        if name in sources:
            further[name] = _named(stored, free, meaning.further, meaning)
            free = [column for column in free if column not in further[name]]
    return Columns(stored, meanings, mapped, sources, further)


def by_usual_names(columns: list[str], names: tuple[str, ...]) -> list[str]:
    """In the order of the names."""
    found = [column for column in columns if vocabulary.core(column) in names]
    return sorted(found, key=lambda column: names.index(vocabulary.core(column)))


def is_named_like(column: str, names: Collection[str]) -> bool:
    core, words = vocabulary.core(column), vocabulary.words(column)
    return any(name in core if len(name) >= SHORTEST_HINT else name == core or name in words for name in names)


def has_values(stored: StoredList, column: str) -> bool:
    values = stored.table[column]
    return values.count() > 0 and not (values.dtype.is_numeric() and (values == 0).all())


def holds_amounts(stored: StoredList, column: str) -> bool:
    return 2 * stored.amounts(column).is_nan().sum() <= len(stored)


def holds_dates(stored: StoredList, column: str) -> bool:
    return 2 * stored.days(column)[1].sum() <= len(stored)


def _named(stored: StoredList, columns: list[str], names: tuple[str, ...], meaning: Meaning) -> list[str]:
    """A name that the header repeats, as for an opening and a closing balance, is none."""
    repeated = stored.read_as.get("renamed", {}).values()
    return [
        column for column in by_usual_names(columns, names) if column not in repeated and meaning.fits(stored, column)
    ]


def _prefix(stored: StoredList) -> str:
    return "" if stored.field == "dataset" else f"{stored.field}."
