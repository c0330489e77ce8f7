"""Keeps a line's sample paths, so that any quantity can later be assessed on the forecast that the plan had."""

import zlib
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from app.engine.inventory.assessment import Assessment, RiskTerms, assessed, requirements_of
from app.engine.inventory.blocks import Block, by_blocks
from app.engine.inventory.problem import Problem
from app.engine.inventory.requirements import Requirements
from app.engine.terms.goals import Goals

SMALL = np.iinfo(np.int16).max


def packed(problem: Problem, terms: RiskTerms) -> dict[int, bytes]:
    """By row: a line of JSON, and then the net requirements, the demand and any sizes of a sale, compressed."""
    rows, blocks = by_blocks(problem, lambda block: _packed(block, terms.take(block.rows)))
    return {
        row: one for own, block in zip(rows, blocks, strict=True) for row, one in zip(own.tolist(), block, strict=True)
    }


def assessment_of(content: bytes, quantity: float) -> Assessment:
    text, _, arrays = content.partition(b"\n")
    head = from_json(text)
    values = np.frombuffer(zlib.decompress(arrays), head["type"]).astype(float)
    checkpoints, paths = head["shape"]
    net, demand = values[: 2 * checkpoints * paths].reshape(2, 1, checkpoints, paths).transpose(0, 1, 3, 2)
    sale_sizes = values[None, -paths:] if len(values) > 2 * checkpoints * paths else None

    def column(name: str) -> NDArray[Any]:
        return np.array([head[name]])

    requirements = Requirements(
        net,
        demand,
        column("unavoidable"),
        head["lost"],
        np.zeros(1),
        head["length"],
        sale_sizes,
        column("unreached") if "unreached" in head else None,
    )
    goals = Goals(*map(column, Goals.__dataclass_fields__))
    terms = RiskTerms(column("tolerance"), column("size"), head["confidence"])
    return assessed(requirements, goals, np.array([quantity]), column("whole"), terms)


def _packed(block: Block, terms: RiskTerms) -> list[bytes]:
    requirements = requirements_of(block)
    demand = requirements.demand
    sizes = requirements.sale_sizes
    if requirements.lost and sizes is None:
        # Under lost sales only the cycle's total counts, and zeros take no room.
        demand = np.zeros_like(demand)
        demand[:, :, 0] = requirements.total_demand
    arrays = list(np.stack([requirements.net, demand], axis=1).transpose(0, 1, 3, 2).reshape(len(demand), -1))
    if sizes is not None:
        arrays = [own if np.isnan(more[0]) else np.append(own, more) for own, more in zip(arrays, sizes, strict=True)]
    is_small = [((np.abs(own) <= SMALL) & (own == np.rint(own))).all() for own in arrays]
    by_row = asdict(block.problem.goals) | {
        "unavoidable": requirements.unavoidable_stock,
        "whole": block.problem.demand.whole,
        "tolerance": terms.tolerance,
        "size": terms.calibration_size,
        "type": np.where(is_small, "<i2", "<f4"),
    }
    if requirements.unreached is not None:
        by_row["unreached"] = requirements.unreached
    shared = {"lost": requirements.lost, "length": requirements.checkpoint_length, "confidence": terms.confidence}
    heads = [
        dict(zip(by_row, own, strict=True)) for own in zip(*(one.tolist() for one in by_row.values()), strict=True)
    ]
    return [
        to_json(head | shared | {"shape": demand.shape[:0:-1]})
        + b"\n"
        + zlib.compress(own.astype(head["type"]).tobytes(), 1)
        for head, own in zip(heads, arrays, strict=True)
    ]
