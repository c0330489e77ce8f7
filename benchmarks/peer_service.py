"""MAPIE's conformalized quantile regressor behind FastAPI, as one would write it. It answers only a quantity."""

import logging
import socket
from multiprocessing.connection import Connection

import numpy as np
import uvicorn
from fastapi import FastAPI
from lightgbm import LGBMRegressor
from mapie.regression import ConformalizedQuantileRegressor
from pydantic import BaseModel

from app.engine.arrays import Floats


class Item(BaseModel):
    features: dict[str, float]


class Request(BaseModel):
    items: list[Item]


def serve(x: Floats, y: Floats, names: list[str], parent: Connection) -> None:
    """The top of a 50% interval is the order at costs of 3 and 1. It sends its port once it listens."""
    logging.disable(logging.INFO)
    cut, trees = (
        len(y) * 5 // 6,
        LGBMRegressor(objective="quantile", alpha=0.5, n_estimators=500, learning_rate=0.05, verbose=-1),
    )
    regressor = ConformalizedQuantileRegressor(trees, confidence_level=0.5).fit(x[:cut], y[:cut])
    regressor.conformalize(x[cut:], y[cut:])
    app = FastAPI()

    @app.post("/order")
    def order(request: Request) -> dict:
        rows = np.array([[item.features[name] for name in names] for item in request.items])
        return {"items": [{"quantity": one} for one in regressor.predict_interval(rows)[1][:, 1, 0].tolist()]}

    listener = socket.create_server(("127.0.0.1", 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    parent.send(listener.getsockname()[1])
    uvicorn.Server(uvicorn.Config(app, log_level="error")).run([listener])
