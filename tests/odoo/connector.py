"""Runs `fractile odoo` between an Odoo and a Fractile server, and reads what it left in each."""

import hashlib
import io
import os
import re
import signal
import sys
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from datetime import date
from typing import NamedTuple
from unittest.mock import patch

from app import cli
from app.odoo.transport import Endpoint
from tests.caller import ok
from tests.live import forks
from tests.odoo.backoffice import TODAY
from tests.odoo.business import RULES

MODEL = "odoo-connector"
OURS = ("origin", "like", f"Fractile {TODAY}")


class Outcome(NamedTuple):
    output: str
    error: str | None
    """What the command ended with, if it failed."""


def run_command(arguments, environment):
    output = io.StringIO()
    with (
        patch.dict(os.environ, environment),
        patch.object(sys, "argv", ["fractile", "odoo", *arguments]),
        redirect_stdout(output),
        redirect_stderr(output),
    ):
        try:
            cli.main()
        except SystemExit as end:
            return Outcome(output.getvalue(), str(end.code) if end.code else None)


def _run_until_killed(arguments, environment, steps, only_writes):
    """Gets a kill -9 as soon as a request has had its effect, unless an earlier run has made that request."""
    send = Endpoint.send

    def send_and_die(endpoint, method, path, **request):
        response = send(endpoint, method, path, **request)
        # Each run makes a plan of its own, and a request about that is the same step.
        about = re.sub("[0-9a-f]{32}", "", repr((method, path, request.get("json"), request.get("content"))))
        step = steps / hashlib.sha256(about.encode()).hexdigest()
        writes = method == "PUT" or path.endswith(("/train", "/plans", "/load", "/create", "/write", "/enter"))
        if (writes or not only_writes) and not step.exists():
            step.write_text(path)
            os.kill(os.getpid(), signal.SIGKILL)
        return response

    Endpoint.send = send_and_die
    sys.exit(run_command(arguments, environment).error)


class Connector:
    def __init__(self, odoo, trade, server):
        self.odoo, self.trade, self.office, self.fractile = odoo, trade, trade.office, server.client

    def environment(self, role="buyer"):
        odoo = {"ODOO_URL": self.odoo.url, "ODOO_API_KEY": self.odoo.keys[role], "ODOO_DATABASE": ""}
        return odoo | {"FRACTILE_URL": str(self.fractile.base_url), "FRACTILE_KEY": self.fractile.key}

    def run(self, *arguments, role="buyer"):
        outcome = run_command(arguments, self.environment(role))
        assert outcome.error is None, outcome
        return outcome.output

    def fail(self, *arguments, role="buyer", **variables):
        """The error, which must be one line, with no key or address in it or in the output before it."""
        environment = self.environment(role) | variables
        output, error = run_command(arguments, environment)
        assert error.startswith("fractile: "), output
        assert "\n" not in error
        assert not [value for value in environment.values() if value and value in output + error]
        return error

    def report_on(self, odoo):
        """The documents that a dry run shows for another Odoo of the same business, or for this one."""
        model = "here" if odoo is self.odoo else "there"
        environment = self.environment() | {"ODOO_URL": odoo.url, "ODOO_API_KEY": odoo.keys["buyer"]}
        output = run_command(["--model", model], environment).output
        shown = output.partition("Deciding")[2].partition("The plan is")[0]
        return sorted(re.sub(r"under \S+", "", line).split() for line in shown.splitlines())

    def kill_at_each_step(self, steps, *arguments, role="buyer", only_writes):
        """Runs again and again until a run survives. Returns the path of the request that ended each."""
        while True:
            process = forks.Process(
                target=_run_until_killed, args=(arguments, self.environment(role), steps, only_writes)
            )
            process.start()
            process.join()
            if process.exitcode != -signal.SIGKILL:
                assert process.exitcode == 0
                return [step.read_text() for step in steps.iterdir()]

    def lines(self):
        """Those of the connector's orders, by product and warehouse, each with its order's fields."""
        office, trade = self.office, self.trade
        fields = "state partner_id picking_type_id payment_term_id user_id requisition_id"
        orders = {one["id"]: one for one in office.read("purchase.order", fields, OURS)}
        fields = "order_id product_id product_qty product_uom_id product_uom_qty price_unit discount date_planned"
        lines = {}
        for line in office.read("purchase.order.line", fields, ("order_id", "in", list(orders))):
            order = orders[line["order_id"]]
            item = name_of(line["product_id"], trade.products), name_of(order["picking_type_id"], trade.receipt_types)
            assert item not in lines, f"{item} is ordered twice"
            lines[item] = order | line
        return lines

    def quantities(self):
        return {item: line["product_uom_qty"] for item, line in self.lines().items()}

    def transfers(self):
        """The quantities of the connector's drafts, by product, source and destination."""
        office, trade, found = self.office, self.trade, {}
        ours = office.ids("stock.picking", OURS, ("state", "=", "draft"))
        for move in office.read(
            "stock.move", "product_id location_id location_dest_id product_qty", ("picking_id", "in", ours)
        ):
            ends = (name_of(move[end], trade.locations) for end in ("location_id", "location_dest_id"))
            route = name_of(move["product_id"], trade.products), *ends
            assert route not in found, f"{route} is shipped twice"
            found[route] = move["product_qty"]
        return found

    def latest_plan(self, model=MODEL):
        """With its `lines` by product and warehouse, each with its `place`."""
        summary = ok(self.fractile.get(f"/v1/plans?model={model}"))["items"][0]
        plan, trade = ok(self.fractile.get(f"/v1/plans/{summary['id']}")), self.trade
        plan["lines"] = {
            (name_of(one["key"]["product"], trade.products), name_of(one["key"]["warehouse"], trade.warehouses)): one
            | {"place": place}
            for place, one in enumerate(plan["items"])
        }
        return plan

    def rules(self):
        fields = "product_id location_id product_min_qty product_max_qty replenishment_uom_id trigger"
        return {
            (name_of(one["product_id"], self.trade.products), name_of(one["location_id"], self.trade.locations)): one
            for one in self.office.read(RULES, fields)
        }

    def stored_sales(self, model=MODEL):
        sales = Counter()
        for row in ok(self.fractile.get(f"/v1/datasets/{model}-sales/rows?limit=100000"))["items"]:
            item = name_of(row["product"], self.trade.products), name_of(row["warehouse"], self.trade.warehouses)
            sales[*item, date.fromisoformat(row["day"])] += row["quantity"]
        return {key: quantity for key, quantity in sales.items() if quantity}


def name_of(number, ids):
    return next(name for name, own in ids.items() if own == number)
