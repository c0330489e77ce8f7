"""Runs the examples of the README, the docs and the explorer against a real server."""

import json
import os
import re
import shlex
import shutil
import subprocess
from datetime import date
from pathlib import Path

import polars as pl
import pytest

from app import demo, demo_wholesaler
from tests.caller import ok, sales
from tests.live import Server
from tests.tables.dialects import Dialect

ROOT = Path(__file__).parents[1]
WEEKS = pl.read_csv(demo.weekly_sales(), try_parse_dates=True).filter(pl.col("sku").is_in(["A1", "A2", "A9"]))
WEEKS = WEEKS.with_columns(store=pl.col("store").rank("dense") + 6)
LAST = pl.col("week") == pl.col("week").max()
LEDGER = WEEKS.select(
    postingDate="week", itemNo="sku", locationCode="store", entryType=pl.lit("Sale"), quantity=-pl.col("units")
)
SHOP = pl.read_csv(demo_wholesaler.sales(date.today())).rename({"week": "date"})
FILES = {
    "shop_sales.csv": SHOP.filter(pl.col("sku").str.contains("M8|M10|Primer|Varnish")).write_csv().encode(),
    "sales.csv": sales(90).write_csv().encode(),
    "weekly_sales.csv": demo.weekly_sales(),
    "weekly.csv": WEEKS.filter(~LAST).write_csv().encode(),
    "last_week.csv": WEEKS.filter(LAST).write_csv().encode(),
    "cakes.csv": pl.read_csv(demo.priced_sales()).head(100).write_csv().encode(),
    "entries.csv": Dialect(encoding="utf-16", delimiter=";", dates="%d.%m.%Y").write(
        pl.concat([LEDGER, LEDGER.with_columns(entryType=pl.lit("Purchase"), quantity=pl.lit(500, pl.Int64))])
    ),
    "package.xlsx": b"PLAN,Stockkeeping Unit,5700,,,\n,,,,,\n"
    b"Location Code,Item No.,Variant Code,Reorder Point,Maximum Inventory,Reordering Policy\n7,A1,,1,2,\n",
    "moves.csv": WEEKS.select(
        Date="week", Product="sku", From=pl.format("W{}/Stock", "store"), To=pl.lit("Customers"), Quantity="units"
    )
    .write_csv()
    .encode(),
    "stock.csv": b"Location,Product,Inventoried Quantity\nW7/Stock/Shelf,A1,5\n",
    "rules.csv": b"External ID,Product,Location\n__export__.rule_1,A1,W7/Stock\n",
    "ledger.csv": WEEKS.select(
        Date="week",
        Item="sku",
        Warehouse="store",
        in_qty=0,
        out_qty=-pl.col("units"),
        voucher_type=pl.lit("Delivery Note"),
    )
    .write_csv()
    .encode(),
    "projected.csv": b"Item Code,Warehouse,Actual Qty,Ordered Qty\nA1,7,5,0\n",
    "items.csv": b"ID,Request for,Re-order Level,Re-order Qty,Material Request Type\nA1,8,1,2,Transfer\n",
}


@pytest.fixture(scope="module")
def demo_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("demo"), "--demo", constants={"app.demo.DAYS": 120}) as server:
        yield server


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize(
    "pages",
    [
        "erp",
        "guide risk",
        "series history purchasing spare-parts shelf-life upkeep review operations",
        "prices",
        "networks",
        "first-orders",
        "../README",
    ],
)
def test_the_examples_work(demo_server, tmp_path, pages):
    for name, content in FILES.items():
        (tmp_path / name).write_bytes(content)
    text = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages.split())
    script = "\n".join(block for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL) if "curl" in block)
    script = script.replace("http://127.0.0.1:8000", str(demo_server.client.base_url).rstrip("/"))
    strict = (
        'set -eo pipefail; curl() { command curl --noproxy "*" --silent --show-error "$@" -w "\\n%{http_code}\\n"; }'
    )
    result = subprocess.run(
        ["bash", "-c", f"{strict}\n{script}"],
        cwd=tmp_path,
        env=os.environ | {"KEY": "any"},
        capture_output=True,
        text=True,
    )
    statuses = re.findall(r"^\d{3}$", result.stdout, re.MULTILINE)
    assert result.returncode == 0, result.stderr
    assert {"200"} <= set(statuses) <= {"200", "202"}, result.stdout
    assert '"failed"' not in result.stdout
    if pages == "erp":
        rules = pl.read_csv(tmp_path / "rows.csv")
        [rule] = rules.filter(pl.col("Item No.") == "A1", pl.col("Location Code") == 7).rows(named=True)
        assert 2 < rule["Reorder Point"] < rule["Maximum Inventory"] < 300
    if pages == "../README":
        quantity = re.search(r"the answer is to order about (\d+) units", text)[1]
        # A processor with AVX-512 rounds differently in training, and then orders one less.
        assert abs(int(re.search(r'"quantity":(\d+),', result.stdout)[1]) - int(quantity)) <= 1
    if pages == "first-orders":
        approved, following = (json.loads((tmp_path / f"{name}.json").read_text()) for name in ("approved", "next"))
        assert (approved["items"][0]["quantity"], approved["lines"] > 1, following["lines"]) == (1000, True, 0)
        orders = {order["supplier"]: order for order in approved["orders"]}
        lines = pl.read_csv(tmp_path / "acme.csv")
        assert lines["sku"].to_list() == ["Hex bolt M8", "Washer M10"]
        assert lines["value"].sum() == pytest.approx(orders["Acme"]["value"])


def test_the_demo_has_orders_to_place_today(demo_server):
    page = demo_server.client.get("/console/buy?model=demo-buying").text
    assert f"&#34;today&#34;:&#34;{date.today()}&#34;" in page
    assert "Download the order for Acme Fasteners" in page


def test_the_demo_and_every_example_in_the_explorer_work(demo_server):
    curl = shlex.split(re.search(r"curl .*", demo_server.output)[0])
    quantity = ok(demo_server.client.post(curl[1], content=curl[-1]))["items"][0]["quantity"]
    assert f"{quantity} units" in demo_server.output

    page = demo_server.client.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert "://" not in page
    assert [demo_server.client.get(asset).status_code for asset in assets] == [200] * 3

    for path, operations in ok(demo_server.client.get("/openapi.json"))["paths"].items():
        for method, operation in operations.items():
            assert len(operation["description"]) > 20, path
            values = {"path": {}, "query": {}}
            for parameter in operation.get("parameters", []):
                if "examples" in parameter:
                    values[parameter["in"]][parameter["name"]] = parameter["examples"]["demo"]["value"]
            body = {}
            if "requestBody" in operation:
                example = next(iter(operation["requestBody"]["content"].values()))["examples"]["demo"]["value"]
                body = {"json": example}
            response = demo_server.client.request(method, path.format(**values["path"]), params=values["query"], **body)
            assert response.status_code in (200, 202, 204), (method, path, response.text)
            assert '"failed"' not in response.text
