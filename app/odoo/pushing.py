"""Pushes a plan's orders and transfers to Odoo as drafts. It only ever creates: none is changed, confirmed or deleted.

What is pushed is then marked as entered in its plan, so that from then on only Odoo's own documents count it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from app.errors import counted
from app.odoo import importer
from app.odoo.catalogue import Catalogue
from app.odoo.company import Company, Key
from app.odoo.deciding import Answer
from app.odoo.drafts import Draft, Drafting, Line
from app.odoo.fractile_api import Fractile, Plan
from app.odoo.importer import ORDER, TRANSFER
from app.odoo.item_terms import Terms
from app.odoo.odoo_api import Odoo
from app.odoo.positions import Positions
from app.odoo.report import Warnings, amount, say, table

VENDOR_DEFAULTS = ("fiscal_position_id", "payment_term_id", "user_id")
OVERTAKEN_SHARE = 0.5
"""An approved line is not pushed if its item has gained so much of its quantity since the plan was made."""
LONGEST_REFERENCE = 2000

References = dict[str | None, list[str]]
"""The names of Odoo's documents by the plan's supplier, and those of the transfers under None."""


@dataclass(frozen=True)
class Pushing:
    odoo: Odoo
    fractile: Fractile
    company: Company
    catalogue: Catalogue
    positions: Positions
    warnings: Warnings
    write: bool

    def todays(self, plan: Plan, warehouses: set[int], made_here: set[Key]) -> None:
        """All that a new plan proposes. Each of its drafts is made at most once a day."""
        answers = [one for one in plan["items"] if one["quantity"]]
        drafts = self._drafts(plan, answers)
        drafts = {draft: lines for draft, lines in drafts.items() if draft.warehouses & warehouses}
        stem = f"{self.company.today:%Y%m%d}"
        for draft, earlier in self._existing(drafts, stem, self.company.today).items():
            for line in drafts.pop(draft):
                detail = f"{line.in_words} are not added to today's {earlier}."
                self.warnings.add("ordered_today", detail, self._name_of(line.key))
        references = self._push(drafts, stem)
        self._show_manufacturing([one for one in answers if Key(**one["key"]) in made_here])
        self._sum_up(drafts, references)
        self._enter(plan, references)

    def approved(self, plan: Plan) -> None:
        """The orders that a buyer has approved, as edited. Each is made once, whatever else is ordered that day."""
        entered = {event["supplier"] for event in plan["events"] if "entered_as" in event}
        waiting = {
            Key(**answer["key"]): (answer, terms)
            for answer, terms in zip(plan["items"], plan["terms"]["items"], strict=True)
            if answer["quantity"] and answer["state"] == "approved" and answer.get("supplier") not in entered
        }
        answers = [answer for answer, _ in waiting.values()]
        drafts, found = self._drafts(plan, answers), defaultdict[str | None, list[str]](list)
        for draft, name in self._existing(drafts, plan["id"], date.fromisoformat(plan["today"])).items():
            found[draft.supplier].append(name)
            del drafts[draft]
        drafts = {
            draft: [one for one in lines if self._is_still_needed(one, *waiting[one.key], plan["terms"]["review_days"])]
            for draft, lines in drafts.items()
        }
        drafts = {draft: lines for draft, lines in drafts.items() if lines}
        references = self._push(drafts, plan["id"])
        self._show_manufacturing([one for one in answers if one.get("supply") == "assembly"])
        self._sum_up(drafts, references)
        for supplier in {one.get("supplier") for one in answers if one.get("supplier") or not _is_purchase(one)}:
            references[supplier] = [*found[supplier], *references.get(supplier, ())] or ["nothing"]
        self._enter(plan, references)

    def _drafts(self, plan: Plan, answers: list[Answer]) -> dict[Draft, list[Line]]:
        drafting, drafts = Drafting(self.company, self.catalogue, date.fromisoformat(plan["today"])), defaultdict(list)
        for answer in answers:
            if answer.get("supplier") or answer.get("supply") == "transfer":
                found = drafting.line_of(answer)
            elif _is_purchase(answer) and "released" in answer:
                found = "It has no vendor to order from. Enter it in Odoo by hand."
            else:
                continue
            if isinstance(found, str):
                self.warnings.hold("not_pushed", found, answer["description"])
            else:
                drafts[found[0]].append(found[1])
        return dict(sorted(drafts.items(), key=lambda pair: (pair[0].kind is TRANSFER, pair[0].title, pair[0].code)))

    def _existing(self, drafts: dict[Draft, list[Line]], stem: str, since: date) -> dict[Draft, str]:
        names: dict[str, str] = {}
        if any(draft.kind is ORDER for draft in drafts):
            names |= importer.names_by_external_id(self.odoo, ORDER, since)
        if any(draft.kind is TRANSFER for draft in drafts):
            types = [warehouse.transfer_type for warehouse in self.company.warehouses.values()]
            names |= importer.names_by_external_id(self.odoo, TRANSFER, since, [("picking_type_id", "in", types)])
        return {draft: names[own] for draft in drafts if (own := _external_id(stem, draft)) in names}

    def _is_still_needed(self, line: Line, answer: Answer, terms: Terms, review_days: int) -> bool:
        """Sales only lower a position. If it has risen, someone else has ordered."""
        counted_then = [*terms.get("batches", ()), *terms["open_orders"], *answer.get("approved_orders", ())]
        then = terms.get("on_hand", 0) + sum(one["quantity"] for one in counted_then)
        position = self.positions[line.key]
        gained = position.free(line.arrival + timedelta(review_days)) + position.on_order - then
        if gained >= OVERTAKEN_SHARE * line.quantity:
            detail = f"It has {amount(gained)} more in stock and on order than when the plan was made. Make a new plan."
            self.warnings.hold("plan_overtaken", detail, self._name_of(line.key))
        return bool(gained < OVERTAKEN_SHARE * line.quantity)

    def _push(self, drafts: dict[Draft, list[Line]], stem: str) -> References:
        references = defaultdict(list)
        for draft, lines in drafts.items():
            title = draft.title
            if self.write:
                cells = {line.key.product: line.cells for line in lines}
                heading = dict(self._heading(draft))
                created = importer.create(
                    self.odoo, draft.kind, _external_id(stem, draft), heading, cells, self.company.today
                )
                for line in (one for one in lines if one.key.product in created.refused):
                    detail = f"Odoo did not take {line.in_words}. {created.refused[line.key.product]}"
                    self.warnings.hold("odoo_refused", detail, self._name_of(line.key))
                lines[:] = [line for line in lines if line.key.product not in created.refused]
                if created.name is None:
                    continue
                references[draft.supplier].append(created.name)
                title += f": {created.name}"
            say(f"\n{title}")
            self._show(
                [(line.key, line.in_words, line.arrival) for line in lines], "Order" if draft.kind is ORDER else "Ship"
            )
        return dict(references)

    def _heading(self, draft: Draft) -> Iterator[tuple[str, object]]:
        """With what Odoo's form fills in when a vendor is chosen, and its API does not. Odoo adds the taxes."""
        yield from {
            "origin": f"Fractile {self.company.today}",
            "company_id/.id": self.company.id,
            **draft.heading,
        }.items()
        if draft.vendor is not None:
            values = {"partner_id": draft.vendor, "company_id": self.company.id}
            fields: dict[str, object] = {field: {} for field in (*values, *VENDOR_DEFAULTS)}
            form = self.odoo.call(
                ORDER.model, "onchange", values=values, field_names=["partner_id"], fields_spec=fields
            )
            yield from ((f"{field}/.id", form["value"][field]) for field in VENDOR_DEFAULTS if form["value"].get(field))

    def _enter(self, plan: Plan, references: References) -> None:
        if self.write and references:
            orders = {supplier: ", ".join(names)[:LONGEST_REFERENCE] for supplier, names in references.items()}
            transfers = orders.pop(None, None)
            self.fractile.post(f"/v1/plans/{plan['id']}/enter", {"orders": orders, "transfers": transfers})

    def _sum_up(self, drafts: dict[Draft, list[Line]], references: References) -> None:
        kinds = Counter(draft.kind for draft in drafts)
        if self.write:
            kinds = Counter(
                TRANSFER if supplier is None else ORDER for supplier, names in references.items() for _ in names
            )
        documents = " and ".join(counted(kinds[kind], kind.noun) for kind in (ORDER, TRANSFER) if kinds[kind])
        if not drafts:
            say("\nNothing to order.")
        elif self.write:
            say(f"\nWrote {documents or 'nothing'}.")
        else:
            say(f"\nNothing was written to Odoo. Add --write to create {documents}.")

    def _show_manufacturing(self, answers: list[Answer]) -> None:
        lines = [(key, one) for one in answers if (key := Key(**one["key"])).product in self.catalogue.products]
        for number, warehouse in self.company.warehouses.items():
            rows = [
                (
                    key,
                    f"{amount(one['quantity'])} {self.catalogue.products[key.product].unit.name}",
                    one["arrival_date"],
                )
                for key, one in lines
                if key.warehouse == number
            ]
            if rows:
                say(f"\nTo manufacture at {warehouse.code}. Create these orders in Odoo yourself.")
                self._show(rows, "Make")

    def _show(self, lines: list[tuple[Key, str, date]], verb: str) -> None:
        rows = [["Product", verb, "On hand", "On order", "Promised", "Arrives"]]
        for key, quantity, arrival in lines:
            position = self.positions[key]
            figures = map(amount, (position.on_hand, position.on_order, position.promised))
            rows.append([self.catalogue.products[key.product].name, quantity, *figures, str(arrival)])
        table(rows)

    def _name_of(self, key: Key) -> str:
        return self.catalogue.name_of(key, self.company)


def _external_id(stem: str, draft: Draft) -> str:
    return f"__import__.fractile_{stem}_{draft.code}"


def _is_purchase(answer: Answer) -> bool:
    return bool(answer.get("supply", "purchase") == "purchase")
