"""The Odoo connector on a large company in a real Odoo: a first run against a second with nothing new.

It needs what `make test-odoo` installs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.live import Server
from tests.odoo.real_odoo import installed

POSTGRESQL = os.environ.get("TEST_POSTGRESQL_URL", "postgresql://postgres@127.0.0.1:5432/postgres")
COMPANY = """
import random
random.seed(1)
env = env(context=dict(env.context, tracking_disable=True))
vendors = env["res.partner"].create([{"name": f"Vendor {number}"} for number in range(PRODUCTS // 50)])

def price_lines():
    first, second = random.sample(vendors.ids, 2)
    price, delay = random.uniform(1, 50), random.choice([3, 7, 14, 21])
    lines = [{"partner_id": first, "price": price, "delay": delay}]
    if random.random() < 0.3:
        lines.append({"partner_id": second, "price": 0.9 * price, "delay": 21, "min_qty": 100})
    return [(0, 0, line) for line in lines]

for first in range(0, PRODUCTS, 500):
    numbers = range(first, min(first + 500, PRODUCTS))
    env["product.template"].create(
        [{"name": f"Product {number}", "is_storable": True, "seller_ids": price_lines()} for number in numbers]
    )
env.flush_all()
ids = {
    "stock": env.ref("stock.stock_location_stock").id,
    "customers": env.ref("stock.stock_location_customers").id,
    "unit": env.ref("uom.product_uom_unit").id,
    "products": env["product.product"].search([("is_storable", "=", True)]).ids,
    "moves": MOVES,
}
env.cr.execute('''
    SELECT setseed(0.1);
    INSERT INTO stock_move (company_id, product_id, product_uom, product_uom_qty, product_qty, quantity, location_id,
                            location_dest_id, procure_method, state, date, write_date)
    SELECT 1, product, %(unit)s, units, units, units, %(stock)s, %(customers)s, 'make_to_stock', 'done', moved, moved
    FROM (
        SELECT (%(products)s::int[])[1 + floor(power(random(), 2) * cardinality(%(products)s::int[]))] AS product,
               1 + floor(random() * 8) AS units, now() - random() * interval '730 days' AS moved
        FROM generate_series(1, %(moves)s)
    ) AS sales;
    INSERT INTO stock_move_line (company_id, move_id, product_id, product_uom_id, quantity, quantity_product_uom,
                                 location_id, location_dest_id, state, date, write_date)
    SELECT 1, id, product_id, product_uom, quantity, quantity, location_id, location_dest_id, state, date, write_date
    FROM stock_move;
    INSERT INTO stock_quant (company_id, product_id, location_id, quantity, reserved_quantity, in_date)
    SELECT 1, product_id, location_id, ceil(sum(quantity) * random() / 6), 0, now()
    FROM stock_move GROUP BY product_id, location_id;
    ANALYZE
''', ids)
env.cr.commit()
"""


def timed(arguments, environment):
    """The seconds, the connector's peak memory in MB, and its last words on what it wrote."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "app", "odoo", *arguments]
    with subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, output
    summary = next(line for line in output.splitlines() if line.startswith(("Wrote", "Nothing")))
    return time.perf_counter() - start, usage.ru_maxrss / 1024, summary


def peak_of(server):
    """Each of its processes' peaks, in MB."""
    lines = (line for one in server.family() for line in Path(f"/proc/{one.pid}/status").read_text().splitlines())
    return " + ".join(f"{int(line.split()[1]) / 1024:.0f}" for line in lines if line.startswith("VmHWM"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--products", type=int, default=5000)
    parser.add_argument("--moves", type=int, default=200_000)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with installed(".venv/odoo", folder, POSTGRESQL) as installation, installation.copy(folder) as odoo:
            odoo.shell(f"PRODUCTS, MOVES = {asked.products}, {asked.moves}\n{COMPANY}")
            with Server(folder) as server:
                addresses = {"ODOO_URL": odoo.url, "FRACTILE_URL": str(server.client.base_url)}
                environment = addresses | {"ODOO_API_KEY": odoo.keys["buyer"]}
                print("| Run | Seconds | Of the first | Connector, MB | Server and worker, MB | Result |")
                print("|---|---|---|---|---|---|")
                first = None
                for run, arguments in (("First", []), ("Second", []), ("Writing", ["--write"])):
                    seconds, memory, summary = timed(arguments, environment)
                    first = first or seconds
                    figures = f"{seconds:.1f} | {seconds / first:.2f} | {memory:.0f} | {peak_of(server)}"
                    print(f"| {run} | {figures} | {summary} |", flush=True)


if __name__ == "__main__":
    main()
