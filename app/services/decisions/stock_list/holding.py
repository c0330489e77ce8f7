"""One bad row costs one line: its item is held, and the decision is made for the rest."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from app.errors import Invalid, InvalidItems, Notice
from app.services.decisions.schemas import DecisionRequest, Held
from app.services.decisions.stock_list import repeats
from app.services.decisions.stock_list.items import ItemReader
from app.services.decisions.stock_list.naming import NO_HISTORY
from app.services.decisions.stock_list.positions import Position
from app.services.lists import currencies
from app.services.lists.faults import Fault, refuse_if_most
from app.services.serving.items import Item
from app.services.serving.replies import Reply
from app.tables.cells import MOST_POINTERS, label
from app.tables.codes import spelling

T = TypeVar("T")
Faults = list[list[Fault]]
"""For each item of a request, why it is held. Whatever reads more of the buyer's lists adds to them."""

MOST_TRIES = 40
"""Each finds all the items with one kind of fault, or else one item."""
OF_AN_ITEM = r"items\.(\d+)\.?(.*)"
RECEIVER_UNKNOWN = "receiver_unknown"
MOST_CAUSES = 3
NO_FIGURES = dict.fromkeys(("days_of_cover", "stockout_date", "unit_cost", "value", "held_quantity", "held_value"))
OF_ITS_PLACE = ("key", "source")
"""Without one of these, an item would be another: a store's transfer would become a purchase."""
OF_THE_ROW = ("supplier", "description", "currency")


@dataclass
class Line:
    position: Position
    item: Item | None
    """None if it cannot be decided for at all."""
    faults: list[Fault]


@dataclass(frozen=True)
class StockList:
    request: DecisionRequest
    reader: ItemReader
    lines: list[Line]
    warnings: list[Notice]

    def decided(self, decide: Callable[[Any, Faults], T]) -> T:
        """An item that is refused is held, and tried again without its own value of that term, and then left out."""
        for _ in range(MOST_TRIES):
            self._refuse_if_hopeless()
            self._hold_sources_of_the_unread()
            lines = self._with_items()
            request = self.request.model_copy(update={"items": [line.item for line in lines]})
            try:
                return decide(request, [line.faults for line in lines])
            except Invalid as problem:
                latest = self._set_aside(problem, lines)
        raise latest.refusal()

    def by_row(self, reply: Reply[Any], request: Any) -> tuple[Reply[Any], Any]:
        """From the reply and the request that were decided, those with an item for each row."""
        positions, stored = [line.position for line in self.lines], self.reader.columns.stored
        answers, items = reply["items"], request.items
        if len(answers) < len(self.lines):
            decided = zip(answers, items, strict=True)
            pairs = [self._blank(line, reply) if line.item is None else next(decided) for line in self.lines]
            answers, items = map(list, zip(*pairs, strict=True))
        for line, answer in zip(self.lines, answers, strict=True):
            if line.faults and "status" in answer:
                answer |= {name: label(cell) for name in OF_THE_ROW if (cell := line.position.cells.get(name))}
        reply["warnings"] += self.warnings + _marked(answers, [line.faults for line in self.lines])
        reply["items"] = repeats.answers_by_row(answers, positions, stored)
        if len(positions) < len(stored):
            by_row = {row: item for item, position in zip(items, positions, strict=True) for row in position.rows}
            items = [by_row[row] for row in range(len(stored))]
        return reply, request.model_copy(update={"items": items})

    def _hold_sources_of_the_unread(self) -> None:
        """A store that is left out would look like no demand to its warehouse."""

        def code(cells: dict[str, Any]) -> tuple[str, ...]:
            return tuple(spelling(label(cells[key] or "")) for key in self.reader.fields.keys or ())

        unread = {
            code(line.position.cells | source): self.reader.name_of(line.position)
            for line in self.lines
            if (line.item is None or not getattr(line.item, "source", True))
            and line.faults
            and (source := self.reader.source_of(line.position.cells))
        }
        for line in self.lines if unread else ():
            if (name := unread.get(code(line.position.cells))) and all(
                one.code != RECEIVER_UNKNOWN for one in line.faults
            ):
                detail = (
                    f"It supplies {name!r}, which could not be planned, so its demand is not known. Mend that line."
                )
                line.faults.append(Fault(RECEIVER_UNKNOWN, detail, {"field": "dataset"}, is_mistake=False))

    def _with_items(self) -> list[Line]:
        return [line for line in self.lines if line.item is not None]

    def _set_aside(self, problem: Invalid, lines: list[Line]) -> Fault:
        term, details = refused_items(problem)
        if not re.match(OF_AN_ITEM, _field_of(problem)) and len(details) == len(lines):
            raise problem
        path, faults = term.split("."), []
        for number, detail in details.items():
            line = lines[number]
            faults.append(self.reader.fault(line.position, path, problem.code, detail))
            # That a line lacks a term is no news if it has never sold, or has lost that term to a fault.
            is_explained = any(one.is_mistake or one.code == NO_HISTORY for one in line.faults)
            line.faults.append(faults[-1].as_doubt() if is_explained else faults[-1])
            has_own = (
                line.item is not None
                and getattr(line.item, path[0], None) not in (None, {})
                and path[0] not in OF_ITS_PLACE
            )
            line.item = (
                line.item.model_copy(update={path[0]: None}) if line.item and has_own and len(path) == 1 else None
            )
        if not any(line.item for line in self.lines) and not self._mistakes(of_any_list=True):
            raise faults[0].refusal() from None
        self._refuse_if_hopeless(faults[0])
        return faults[0]

    def _mistakes(self, *, of_any_list: bool = False) -> list[Fault]:
        """The first of each line that has one."""
        firsts = (next((one for one in line.faults if one.is_mistake), None) for line in self.lines if line.faults)
        return [one for one in firsts if one and (of_any_list or one.pointer["field"] == "dataset")]

    def _refuse_if_hopeless(self, latest: Fault | None = None) -> None:
        """Rows that have never sold do not count, as a catalogue may have any number of them."""
        mistakes = sorted(self._mistakes(), key=lambda one: one is not latest)
        never_sold = sum(line.faults[0].code == NO_HISTORY for line in self.lines if line.faults)
        refuse_if_most(mistakes, len(self.lines) - never_sold)
        if mistakes and (len(mistakes) == len(self.lines) or not self.reader.fields.holds_lines):
            raise mistakes[0].refusal() from None
        if not any(line.item for line in self.lines):
            raise [*self._mistakes(of_any_list=True), self.lines[0].faults[-1]][0].refusal() from None

    def _blank(self, line: Line, reply: Any) -> tuple[dict[str, Any], Item]:
        """An answer with no figures, in the shape of the others, and an item that has only its key."""
        cells, fields = line.position.cells, self.reader.fields
        named: dict[str, Any] = {"id": cells.get("id"), "key": {key: cells[key] for key in fields.keys or ()}}
        own = NO_FIGURES | dict.fromkeys(OF_THE_ROW) | named | {"status": "ok", "arrival_date": reply.get("today")}
        source = self.reader.source_of(cells)
        own |= {"source": source or None, "supply": "transfer" if source else "purchase"}
        answer = {name: own[name] if name in own else _zeroed(value) for name, value in reply["items"][0].items()}
        return repeats.without_orders(answer), fields.kind.model_construct(**named)


@dataclass(frozen=True)
class ListedItems:
    """The same for a request that lists its items itself. Only a fault in another of its lists holds one."""

    request: DecisionRequest
    faults: Faults
    warnings: list[Notice] = field(default_factory=list)

    def decided(self, decide: Callable[[Any, Faults], T]) -> T:
        return decide(self.request, self.faults)

    def by_row(self, reply: Reply[Any], request: Any) -> tuple[Reply[Any], Any]:
        repeats.warn_of_repeated_keys(reply, getattr(self.request, "items", None) or [])
        reply["warnings"] += _marked(reply["items"], self.faults)
        return reply, request


def refused_items(problem: Invalid) -> tuple[str, Mapping[int, str]]:
    """The term at fault, and the cause by each item's place. A problem that concerns no item is raised."""
    if isinstance(problem, InvalidItems):
        return problem.term, problem.details
    if found := re.match(OF_AN_ITEM, _field_of(problem)):
        return found[2], {int(found[1]): problem.detail}
    raise problem


def _field_of(problem: Invalid) -> str:
    return problem.errors[0].get("field", "") if problem.errors else ""


def _marked(answers: Sequence[Any], faults: Faults) -> list[Notice]:
    """Gives the answers of held items their cause, and the reply its count of them."""
    if not any(faults):
        return []
    for answer, own in zip(answers, faults, strict=True):
        if own:
            answer["held"] = Held(code=own[0].code, detail=own[0].detail)
    return notices_of_held(answers)


def notices_of_held(answers: Sequence[Any]) -> list[Notice]:
    if not (held := [answer for answer in answers if answer["held"]]):
        return []
    causes = Counter(answer["held"]["code"] for answer in held)
    examples = {answer["held"]["code"]: answer["held"]["detail"] for answer in reversed(held)}
    detail = f"Lines that are held, and are in no order: {len(held):,}{_worth(held)}."
    for code, count in causes.most_common(MOST_CAUSES):
        detail += f" {examples[code]}" + (f" ({count - 1:,} more like it.)" if count > 1 else "")
    keys = [answer["key"] for answer in held[:MOST_POINTERS]]
    return [Notice(code="lines_held", detail=detail, item_count=len(held), items=keys)]


def _worth(answers: Iterable[Any]) -> str:
    totals = currencies.totals((answer.get("held_value") or 0, answer.get("currency")) for answer in answers)
    return f", which would have cost {currencies.in_words(totals, 2)}" if totals else ""


def _zeroed(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _zeroed(member) for name, member in value.items()}
    return type(value)() if isinstance(value, int | float | list) else value
