"""One run: pull, train, decide and push. Any step can be repeated, so a run that was stopped is simply run again."""

from datetime import timedelta

from app.errors import Invalid
from app.odoo import draft_orders, existing_rules, ledger
from app.odoo.catalogue import read_catalogue
from app.odoo.company import sign_in
from app.odoo.deciding import decide, replenishment_request
from app.odoo.fractile_api import Fractile
from app.odoo.items import select_items
from app.odoo.odoo_api import Odoo
from app.odoo.options import Options, Push
from app.odoo.positions import read_positions
from app.odoo.receipts import read_receipts
from app.odoo.reordering_rules import push_rules
from app.odoo.report import Warnings, progress, say
from app.odoo.sales import monday_of, sales_history
from app.odoo.training import refuse_foreign_model


def run(options: Options) -> None:
    odoo, fractile = Odoo.from_environment(options.timeout), Fractile.from_environment(options.timeout)
    warnings = Warnings()
    for endpoint in (odoo.endpoint, fractile.endpoint):
        if endpoint.exposes_key:
            warnings.add(
                "key_unencrypted", f"{endpoint.url_variable} is plain HTTP, so its key can be read on the way."
            )
    odoo.check_version()
    refuse_foreign_model(fractile, options.model, options.sales_dataset)
    _run(odoo, fractile, options, warnings)
    warnings.show()


def _run(odoo: Odoo, fractile: Fractile, options: Options, warnings: Warnings) -> None:
    odoo, company = sign_in(odoo, options.company, warnings)
    warehouses = company.chosen(options.warehouses)
    if options.write:
        odoo.require(draft_orders.MODEL if options.push is Push.ORDERS else existing_rules.MODEL, "create")

    progress(f"Reading {company.name} as of {company.today}.")
    since = monday_of(company.today) - timedelta(weeks=options.history_weeks)
    catalogue = read_catalogue(odoo, company)
    rules = existing_rules.read_rules(odoo, company)
    receipts = read_receipts(odoo, company, catalogue, since)
    moves = ledger.synchronise(odoo, fractile, company, options.moves_dataset, since)
    positions = read_positions(odoo, company)
    history = sales_history(moves, company, catalogue, positions, since, warnings)
    if not history.sold:
        detail = f"{company.name} has delivered no stocked product to a customer between {since} and last Sunday."
        raise Invalid("no_sales", detail)

    warnings.extend(fractile.upload(options.sales_dataset, history.rows))
    if len(receipts.rows):
        warnings.extend(fractile.upload(options.receipts_dataset, receipts.rows))
    items = select_items(company, warehouses, catalogue, history, positions, rules, warnings)
    if not items:
        say("\nNo item has both sales and a vendor.")
        return
    request = replenishment_request(items, company, receipts, options)
    answers = decide(fractile, items, request, options, warnings)
    if options.push is Push.ORDERS:
        draft_orders.push_orders(odoo, company, items, answers, warnings, write=options.write)
    else:
        push_rules(odoo, fractile, company, items, request, options, warnings)
