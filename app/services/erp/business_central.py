"""Business Central's planning parameters. Its "Maximum Qty." policy fires at or below the reorder point.

A configuration package reads only a workbook that it exported, so these rows are to be pasted into one.
"""

from collections.abc import Iterator

from app.services.erp.import_job import ImportJob, ImportRow
from app.services.erp.reorder_rules import ReorderRule

DECIMALS = 5
LONGEST = {"Item No.": 20, "Location Code": 10, "Variant Code": 10}
"""The fields of a stockkeeping unit's key, with their lengths."""


def rows(rules: list[ReorderRule], job: ImportJob) -> Iterator[ImportRow]:
    """With the user's own exported table, all its rows and columns come back in their order, and new rows follow."""
    own_rows = [_row(rule) for rule in rules]
    for name, length in LONGEST.items():
        too_long = [row[name] for row in own_rows if len(row[name] or "") > length]
        job.refuse(
            too_long,
            f"Business Central's {name} holds {length} characters, too few for",
            "Train with its codes as keys.",
        )
        job.refuse_formulas((row[name] for row in own_rows), "Rename them in Business Central.")
    job.note(
        "paste_rows",
        ["Stockkeeping Unit"],
        "A package reads no CSV. Paste the rows, from row 4 on, into its exported sheet",
    )
    if (export := job.system_export("existing")) is None:
        yield from own_rows
        return

    optional = ("Safety Stock Quantity", "Minimum Order Quantity", "Order Multiple")
    columns = {name: export.column(name) if name in optional else export.needed(name) for name in own_rows[0]}

    def key(cells: Iterator[str | None]) -> tuple[str, ...]:
        return tuple((cell or "").upper() for cell in cells)

    table: list[ImportRow] = list(export.rows())
    by_key = {key(row[columns[name] or name] for name in LONGEST): row for row in table}
    job.refuse_unmatched({item: None for item, *_ in by_key}, (rule.item.upper() for rule in rules))
    for own in own_rows:
        row = by_key.get(key(own[name] for name in LONGEST))
        if row is None:
            row = dict.fromkeys(export.table.columns) | {columns[name] or name: own[name] for name in LONGEST}
            table.append(row)
        # A minimum or a multiple that the request does not know stays as it is.
        kept = {*LONGEST, *(name for name in optional[1:] if not own[name])}
        row |= {column: own[name] for name, column in columns.items() if column and name not in kept}
    yield from table


def _row(rule: ReorderRule) -> ImportRow:
    """The reorder point holds the safety stock. In its own field, that would be a second trigger."""
    return {
        "Item No.": rule.item,
        "Location Code": rule.location,
        "Reordering Policy": "Maximum Qty.",
        "Reorder Point": round(max(rule.reorder_point, 0), DECIMALS),
        "Maximum Inventory": round(rule.maximum, DECIMALS),
        "Safety Stock Quantity": 0,
        "Minimum Order Quantity": round(rule.min_order or 0, DECIMALS),
        "Order Multiple": round(rule.pack_size or 0, DECIMALS),
        "Variant Code": rule.variant,
    }
