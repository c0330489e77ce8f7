"""Grids of sales for training series models directly."""

import numpy as np

from app.engine.features.encoding import Encoder
from app.engine.series.clock import Clock
from app.engine.series.model import JointDemand
from app.engine.series.panel import Panel
from app.engine.series.training import train
from app.engine.work import Work


def panel_of(sales, horizon, frequency="week", sold_out=None, known=None):
    items, periods = sales.shape
    return Panel(
        Clock(frequency, dated=True),
        first=600,
        sales=sales.astype(float),
        sold_out=np.zeros(sales.shape, dtype=bool) if sold_out is None else sold_out,
        known=np.zeros((items, periods + horizon, 0)) if known is None else known,
        supplied=np.ones((items, periods + horizon), dtype=bool),
        groups=np.arange(items)[:, None] % 3,
    )


def joint_demand_of(sales, horizon, **options):
    panel = panel_of(sales, horizon, **options)
    model, builder, *_ = train(panel, Encoder(()), horizon, Work())
    return JointDemand(model, model.forecast(model.panel_state(builder).features))
