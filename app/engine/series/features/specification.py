"""The settings that shape a series version's features.

A version stores no history: it rebuilds its features from the dataset whenever it is opened. So the feature code is
part of the stored format, and each version keeps the settings that it was trained with. Every default here is what
release 0.1.0 did, and must never change. To change a behaviour, add a field whose default is the old behaviour, and
set it in `for_training`.
"""

from dataclasses import dataclass

from app.engine.parts import part
from app.engine.series.clock import Frequency

HalfLives = tuple[float, float, float, float]

HALF_LIVES: dict[Frequency, HalfLives] = {
    "hour": (3, 24, 120, 720),
    "day": (2.5, 8, 30, 150),
    "week": (1.5, 4, 10, 35),
    "month": (1, 2.5, 6, 18),
}


@part("feature_specification")
@dataclass(frozen=True)
class FeatureSpecification:
    half_lives: HalfLives
    """In periods, of the four exponentially weighted means: fastest, fast, slow and slowest."""
    level_weights: tuple[float, ...] = (0, 0.35, 0.45, 0.2)
    """The share of each of those means in an item's level."""
    least_level: float = 0.03
    """In demand units. It is added to each mean, as an item that has stopped selling may start again."""
    lags: int = 3
    item_features: tuple[str, ...] = (
        "log_level",
        "dispersion",
        "relative_error",
        "fastest_mean",
        "fast_mean",
        "slow_mean",
        "slowest_mean",
        "lifetime_mean",
        "winsorized_mean",
        "root_mean",
        "recent_share_sold",
        "share_sold",
        "demand_since_last_sale",
        "age",
        "share_sold_out",
    )
    """Those of `levels.ItemHistory`'s that forecasters see, in order."""
    idle_intervals: float = 4
    """An item is idle once it has gone without a sale for so many of its mean intervals between sales."""
    week_discount: float = 0.98
    """In a seasonal index, the weight of each week against the week after it."""
    year_discount: float = 0.8
    """The same for years."""
    index_prior_sales: float = 20
    """A seasonal index is shrunk towards its prior as if by this many demand units sold."""
    least_index: float = 0.01
    most_nearby_ratio: float | None = None
    """The bound, either way, on the yearly index of the periods around one over its own."""
    match_returns: bool = False
    """Whether, under `returns: net`, a return cancels the earlier sale that it reverses."""
    learned_until: int | None = None
    """The last period that seasonal items, calendar effects and growth are learned from. With None, they are not."""
    removes_bulk_orders: bool = False
    """Whether levels are measured without one-off bulk orders. See `bulk_orders.py`."""
    most_planned_lift: float | None = None
    """A peak of more than this many times the usual is a bulk order, even if a known feature was unusual too."""
    restarts_after_rises: bool = False
    """Whether smoothing forgets what came before a lasting rise. See `lasting_rises.py`."""
    has_smoothers: bool = False
    """Whether the forecasts of `smoothers.py` are among the features."""
    adapts_to_idle_items: bool = True
    """Whether their outcomes count in adaptation. Where they are many, their zeros lower every other item's order."""
    stop_chance: float = 0
    """An item is also dormant once its run of periods without a sale is less likely than this."""
    excuses_stops: bool = False
    """Whether a forecast from before such a stop goes unjudged. See `stops.py`."""
    removes_planned_effects: bool = False
    """Whether the baseline is net of the known features. A priced model has its own way. See `planned_effects.py`."""
    removes_closures: bool = False
    """See `closures.py`."""
    learns_first_seasons: bool = False
    """See `first_seasons.py`."""
    has_cycles: bool = False
    """See `cycles.py`."""
    learns_launches: bool = False
    """Whether a new item is forecast from past launches. See `launches.py`."""
    has_slow_items: bool = False
    """Whether they are stocked for their long-run demand. See `slow_items.py`."""
    columns: tuple[str, ...] = ()
    """The names of the columns that the forecaster was trained on. Release 0.1.0 did not record them."""

    @classmethod
    def of_first_release(cls, frequency: Frequency) -> "FeatureSpecification":
        """For a version that has none stored."""
        return cls(HALF_LIVES[frequency])

    @classmethod
    def for_training(cls, frequency: Frequency, *, priced: bool = False) -> "FeatureSpecification":
        """Training adds `learned_until` and `columns`. A priced model's peaks are net of its features' effects."""
        return cls(
            HALF_LIVES[frequency],
            most_nearby_ratio=3,
            match_returns=True,
            removes_bulk_orders=True,
            most_planned_lift=12 if priced else 100,
            restarts_after_rises=True,
            has_smoothers=True,
            adapts_to_idle_items=False,
            stop_chance=0.001,
            excuses_stops=True,
            removes_planned_effects=not priced,
            removes_closures=True,
            learns_first_seasons=True,
            has_cycles=True,
            learns_launches=True,
            has_slow_items=True,
        )
