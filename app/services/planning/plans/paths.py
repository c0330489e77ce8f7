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
    """By row: a line of JSON, and then the net requirements and the demand, compressed."""
    rows, blocks = by_blocks(problem, lambda block: _packed(block, terms.take(block.rows)))
    return {
        row: one for own, block in zip(rows, blocks, strict=True) for row, one in zip(own.tolist(), block, strict=True)
    }


def assessment_of(content: bytes, quantity: float) -> Assessment:
    text, _, arrays = content.partition(b"\n")
    head = from_json(text)
    net, demand = np.frombuffer(zlib.decompress(arrays), head["type"]).reshape(2, 1, *head["shape"]).astype(float)
    net, demand = net.transpose(0, 2, 1), demand.transpose(0, 2, 1)

    def column(name: str) -> NDArray[Any]:
        return np.array([head[name]])

    requirements = Requirements(net, demand, column("unavoidable"), head["lost"], np.zeros(1), head["length"])
    goals = Goals(*map(column, Goals.__dataclass_fields__))
    terms = RiskTerms(column("tolerance"), column("size"), head["confidence"])
    return assessed(requirements, goals, np.array([quantity]), column("whole"), terms)


def _packed(block: Block, terms: RiskTerms) -> list[bytes]:
    requirements = requirements_of(block)
    demand = requirements.demand
    if requirements.lost:
        # Under lost sales only the cycle's total counts, and zeros take no room.
        demand = np.zeros_like(demand)
        demand[:, :, 0] = requirements.total_demand
    arrays = np.stack([requirements.net, demand], axis=1).transpose(0, 1, 3, 2)
    is_small = ((np.abs(arrays) <= SMALL) & (arrays == np.rint(arrays))).all(axis=(1, 2, 3))
    by_row = asdict(block.problem.goals) | {
        "unavoidable": requirements.unavoidable_stock,
        "whole": block.problem.demand.whole,
        "tolerance": terms.tolerance,
        "size": terms.calibration_size,
        "type": np.where(is_small, "<i2", "<f4"),
    }
    shared = {"lost": requirements.lost, "length": requirements.checkpoint_length, "confidence": terms.confidence}
    heads = [
        dict(zip(by_row, own, strict=True)) for own in zip(*(one.tolist() for one in by_row.values()), strict=True)
    ]
    return [
        to_json(head | shared | {"shape": own.shape[1:]}) + b"\n" + zlib.compress(own.astype(head["type"]).tobytes(), 1)
        for head, own in zip(heads, arrays, strict=True)
    ]
