"""The forecast of an item that is new, is like another, starts later or ends."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

import numpy as np

from app.engine.arrays import Flags, Floats, Ints
from app.engine.series.forecasters.base import Forecast
from app.engine.series.model import AnyForecast, stacked
from app.errors import Invalid, InvalidItems, Notice, suggestion
from app.services.serving.items import Item, Key
from app.tables.cells import label
from app.tables.codes import Code, in_words, spelling

if TYPE_CHECKING:
    from app.services.serving.series_state import SeriesState

FEWEST_PEERS = 3
"""Of those that share a part of the key. Where an item names its attributes, one will do."""
LIKE_DOUBT = 0.35
"""The deviation of the log of a `like` factor, before the item has sold."""
PERIOD_NOISE = 0.25
"""That of one period's sales around their level, beyond the Poisson's."""


@dataclass(frozen=True)
class ItemLives:
    state: "SeriesState"
    items: Sequence[Item]
    numbers: Ints
    known: Floats
    """Items × periods ahead × columns."""
    factors: Floats
    """Items × periods ahead, of the kept adjustments."""
    warnings: list[list[Notice]]

    def forecast(self, has_history: Flags, sold_out: Flags) -> AnyForecast:
        """Those that are `sold_out` get the forecast that they had before they fell silent."""
        panel_state, parts, rows = self.state.panel_state, [], []
        is_like = np.array([item.like is not None for item in self.items])
        self._refuse_unknown(np.flatnonzero(is_like).tolist())
        if len(own := np.flatnonzero(has_history & ~is_like)):
            parts.append(panel_state.forecast(self.numbers[own], self.known[own], sold_out[own]))
            rows += own.tolist()
        alike: dict[Hashable, AnyForecast] = {}
        for row in np.flatnonzero(~has_history | is_like).tolist():
            rows.append(row)
            if is_like[row]:
                parts.append(self._like(row, has_history=bool(has_history[row])))
                continue
            grouping, is_peer = self._peers(row)
            given = is_peer, self.known[row], self.factors[row]
            if (key := (grouping, *(one.tobytes() for one in given))) not in alike:
                alike[key] = panel_state.of_a_new_item(is_peer, grouping, self.known[row], self.factors[row])
            parts.append(alike[key])
        return stacked(parts).take(np.argsort(rows))

    def on_sale(self, forecast: AnyForecast, *, by_whole_periods: bool) -> AnyForecast:
        """Without the demand before `starts` and after `ends`. A caller that counts days cuts the periods itself."""
        rows = [row for row, item in enumerate(self.items) if item.starts or item.ends]
        if not rows:
            return forecast
        clock, term = self.state.model.clock, "starts" if self.items[rows[0]].starts else "ends"
        if not clock.dated:
            detail = f"This model's periods are numbered, so `{term}` cannot be placed. Train on dates."
            raise Invalid("dates_needed", detail, field=f"items.{rows[0]}.{term}")
        periods = self.state.panel_state.next_period + np.arange(self.state.model.horizon)
        shares = np.ones((len(self.items), len(periods)))
        for row in rows:
            item = self.items[row]
            shares[row] = clock.shares_between(periods, item.starts or date.min, item.ends or date.max)
        return _of_quantiles(forecast, rows[0], term).within(np.ceil(shares) if by_whole_periods else shares)

    def _like(self, row: int, *, has_history: bool) -> Forecast:
        """The other's forecast times a factor, which the item's own sales correct, and after a window replace."""
        state, like = self.state, self.items[row].like
        assert like is not None
        panel_state, other = state.panel_state, self._number_of(like.key)
        in_its_place = panel_state.forecast(np.array([other]), self.known[[row]], adjustments=self.factors[[row]])
        theirs, baseline = _of_quantiles(in_its_place, row, "like"), panel_state.baseline
        sold = baseline[self.numbers[row]] if has_history else np.full(baseline.shape[1], np.nan)
        counts = ~np.isnan(sold + baseline[other])
        periods, expected = int(counts.sum()), like.factor * float(baseline[other][counts].sum())

        # A gamma prior on the factor, and sales whose noise has a Poisson part and a steady one.
        factor, precision = like.factor, LIKE_DOUBT**-2
        if expected > 0:
            evidence = 1 / (state.model.demand_unit / expected + PERIOD_NOISE**2 / periods)
            factor *= (precision + evidence * sold[counts].sum() / expected) / (precision + evidence)
            precision += evidence
        forecast = theirs.scaled(factor, precision**-0.5, state.model.demand_unit)
        share = min(periods / state.model.clock.timescales.window, 1)
        if share < 1:
            name = in_words(state.key_labels[other])
            detail = f"This is {factor:.3g} times the forecast of {name!r}, until the item's own sales outweigh it."
            self.warnings[row].append(Notice(code="like_item", detail=detail))
        if not periods:
            return forecast
        own = _of_quantiles(panel_state.forecast(self.numbers[[row]], self.known[[row]]), row, "like")
        return own.mixed(forecast, 1 - share**2)

    def _peers(self, row: int) -> tuple[int, Flags]:
        """The items with its attributes, or else the smallest fair-sized group that shares a part of its key.

        It also gives the place of the grouping that they come nearest to, where 0 is that of all items.
        """
        state, item = self.state, self.items[row]
        is_active, labels = state.panel_state.is_active, {name: state.labels[name] for name in state.groupings}
        values = {name: value for name, value in (item.attributes or {}).items() if value is not None}
        by_attribute = {name: labels[name] == spelling(label(value)) for name, value in values.items()}
        peers, grouping = np.ones(len(is_active), dtype=bool), 0
        for name, group in sorted(by_attribute.items(), key=lambda pair: pair[1].sum()):
            if (peers & group & is_active).any():
                peers, grouping = peers & group, grouping or 1 + list(labels).index(name)
            elif not (group & is_active).any():
                detail = f"No item on sale has the {name} {values[name]!r}, so that had no part in this forecast."
                self.warnings[row].append(Notice(code="unknown_attribute", detail=detail))
        if grouping:
            return grouping, peers

        parts = zip(state.key_columns, state.labels_of(item, row), strict=True)
        by_key = {name: labels[name] == spelling(part) for name, part in parts if name in labels}
        sizes = {name: size for name, group in by_key.items() if (size := (group & is_active).sum()) >= FEWEST_PEERS}
        if not sizes:
            return 0, peers
        smallest = min(sizes, key=sizes.__getitem__)
        return 1 + list(labels).index(smallest), by_key[smallest]

    def _number_of(self, key: Key) -> int:
        """That of the item, or of its last successor. -1 if it has no history."""
        state = self.state
        if key.keys() != set(state.key_columns):
            return -1
        code: Code = state.labels_of(Item.model_construct(key=key), 0)
        if code in state.superseded:
            code = state.labels_of(Item.model_construct(key=state.superseded[code]), 0)
        return int(state.numbers_of([code])[0]) if code in state.with_history else -1

    def _refuse_unknown(self, like_rows: list[int]) -> None:
        keys = {row: like.key for row in like_rows if (like := self.items[row].like)}
        details = {
            row: f"`like` names {key}, which has no history. Give the whole key of an item that has."
            for row, key in keys.items()
            if self._number_of(key) < 0
        }
        if details:
            raise InvalidItems("unknown_item", "like", details)
        attributes = self.state.attribute_columns
        for row, item in enumerate(self.items):
            for name in (item.attributes or {}).keys() - attributes if item.attributes else ():
                remedy = suggestion(name, attributes) if attributes else "Train with it in `series.attributes`."
                detail = f"The model has no attribute {name!r}. {remedy}"
                raise Invalid("unknown_attribute", detail, field=f"items.{row}.attributes.{name}")


def _of_quantiles(forecast: AnyForecast, row: int, term: str) -> Forecast:
    if not isinstance(forecast, Forecast):
        detail = f"This version is from an early release, and cannot take `{term}`. Train again."
        raise Invalid("version_too_old", detail, field=f"items.{row}.{term}")
    return forecast
