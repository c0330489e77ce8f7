"""Sales as a grid of items by periods, and the rules that turn rows of history into one."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NotRequired

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from app.engine.arrays import Flags, Floats, Ints
from app.engine.options import Options
from app.engine.series.clock import BLOCK_ROWS, Clock
from app.engine.series.returns import LOOK_BACK, matched
from app.errors import Invalid

MOST_PERIODS = 100_000
UNFINISHED_SHARE = 0.05


class Rules(Options):
    missing: Literal["zero", "unknown"] = "zero"
    """What a period with no row means, once an item has had one: no sales, or no record."""
    returns: Literal["net", "ignore"] = "net"
    """Whether negative quantities cancel the sales that they reverse, up to a quarter of a year before, or are left
    out."""


@dataclass(frozen=True)
class SalesRows:
    """Rows of history. Any number of them may fall in one period."""

    item: Ints
    time: Floats
    quantity: Floats
    """NaN where it is not known. After the last sale, such a row only gives features."""
    in_stock: Flags
    known: Floats
    """Encoded features that are known ahead, as rows × columns."""
    labels: tuple[int, ...]
    """Which of those columns hold the codes of labels."""
    secondary: Flags | None = None
    """Rows that only add what they sold: their stock, features and zeros say nothing about the item."""


class Adjustments(TypedDict):
    """What was done to the history. Periods are counted item by item.

    `returns_matched` counts the returns that cancelled a sale of an earlier period.
    """

    rows_merged: int
    returns: int
    returns_matched: NotRequired[int]
    periods_filled: int
    periods_unknown: int
    periods_out_of_stock: int
    rows_in_unfinished_periods: int


@dataclass(frozen=True)
class Holidays:
    """The public holidays of each item's country or region."""

    region: Ints
    """For each item, an index into `days`."""
    days: tuple[dict[str, Ints], ...]
    """For each region, the sorted days of each holiday by its name, counted from 1970-01-01. They cover the history
    and the horizon, with a year to spare at each end. Items without a region have one with no holidays."""

    def take(self, items: Ints) -> "Holidays":
        return replace(self, region=self.region[items])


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
    labels: tuple[int, ...] = ()
    """The columns of `known` that hold the codes of labels."""
    holidays: Holidays | None = None
    adjustments: Floats | None = None
    """Items × periods, as long as `known`: the factors on demand that a planner has declared."""

    @property
    def items(self) -> int:
        return len(self.sales)

    @property
    def periods(self) -> int:
        return int(self.sales.shape[1])

    @property
    def whole(self) -> Flags:
        """Which items sell in whole units. One that has never sold is taken to be like most."""
        has_sold = (self.sales > 0).any(axis=1)
        measured = (self.sales > np.floor(self.sales)).any(axis=1)
        return np.where(has_sold, ~measured, 2 * measured.sum() <= has_sold.sum())

    def take(self, items: Ints) -> "Panel":
        arrays = {name: getattr(self, name)[items] for name in ("sales", "sold_out", "known", "supplied", "groups")}
        names = tuple(self.names[item] for item in items) if self.names else ()
        holidays = None if self.holidays is None else self.holidays.take(items)
        adjustments = None if self.adjustments is None else self.adjustments[items]
        return replace(self, names=names, holidays=holidays, adjustments=adjustments, **arrays)

    def until(self, periods: int) -> "Panel":
        """The history as it stood after so many periods."""
        return replace(self, sales=self.sales[:, :periods], sold_out=self.sold_out[:, :periods])


def assemble(
    rows: SalesRows,
    groups: Ints,
    clock: Clock,
    rules: Rules,
    horizon: int,
    most_cells: int,
    *,
    match_returns: bool = False,
) -> tuple[Panel, Adjustments]:
    period = clock.period_of(rows.time)
    recorded = ~np.isnan(rows.quantity)
    first, last = _finished_periods(
        _only(recorded, rows.time), _only(recorded, period), _only(recorded, rows.quantity), clock
    )
    items = len(groups)
    periods = last - first + 1
    if items * (periods + horizon) > most_cells or periods > MOST_PERIODS:
        limit = "" if periods > MOST_PERIODS else f" Or raise FRACTILE_MAX_ITEM_PERIODS from {most_cells:,}."
        raise Invalid(
            "history_too_large",
            f"{items} items over the {periods} periods from {clock.label(first)} to {clock.label(last)} are too "
            f"many. Correct any mistyped date, leave out old history, or use a longer period.{limit}",
        )
    cells = Cells.of(rows.item, period, first, shape=(items, periods + horizon))
    inside = (period >= first) & (period <= last + horizon)
    past = inside & (period <= last)

    describing = inside
    if rows.secondary is not None:
        describing = inside & ~rows.secondary
        recorded &= ~rows.secondary | (rows.quantity != 0)

    supplied = cells.any(describing)
    has_sales = cells.any(past & recorded)[:, :periods]
    listed = np.logical_or.accumulate(has_sales, axis=1)
    filled_with_zero = listed & ~supplied[:, :periods] & ~has_sales & (rules.missing == "zero")
    is_return = rows.quantity < 0
    match_returns = match_returns and rules.returns == "net"
    returns_matched = 0
    if match_returns and is_return.any():
        quantity, counted_in, returns_matched = matched(
            rows.item, rows.time, period, rows.quantity, LOOK_BACK[clock.frequency]
        )
        counted = recorded & (counted_in >= first) & (counted_in <= last)
        sales = Cells.of(rows.item, counted_in, first, cells.shape).sum(counted, quantity)[:, :periods]
    else:
        counted = past & recorded & (~is_return | (rules.returns == "net"))
        sales = cells.sum(counted, rows.quantity)[:, :periods]
    np.maximum(sales, 0, out=sales)
    sales[~(has_sales | filled_with_zero)] = np.nan
    sold_out = cells.any(past & describing & ~rows.in_stock)[:, :periods]

    known = _known_features(rows, cells, describing)
    _carry_forward(known, supplied)

    adjustments = Adjustments(
        rows_merged=int((past & recorded).sum() - has_sales.sum()),
        returns=int((past & is_return).sum()),
        periods_filled=int(filled_with_zero.sum()),
        periods_unknown=int((listed & np.isnan(sales)).sum()),
        periods_out_of_stock=int(sold_out.sum()),
        rows_in_unfinished_periods=int((recorded & ~past).sum()),
    )
    if match_returns:
        adjustments["returns_matched"] = returns_matched
    return Panel(clock, first, sales, sold_out, known, supplied, groups, labels=rows.labels), adjustments


@dataclass(frozen=True)
class Cells:
    """Where each row of history falls in a grid of items × periods. Each method takes only the flagged rows."""

    index: Ints
    """Into the flattened grid."""
    shape: tuple[int, int]

    @classmethod
    def of(cls, item: Ints, period: Ints, first: int, shape: tuple[int, int]) -> "Cells":
        index = item * shape[1]
        index += period
        index -= first
        return cls(index, shape)

    def sum(self, rows: Flags, values: Floats) -> Floats:
        sums = np.bincount(_only(rows, self.index), _only(rows, values), self.shape[0] * self.shape[1])
        return sums.reshape(self.shape).astype(float, copy=False)

    def any(self, rows: Flags) -> Flags:
        found = np.zeros(self.shape, dtype=bool)
        found.reshape(-1)[_only(rows, self.index)] = True
        return found

    def mean(self, rows: Flags, values: Floats) -> Floats:
        counts = self.sum(rows, np.ones(len(rows)))
        return np.asarray(np.divide(self.sum(rows, values), counts, out=np.full(self.shape, np.nan), where=counts > 0))

    def max(self, rows: Flags, values: Floats) -> Floats:
        largest = np.full(self.shape, np.nan)
        np.fmax.at(largest.reshape(-1), self.index[rows], values[rows])
        return largest


def _known_features(rows: SalesRows, cells: Cells, inside: Flags) -> Floats:
    """The numbers of one cell are averaged. Of its labels the rarest counts, which has the largest code."""
    known = np.empty((*cells.shape, rows.known.shape[1]))
    for column, values in enumerate(rows.known.T):
        combine = cells.max if column in rows.labels else cells.mean
        known[:, :, column] = combine(inside & ~np.isnan(values), values)
    return known


def _carry_forward(known: Floats, supplied: Flags) -> None:
    """A period with no row keeps the features of the one before. Missing values would give away that nothing sold."""
    if known.size:
        latest_supplied = np.maximum.accumulate(supplied * np.arange(known.shape[1], dtype=np.int32), axis=1)
        for grid in known.transpose(2, 0, 1):
            grid[:] = np.take_along_axis(grid, latest_supplied, axis=1)


def _only(rows: Flags, values: NDArray[Any]) -> NDArray[Any]:
    """With no copy where all rows are wanted."""
    return values if rows.all() else values[rows]


def _finished_periods(time: Floats, period: Ints, quantity: Floats, clock: Clock) -> tuple[int, int]:
    """The first and last period that the rows cover in full.

    The last is unfinished if the rows stop at a point after which the other periods still sell `UNFINISHED_SHARE` of
    their total. The same goes for the first, the other way round.
    """
    first = int(period.min())
    last = int(period.max())
    if not 2 <= last - first <= 2 * MOST_PERIODS or _has_one_time_a_period(time, period, first, last):
        return first, last
    since_start = time - clock.start_of(period)
    until_end = clock.start_of(period + 1) - time
    inner_sales = np.maximum(quantity, 0) * ((first < period) & (period < last))
    sold_earlier = inner_sales[since_start < since_start[time.argmin()]].sum()
    sold_later = inner_sales[until_end < until_end[time.argmax()]].sum()
    most_missed = UNFINISHED_SHARE * inner_sales.sum()
    return first + int(sold_earlier > most_missed), last - int(sold_later > most_missed)


def _has_one_time_a_period(time: Floats, period: Ints, first: int, last: int) -> bool:
    """As where the rows are totals by period already."""
    time_of_period = np.empty(last - first + 1)
    blocks = [slice(start, start + BLOCK_ROWS) for start in range(0, len(time), BLOCK_ROWS)]
    for rows in blocks:
        time_of_period[period[rows] - first] = time[rows]
    return all((time_of_period[period[rows] - first] == time[rows]).all() for rows in blocks)
