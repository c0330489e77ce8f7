"""Kits' components from a dataset with a row for each: a bill of materials.

A key that the dataset leaves out, such as the site, holds for all its values, and is the same for a kit and its parts.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

from app.errors import Invalid, Notice, listing
from app.services.context import Context
from app.services.decisions.stock_list.holding import RECEIVER_UNKNOWN, Faults
from app.services.lists.columns import PLAIN, Columns, Meaning
from app.services.lists.faults import Fault
from app.services.planning.linked_columns import linked_columns
from app.services.planning.request import MOST_COMPONENTS, Component, ReplenishmentItem, ReplenishmentRequest
from app.services.serving.protocols import ServedModel
from app.tables.codes import Code, Codes, in_words, spelling

Request = TypeVar("Request", bound=ReplenishmentRequest)

KIT = Meaning("the kit", ("kit", "bundle", "parent", "assembly"))
COMPONENT = Meaning("the component", ("component", "part", "child"))
QUANTITY = Meaning("the quantity in one kit", ("quantity", "qty", "quantity per", "qty per"))


def with_components(
    context: Context, served: ServedModel, request: Request, faults: Faults, warnings: list[Notice]
) -> Request:
    """A kit with a bad row is held with its parts, as are the parts of a kit that sells but is not listed."""
    if request.components is None:
        return request
    state, items = served.multi_period("").state, list(served.items(request.items, ReplenishmentItem))
    if not (keys := state.key_columns):
        raise Invalid("invalid_request", "Kits need a model with `series.keys`.", field="components")
    meanings = dict.fromkeys([*keys, *(f"component_{key}" for key in keys)], PLAIN)
    meanings |= {keys[-1]: KIT, f"component_{keys[-1]}": COMPONENT, "quantity": QUANTITY}
    bills = Bills.of(linked_columns(context, request, "components", meanings, keys), keys)
    labels = [state.labels_of(item, row) for row, item in enumerate(items)]
    rows = {tuple(map(spelling, own)): row for row, own in enumerate(labels)}

    def hold(codes: list[Code], fault: Fault) -> None:
        for row in (rows.get(tuple(map(spelling, code))) for code in codes):
            if row is not None and fault not in faults[row]:
                faults[row].append(fault)

    for row, (item, own) in enumerate(zip(items, labels, strict=True)):
        if item.is_bought and (kit := bills.kit_of(own)):
            items[row] = item.model_copy(update={"components": bills.components[kit]})
            if kit in bills.mistakes:
                hold([own, *bills.parts_of(own, kit)], bills.mistakes[kit])
    named = [bills.name_of(own) for own in labels]
    known, plain = Codes({*named, *map(bills.name_of, state.key_labels)}), Codes(set(named) - bills.components.keys())
    if strange := [one for one in bills.components if not known.matching(one)]:
        names = listing(map(in_words, strange), 5)
        detail = f"Kits of the components that are not listed and have never sold are left out: {names}."
        warnings.append(Notice(code="unknown_kit", detail=detail))
    for kit in strange:
        for meant in plain.resembling(kit):
            detail = f"The components name a kit {in_words(kit)!r}, which may be {in_words(meant)!r}. Correct it."
            for own in (own for own, name in zip(labels, named, strict=True) if name == meant):
                hold(
                    [own, *bills.parts_of(own, kit)],
                    Fault("unknown_kit", detail, {"field": "components"}, is_mistake=False),
                )
    listed = set(labels)
    for own, sells in zip(state.key_labels, state.panel_state.is_active.tolist(), strict=True):
        if sells and own not in listed and (kit := bills.kit_of(own)):
            detail = f"It is a part of {in_words(own)!r}, which sells but is not listed or is held. Add or mend it."
            hold(bills.parts_of(own, kit), Fault(RECEIVER_UNKNOWN, detail, {"field": "components"}, is_mistake=False))
    return request.model_copy(update={"items": items, "components": None})


@dataclass(frozen=True)
class Bills:
    keys: list[str]
    kit_keys: list[str]
    """Those by which the dataset names a kit."""
    components: dict[Code, list[Component]]
    mistakes: dict[Code, Fault]

    @classmethod
    def of(cls, columns: Columns, keys: list[str]) -> Self:
        stored, sources = columns.stored, columns.sources
        if not len(stored):
            return cls(keys, keys, {}, {})
        part_keys = [key for key in keys if f"component_{key}" in sources] or keys[-1:]
        kit_keys = [key for key in keys if key in sources or key in part_keys]
        names = [*kit_keys, *(f"component_{key}" for key in part_keys)]
        columns.require(*names, "quantity")
        components: dict[tuple[str, ...], list[Component]] = defaultdict(list)
        mistakes: dict[tuple[str, ...], Fault] = {}
        rows = zip(*(stored.codes(sources[name]) for name in names), stored.amounts(sources["quantity"]), strict=True)
        for row, (*cells, quantity) in enumerate(rows):
            if None in cells:
                cause = "so a kit or a part is missing. Fill it in."
                raise stored.bad_cell(row, "", sources[names[cells.index(None)]], cause).refusal()
            kit, part = tuple(map(str, cells[: len(kit_keys)])), cells[len(kit_keys) :]
            if not 0 < (quantity or 0) < 1e9 or len(components[kit]) >= MOST_COMPONENTS:
                cause = f"which is no quantity above 0, or one of over {MOST_COMPONENTS} parts. Correct it."
                mistakes[kit] = stored.bad_cell(row, in_words(kit), sources["quantity"], cause)
            key = dict(zip(part_keys, part, strict=True))
            components[kit].append(Component(key=key, quantity=1 if kit in mistakes else quantity))
        return cls(keys, kit_keys, dict(components), mistakes)

    def kit_of(self, item: Code) -> Code | None:
        return self._codes.only(self.name_of(item)) if self.components else None

    def name_of(self, item: Code) -> Code:
        return tuple(item[self.keys.index(key)] for key in self.kit_keys)

    def parts_of(self, item: Code, kit: Code) -> list[Code]:
        return [
            tuple(str(component.key.get(key, own)) for key, own in zip(self.keys, item, strict=True))
            for component in self.components[kit]
        ]

    @cached_property
    def _codes(self) -> Codes:
        return Codes(self.components)
