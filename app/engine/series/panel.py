"""Sales as a grid of items by periods, and the rules that turn rows of history into one."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from app.engine.arrays import Flags, Floats, Ints
from app.engine.options import Options
from app.engine.series.clock import BLOCK_ROWS, Clock
from app.errors import Invalid

MOST_CELLS = 50_000_000
MOST_PERIODS = 100_000
UNFINISHED_SHARE = 0.05


class Rules(Options):
    missing: Literal["zero", "unknown"] = "zero"
    """What a period with no row means, once an item has had one: no sales, or no record."""
    returns: Literal["net", "ignore"] = "net"
    """Whether negative quantities cancel sales of their own period, down to zero, or are left out."""


@dataclass(frozen=True)
class Lines:
    """Rows of history. Any number of them may fall in one period."""

    item: Ints
    time: Floats
    quantity: Floats
    """NaN where it is not known. After the last sale, such a row only gives features."""
    in_stock: Flags
    known: Floats
    """Encoded features that are known ahead, as rows × columns."""
    labels: tuple[int, ...]


class Adjustments(TypedDict):
    """What was done to the history. Periods are counted item by item."""

    rows_merged: int
    returns: int
    periods_filled: int
    periods_unknown: int
    periods_out_of_stock: int
    rows_in_unfinished_periods: int


@dataclass(frozen=True)
class Panel:
    clock: Clock
    first: int
    """The number of the period in the first column."""
    sales: Floats
    """Items × periods. NaN before an item's first row, and where there is no record."""
    sold_out: Flags
    known: Floats
    """Items × periods × columns. It runs on past `sales`, as far as the horizon."""
    supplied: Flags
    """Items × periods, as long as `known`: where a row gave the features."""
    groups: Ints
    """Items × groupings: the store, the department and the like, that each item belongs to."""
    names: tuple[str, ...] = ()
    """What tells each item from the others, in any revision of the history. Only a priced model needs them."""

    @property
    def items(self) -> int:
        return len(self.sales)

    @property
    def periods(self) -> int:
        return int(self.sales.shape[1])

    def take(self, items: Ints) -> "Panel":
        arrays = {name: getattr(self, name)[items] for name in ("sales", "sold_out", "known", "supplied", "groups")}
        return replace(self, names=tuple(self.names[item] for item in items) if self.names else (), **arrays)

    def until(self, periods: int) -> "Panel":
        """The history as it stood after so many periods."""
        return replace(self, sales=self.sales[:, :periods], sold_out=self.sold_out[:, :periods])


def assemble(lines: Lines, groups: Ints, clock: Clock, rules: Rules, horizon: int) -> tuple[Panel, Adjustments]:
    period, recorded = clock.period_of(lines.time), ~np.isnan(lines.quantity)
    first, last = _finished(
        _only(recorded, lines.time), _only(recorded, period), _only(recorded, lines.quantity), clock
    )
    items, periods = len(groups), last - first + 1
    if items * (periods + horizon) > MOST_CELLS or periods > MOST_PERIODS:
        raise Invalid(
            "history_too_large",
            f"{items} items over the {periods} periods from {clock.label(first)} to {clock.label(last)} are too "
            "many. Correct any mistyped date, leave out old history, or use a longer period.",
        )
    shape = items, periods + horizon
    cell = lines.item * shape[1]
    cell += period
    cell -= first

    def total(rows: Flags, values: Floats) -> Floats:
        sums = np.bincount(_only(rows, cell), _only(rows, values), shape[0] * shape[1])
        return sums.reshape(shape).astype(float, copy=False)

    def any_of(rows: Flags) -> Flags:
        found = np.zeros(shape, dtype=bool)
        found.reshape(-1)[_only(rows, cell)] = True
        return found

    inside = (period >= first) & (period <= last + horizon)
    past = inside & (period <= last)
    counted = past & recorded & ((lines.quantity >= 0) | (rules.returns == "net"))
    supplied, has_sales = any_of(inside), any_of(past & recorded)[:, :periods]
    listed = np.logical_or.accumulate(has_sales, axis=1)
    filled = listed & ~supplied[:, :periods] & (rules.missing == "zero")
    sales = total(counted, lines.quantity)[:, :periods]
    np.maximum(sales, 0, out=sales)
    sales[~(has_sales | filled)] = np.nan
    sold_out = any_of(past & ~lines.in_stock)[:, :periods]

    known = np.full((*shape, lines.known.shape[1]), np.nan)
    for column, values in enumerate(lines.known.T):
        given, grid = inside & ~np.isnan(values), np.full(shape, np.nan)
        if column in lines.labels:
            np.fmax.at(grid.reshape(-1), cell[given], values[given])
        else:
            np.divide(total(given, values), total(given, np.ones(len(given))), out=grid, where=any_of(given))
        known[:, :, column] = grid
    _carry_forward(known, supplied)

    return Panel(clock, first, sales, sold_out, known, supplied, groups), Adjustments(
        rows_merged=int((past & recorded).sum() - has_sales.sum()),
        returns=int((past & (lines.quantity < 0)).sum()),
        periods_filled=int(filled.sum()),
        periods_unknown=int((listed & np.isnan(sales)).sum()),
        periods_out_of_stock=int(sold_out.sum()),
        rows_in_unfinished_periods=int((recorded & ~past).sum()),
    )


def _carry_forward(known: Floats, supplied: Flags) -> None:
    """A period with no row keeps the features of the one before. A gap there would give away that nothing sold."""
    if known.size:
        latest = np.maximum.accumulate(supplied * np.arange(known.shape[1], dtype=np.int32), axis=1)
        for grid in known.transpose(2, 0, 1):
            grid[:] = np.take_along_axis(grid, latest, axis=1)


def _only(rows: Flags, values: NDArray[Any]) -> NDArray[Any]:
    """With no copy where all rows are wanted."""
    return values if rows.all() else values[rows]


def _finished(time: Floats, period: Ints, quantity: Floats, clock: Clock) -> tuple[int, int]:
    """The first and last period that the rows cover in full.

    The last is unfinished if the rows stop at a point after which the other periods still sell a fair share.
    The same goes for the first, the other way round.
    """
    first, last = int(period.min()), int(period.max())
    if not 2 <= last - first <= 2 * MOST_PERIODS:
        return first, last
    one_time = np.empty(last - first + 1)
    parts = [slice(start, start + BLOCK_ROWS) for start in range(0, len(time), BLOCK_ROWS)]
    for rows in parts:
        one_time[period[rows] - first] = time[rows]
    if all((one_time[period[rows] - first] == time[rows]).all() for rows in parts):
        return first, last
    start, end = clock.start_of(period), clock.start_of(period + 1)
    inner = np.maximum(quantity, 0) * ((first < period) & (period < last))
    early = (time - start) < (time - start)[time.argmin()]
    late = (end - time) < (end - time)[time.argmax()]
    least = UNFINISHED_SHARE * inner.sum()
    return first + int(inner[early].sum() > least), last - int(inner[late].sum() > least)
