"""ABC analysis: classes of items by their share of all demand."""

import numpy as np

from app.engine.arrays import Flags, Floats

CLASSES = {"A": 0.8, "B": 0.95, "C": np.inf}
"""Items in falling order of demand, up to these shares of it."""


def abc_classes(demand: Floats) -> dict[str, Flags]:
    """The members of each class. The item that takes the running share past a limit is the last of its class.

    >>> {name: np.flatnonzero(members).tolist() for name, members in abc_classes(np.array([3, 70, 7, 20])).items()}
    {'A': [1, 3], 'B': [2], 'C': [0]}
    """
    order = np.argsort(-demand, kind="stable")
    share_of_larger = np.empty(len(demand))
    share_of_larger[order] = (np.cumsum(demand[order]) - demand[order]) / (demand.sum() or 1)
    numbers = np.searchsorted(list(CLASSES.values()), share_of_larger, side="right")
    return {name: numbers == number for number, name in enumerate(CLASSES)}
