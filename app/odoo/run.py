"""One run: pull, train, plan and push. Any step can be repeated, so a run that was stopped is simply run again."""

from dataclasses import dataclass
from datetime import timedelta

from app.errors import Invalid
from app.odoo import doubts, earlier_plans, existing_rules, ledger
from app.odoo.catalogue import Catalogue, read_catalogue
from app.odoo.company import Company, sign_in
from app.odoo.deciding import decide, within_reach
from app.odoo.fractile_api import Fractile
from app.odoo.importer import ORDER
from app.odoo.item_terms import Translation
from app.odoo.items import Item, Selection
from app.odoo.odoo_api import Odoo
from app.odoo.options import Options, Push
from app.odoo.positions import Positions, read_positions
from app.odoo.pushing import Pushing
from app.odoo.receipts import read_receipts
from app.odoo.reordering_rules import push_rules
from app.odoo.report import Warnings, progress, say
from app.odoo.routes import Way, read_routes
from app.odoo.sales import monday_of, sales_history
from app.odoo.suppliers import upload_suppliers
from app.odoo.training import refuse_foreign_model
from app.odoo.transport import endpoint


def run(options: Options) -> None:
    warnings = Warnings()
    with (
        endpoint("Odoo", "ODOO_URL", "ODOO_API_KEY", options.timeout) as to_odoo,
        endpoint("Fractile", "FRACTILE_URL", "FRACTILE_KEY", options.timeout) as to_fractile,
    ):
        odoo, fractile = Odoo.at(to_odoo), Fractile(to_fractile)
        for one in (to_odoo, to_fractile):
            if one.exposes_key:
                warnings.add("key_unencrypted", f"{one.url_variable} is plain HTTP, so its key can be read on the way.")
        odoo.check_version()
        refuse_foreign_model(fractile, options.model, options.sales_dataset)
        odoo, company = sign_in(odoo, options.company, warnings)
        warehouses = company.chosen(options.warehouses)
        if options.write:
            odoo.require(ORDER.model if options.push is Push.ORDERS else existing_rules.MODEL, "create")
        progress(f"Reading {company.name} as of {company.today}.")
        try:
            Run(odoo, fractile, company, read_catalogue(odoo, company), warehouses, options, warnings).perform()
        finally:
            warnings.show()


@dataclass(frozen=True)
class Run:
    odoo: Odoo
    fractile: Fractile
    company: Company
    catalogue: Catalogue
    warehouses: set[int]
    options: Options
    warnings: Warnings

    def perform(self) -> None:
        options = self.options
        writes_orders = options.write and options.push is Push.ORDERS
        waiting = earlier_plans.awaiting_push(self.fractile, options.model)
        if writes_orders or options.only_approved:
            for plan in waiting:
                say(f"\nApproved in plan {plan['id']} of {plan['today']}")
                self._pushing(read_positions(self.odoo, self.company, self.catalogue)).approved(plan)
        elif waiting:
            detail = "Approved orders count as on order, and are not in Odoo yet. Push them with --approved --write."
            self.warnings.add("not_pushed", detail)

        if options.only_approved:
            if not waiting:
                say("\nNo approved order is waiting. Approve a plan's orders in the console first.")
        elif writes_orders and (own := earlier_plans.under_review(self.fractile, options.model, self.company.today)):
            say(f"\nA buyer has worked on plan {own} today, so only what they approve is written until tomorrow.")
        else:
            self._plan()

    def _plan(self) -> None:
        odoo, fractile, company, catalogue = self.odoo, self.fractile, self.company, self.catalogue
        options, warnings = self.options, self.warnings
        since = monday_of(company.today) - timedelta(weeks=options.history_weeks)
        routes, rules = read_routes(odoo, company), existing_rules.read_rules(odoo, company)
        receipts = read_receipts(odoo, company, catalogue, since)
        moves = ledger.synchronise(odoo, fractile, company, catalogue, options.moves_dataset, since)
        positions = read_positions(odoo, company, catalogue)
        history = sales_history(moves, company, catalogue, positions, since)
        if not history.sold:
            detail = f"{company.name} has delivered no stocked product to a customer between {since} and last Sunday."
            raise Invalid("no_sales", detail)
        warnings.extend(fractile.upload(options.sales_dataset, history.rows))

        items = Selection(company, catalogue, routes, positions, rules, warnings).items(history.sold, self.warehouses)
        doubts.warn_of_items(items, company, history, warnings)
        planned = {item.key for item in items}
        doubts.warn_of_the_rest(planned, self.warehouses, company, catalogue, history, positions, warnings)
        if not items:
            say("\nNo item both sells and is stocked.")
            return
        items = within_reach(items, company, options, history.weeks)
        suppliers = upload_suppliers(fractile, items, company, catalogue, receipts, options, warnings)
        translation = Translation(company, catalogue, suppliers, options)
        plan = decide(fractile, items, translation, history.weeks, warnings)
        if options.push is Push.RULES:
            pairs = zip(items, plan["items"], strict=True)
            items = [item.held(**answer["held"]) if answer["held"] else item for item, answer in pairs]
            push_rules(odoo, fractile, items, rules, self.warehouses, translation, warnings)
        else:
            self._warn_of_rules(items)
            made_here = {
                item.key for item in items if item.supply.way is Way.MADE and item.key.warehouse in self.warehouses
            }
            self._pushing(positions).todays(plan, self.warehouses, made_here)
        say(f"The plan is in Fractile's console, at /console/buy?plan={plan['id']}")

    def _pushing(self, positions: Positions) -> Pushing:
        return Pushing(
            self.odoo, self.fractile, self.company, self.catalogue, positions, self.warnings, self.options.write
        )

    def _warn_of_rules(self, items: list[Item]) -> None:
        for item in items:
            if any(rule.active and rule.is_automatic for rule in item.rules):
                detail = "A reordering rule supplies it too. Each counts the other's drafts, so the higher level wins."
                if item.supply.way is Way.SHIPPED:
                    detail = (
                        "A reordering rule supplies it too, and does not see a draft transfer. Confirm those at once."
                    )
                self.warnings.add("has_rule", detail, item.name)
