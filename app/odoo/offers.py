"""A product's vendor lines as offers, and back from a quantity to the line that prices it.

Odoo goes through the lines in order, and skips those whose minimum is not reached. The first that is left names the
vendor, and the cheapest of that vendor's gives the price and the lead time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import isclose

from app.odoo.units import Unit, is_whole
from app.odoo.vendors import VendorLine

MOST_OFFERS = MOST_PRICE_BREAKS = 20
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Offer:
    line: VendorLine
    breaks: list[VendorLine]
    """The cheaper lines for larger quantities, on terms that are otherwise the same."""
    priority: int
    pack: Unit
    from_quantity: float


def offers_of(lines: Sequence[VendorLine], multiple: Unit | None) -> list[Offer]:
    """The `lines` are in Odoo's order. A reordering rule's `multiple`, such as a pallet, takes the place of a pack."""
    runs = groupby(lines, key=lambda line: line.vendor)
    rank = {line: place for place, (_, run) in enumerate(runs) for line in run}
    offers: list[Offer] = []
    for vendor in dict.fromkeys(line.vendor for line in lines):
        own = [line for line in lines if line.vendor == vendor]
        in_use = list(_undercut_by_none(own))
        for line in in_use:
            priority = min(rank[other] for other in own if other.minimum <= line.minimum)
            if any(line in offer.breaks and offer.priority == priority for offer in offers):
                continue
            breaks = [one for one in in_use if one.minimum > line.minimum and one.unit_cost and _are_alike(one, line)]
            pack = multiple if multiple and multiple.is_multiple_of(line.unit) else line.unit
            # Odoo would order a tenth of a pallet. Whole ones are worth it only if the need fills one.
            has_smaller_unit = any(other.size < line.size for other in in_use)
            from_quantity = max(line.minimum, line.size * has_smaller_unit)
            offers.append(Offer(line, breaks[:MOST_PRICE_BREAKS], priority, pack, from_quantity))
    smallest = min(offers, key=lambda offer: (offer.from_quantity, offer.priority))
    kept = sorted(offers, key=lambda offer: (offer is not smallest, offer.priority))[:MOST_OFFERS]
    return sorted(kept, key=lambda offer: offer.priority)


def line_for(lines: Sequence[VendorLine], quantity: float, unit_cost: float | None) -> VendorLine:
    """Of one vendor's lines, that which the plan priced. Failing that, as after an edit, the cheapest that fits."""

    def misfit(line: VendorLine) -> tuple[float, bool, bool, float]:
        is_planned = unit_cost is not None and isclose(line.unit_cost, unit_cost, rel_tol=TOLERANCE)
        return (
            max(line.minimum - quantity - TOLERANCE, 0),
            not is_planned,
            not is_whole(quantity / line.size),
            line.worth,
        )

    return min(_undercut_by_none(lines), key=misfit)


def _undercut_by_none(lines: Sequence[VendorLine]) -> Iterator[VendorLine]:
    """By their minimum. Odoo never uses a line if another in its unit is as cheap, and holds from as little."""
    cheapest: dict[Unit, float] = {}
    for line in sorted(lines, key=lambda line: (line.minimum, line.worth)):
        if line.worth < cheapest.get(line.unit, float("inf")):
            cheapest[line.unit] = line.worth
            yield line


def _are_alike(one: VendorLine, other: VendorLine) -> bool:
    return all(getattr(one, term) == getattr(other, term) for term in ("unit", "currency", "days", "agreement"))
