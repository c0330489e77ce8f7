"""One row of one file is damaged. The other items' orders stay the same, and its own item is right or held."""

import numpy as np
import pytest

from tests.buyer import CODES, day, plan, trained

NONSENSE = ["", "n/a", "tbd", "#REF!", "12 boxes", "1.2.3", "-5", "?"]
SPELLINGS = [str.swapcase, "\xa0{} ".format, lambda code: f"{code[:1]} {code[1:]}"]
ITEMS = CODES[:8]


def files(random):
    """Each item has its own supplier, so that no row of that file concerns two."""

    def number(least, most):
        return str(random.integers(least, most))

    def orders(most):
        return [
            {"order no": f"D{line}", "sku": code, "date": day(line + 1), "quantity": number(11, most)}
            | {"received": number(1, 10), "status": "Open"}
            for line, code in enumerate(ITEMS)
        ]

    stock = [
        {"sku": code, "bin": place, "supplier": f"Firm {code}", "on_hand": number(15, 25), "reserved": place}
        | {"unit_cost": "2.50", "expiry": day(400)}
        for code in ITEMS
        for place in "12"
    ]
    suppliers = [{"supplier": f"Firm {code}", "lead_time_days": number(12, 25), "pack_size": "3"} for code in ITEMS]
    return {"dataset": stock, "suppliers": suppliers, "open_orders": orders(20), "customer_orders": orders(60)}


def damages(row):
    """Those that a reader can notice. An empty cell is one only where it cannot mean "none"."""
    yield [row, row]
    for name, cell in row.items():
        if name in ("sku", "supplier"):
            yield from ([row | {name: spell(cell)}] for spell in SPELLINGS)
        if name == "sku":
            yield [row | {name: cell.lstrip("0")}]
        if name == "sku" and "date" in row:
            yield from ([row | {name: other}] for other in (f"[{cell}] Mug", f"{cell[:1]}-{cell[1:]}"))
        if name == "supplier":
            yield [row | {name: "Frim"}]
        if name in ("on_hand", "quantity", "date", "lead_time_days"):
            yield from ([row | {name: other}] for other in NONSENSE if (name, other) != ("on_hand", "-5"))
        if name in ("reserved", "received", "pack_size", "unit_cost", "expiry", "status"):
            yield from ([row | {name: other}] for other in NONSENSE[2:])
        if name == "date":
            yield from ([row | {name: cell.replace("2026", year)}] for year in ("2062", "2016"))
    if "bin" in row and row["bin"] == "2":
        yield [row | {"sku": ""}]


def quantities(api, lists):
    """By item, with None for one that is held."""
    contents = {name: " / ".join(map(",".join, [rows[0], *map(dict.values, rows)])) for name, rows in lists.items()}
    found = dict.fromkeys(ITEMS, 0)
    for answer in plan(api, **contents, lead_time_days=None, unmet_demand="backorder")["items"]:
        code = "".join(str(answer["key"]["sku"]).upper().split()).replace("00101", "101").replace("101", "00101")
        if code in found:
            found[code] = None if answer["held"] or found[code] is None else found[code] + answer["quantity"]
    return found


@pytest.fixture(scope="module")
def shop(shared):
    return trained(shared())


@pytest.mark.parametrize("field", ["dataset", "suppliers", "open_orders", "customer_orders"])
def test_a_damaged_row_costs_at_most_its_own_line(shop, field):
    random = np.random.default_rng(len(field))
    lists = files(random)
    clean, rows = quantities(shop, lists), lists[field]
    assert all(clean.values())
    outcomes = set()
    for number in range(len(list(damages(rows[-1])))):
        place = random.integers(len(ITEMS)) * len(rows) // len(ITEMS) + (field == "dataset")
        item = ITEMS[place * len(ITEMS) // len(rows)]
        damaged = list(damages(rows[place]))[number]
        found = quantities(shop, lists | {field: [*rows[:place], *damaged, *rows[place + 1 :]]})
        assert found in (clean, clean | {item: None}), damaged
        outcomes.add(found == clean)
    assert outcomes == {True, False}
