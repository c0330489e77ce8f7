"""A copy of Odoo's done move lines, kept as a dataset so that a run fetches only the days that changed.

There is no cursor. Each run compares a digest of every day on both sides, so it also finds lines that were corrected,
redated, deleted, or committed out of order.
"""

from datetime import UTC, date, datetime, timedelta
from math import isclose
from typing import NamedTuple

import polars as pl

from app.errors import counted
from app.odoo.catalogue import Catalogue
from app.odoo.company import Company
from app.odoo.fractile_api import Fractile
from app.odoo.kit_sales import kit_shares
from app.odoo.odoo_api import Domain, Odoo, Record
from app.odoo.report import progress

MODEL = "stock.move.line"
FIELDS = ["date", "write_date", "product_id", "location_id", "location_dest_id", "quantity_product_uom"]
SCHEMA = pl.Schema(
    {
        "line": pl.Int64(),
        "moved": pl.Int64(),
        "written": pl.Int64(),
        "product": pl.Int64(),
        "source": pl.Int64(),
        "destination": pl.Int64(),
        "quantity": pl.Float64(),
        "kit": pl.Int64(),
        "kits": pl.Float64(),
    }
)
"""Times are seconds since 1970, and a quantity is in the product's own unit. The last two are a `KitShare`, or 0."""
UTC_DAY = pl.from_epoch("moved").dt.date()
DAYS_AT_ONCE = 60


class Digest(NamedTuple):
    lines: int
    last_written: int
    quantity: float

    def matches(self, other: "Digest | None") -> bool:
        return other is not None and self[:2] == other[:2] and isclose(self.quantity, other.quantity, abs_tol=1e-6)


def synchronise(
    odoo: Odoo, fractile: Fractile, company: Company, catalogue: Catalogue, dataset: str, since: date
) -> pl.DataFrame:
    """The lines from the day before `since` on, which covers that day in any time zone."""
    start = since - timedelta(1)
    domain = [("state", "=", "done"), ("company_id", "=", company.id), ("date", ">=", f"{start} 00:00:00")]
    stored = fractile.download(dataset, SCHEMA)
    ours, theirs = _digests(stored), _digests_in_odoo(odoo, domain)
    unchanged = {day for day, digest in theirs.items() if digest.matches(ours.get(day))}
    changed = sorted(theirs.keys() - unchanged)

    kept = stored.filter(UTC_DAY.is_in(pl.Series(list(unchanged), dtype=pl.Date).implode()))
    parts = [kept]
    for first in range(0, len(changed), DAYS_AT_ONCE):
        days = changed[first : first + DAYS_AT_ONCE]
        records = odoo.read(MODEL, [*domain, *_on_days(days)], [*FIELDS, "move_id"])
        shares = kit_shares(odoo, company, catalogue, sorted({record["move_id"] for record in records}))
        rows = [[*_row(record), *shares.get(record["move_id"], (0, 0))] for record in records]
        parts.append(pl.DataFrame(rows, schema=SCHEMA, orient="row"))
        if len(changed) > DAYS_AT_ONCE:
            progress(f"  Stock moves of {first + len(days):,} of {len(changed):,} days")
    # A line that is redated during the run may come twice.
    ledger = pl.concat(parts).unique("line", keep="last").sort("line")
    progress(f"Fetched {counted(sum(map(len, parts[1:])), 'stock move')}, and had {len(kept):,} already.")
    if len(ledger) and (changed or len(kept) < len(stored)):
        fractile.upload(dataset, ledger)
    return ledger


def _digests(ledger: pl.DataFrame) -> dict[date, Digest]:
    days = ledger.group_by(UTC_DAY).agg(pl.len(), pl.max("written"), pl.sum("quantity"))
    return {day: Digest(*figures) for day, *figures in days.iter_rows()}


def _digests_in_odoo(odoo: Odoo, domain: Domain) -> dict[date, Digest]:
    count, written, quantity = aggregates = ["__count", "write_date:max", "quantity_product_uom:sum"]
    in_utc = odoo.with_context(tz="UTC")
    days = in_utc.call(MODEL, "formatted_read_group", domain=domain, groupby=["date:day"], aggregates=aggregates)
    return {
        date.fromisoformat(day["date:day"][0][:10]): Digest(day[count], _seconds(day[written]), day[quantity])
        for day in days
    }


def _on_days(days: list[date]) -> Domain:
    """Domains are in prefix notation."""
    domain: list[object] = ["|"] * (len(days) - 1)
    for day in days:
        domain += ["&", ("date", ">=", f"{day} 00:00:00"), ("date", "<", f"{day + timedelta(1)} 00:00:00")]
    return domain


def _row(record: Record) -> list[float]:
    moved, written, *others = (record[field] for field in FIELDS)
    return [record["id"], _seconds(moved), _seconds(written), *others]


def _seconds(moment: str) -> int:
    return int(datetime.fromisoformat(moment).replace(tzinfo=UTC).timestamp())
