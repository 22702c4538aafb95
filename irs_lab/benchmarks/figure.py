"""A benchmark's result, and how to time things fairly."""

import itertools
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from msgspec import Struct

from bs_sim.draw import draw_frames
from bs_sim.scenario import load_scenario
from protocol.channels import Channels

T = TypeVar("T")

_BLOCK = 10


class Figure(Struct, frozen=True):
    name: str
    value: float
    baseline: float
    unit: str
    ratio: float
    at_most: float | None
    at_least: float | None

    @classmethod
    def of(
        cls,
        name: str,
        value: float,
        baseline: float,
        unit: str = "ms",
        *,
        at_most: float | None = None,
        at_least: float | None = None,
    ) -> "Figure":
        ratio = float(value / baseline)
        return cls(name, float(value), float(baseline), unit, ratio, at_most, at_least)

    @property
    def met(self) -> bool:
        return (self.at_least or 0) <= self.ratio <= (self.at_most or np.inf)


def median_ms(inputs: Sequence[T], *contenders: Callable[[T], object]) -> list[float]:
    """Each contender's median time. They take turns, so that a busy spell slows all alike."""
    times: list[list[float]] = [[] for _ in contenders]
    for start in range(0, len(inputs), _BLOCK):
        for contender, taken in zip(contenders, times, strict=True):
            for each in inputs[start : start + _BLOCK]:
                started = time.perf_counter()
                contender(each)
                taken.append(time.perf_counter() - started)
    return [float(np.median(taken)) * 1000 for taken in times]


def paper_frames(count: int, *, size: int = 4, tile_rows: int = 20) -> list[Channels]:
    """The paper's scenario with K = I = `size`, in single precision as the backhaul brings it."""
    surface = {"tiles": size, "tile_rows": tile_rows}
    scenario = load_scenario("paper").changed(surface=surface, users={"count": size})
    return list(itertools.islice(draw_frames(scenario, seed=size), count))
