"""Odoo's units of measure, which are also its packs."""

from dataclasses import dataclass

from app.odoo.odoo_api import Odoo


@dataclass(frozen=True)
class Unit:
    id: int
    name: str
    factor: float
    """Its size in the reference unit, such as 12 for a dozen."""
    reference: int
    """The unit that it derives from. Two units convert only if they share it."""
    counts_pieces: bool
    precision: float
    """What Odoo rounds quantities to. It is the same for all units."""

    def size_in(self, other: "Unit") -> float:
        return self.factor / other.factor

    def step_in(self, other: "Unit") -> float:
        """What an order in this unit is a multiple of. A bag or a drum comes whole, even of goods that are measured."""
        size = self.size_in(other)
        return size if self.counts_pieces or size > 1 else self.precision

    def is_multiple_of(self, other: "Unit") -> bool:
        return self.reference == other.reference and self.size_in(other) > 1 and is_whole(self.size_in(other))


def is_whole(count: float) -> bool:
    return abs(count - round(count)) < 1e-6


def read_units(odoo: Odoo) -> dict[int, Unit]:
    piece = odoo.reference("uom.product_uom_unit")
    units = {}
    for one in odoo.with_archived().read("uom.uom", [], ["name", "factor", "parent_path", "rounding"]):
        reference = int(one["parent_path"].partition("/")[0])
        units[one["id"]] = Unit(one["id"], one["name"], one["factor"], reference, reference == piece, one["rounding"])
    return units
