"""Spreading draws over cores so that the numbers do not depend on how many there are."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from bs_sim.draw import draw_frames
from bs_sim.scenario import Scenario
from irs_core.array_types import FloatArray
from irs_core.progress import Progress
from irs_lab.processes import end_with_parent
from protocol.channels import Channels

T = TypeVar("T")
Item = TypeVar("Item")
Measure = Callable[[Channels, np.random.Generator], T]

_CHUNK = 25  # Each chunk of draws has a seed of its own, whichever process takes it.
_STREAM = 3  # Training and `irs evaluate` draw from streams 1 and 2.


@dataclass(frozen=True, kw_only=True)
class Workers:
    seed: int
    jobs: int
    progress: Progress

    def each(self, stage: str, work: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
        from joblib import Parallel, delayed

        results: list[T] = []
        self.progress(stage, 0, len(items))
        parallel = Parallel(
            min(self.jobs, len(items)),
            return_as="generator",
            initializer=end_with_parent,
            initargs=(os.getpid(),),
        )
        with warnings.catch_warnings():
            # joblib takes TensorFlow's size for a leak, and renews the worker. No work is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            for result in parallel(delayed(work)(item) for item in items):
                results.append(result)
                self.progress(stage, len(results), len(items))
        return results

    def each_draw(self, stage: str, measure: Measure[T], scenario: Scenario, draws: int) -> list[T]:
        seed = self.seed  # Not `self`, whose progress bar cannot travel to another process.

        def chunk(start: int) -> list[T]:
            for_frames, for_choices = np.random.SeedSequence([seed, _STREAM, start]).spawn(2)
            rng = np.random.default_rng(for_choices)
            frames = islice(draw_frames(scenario, seed=for_frames), min(_CHUNK, draws - start))
            return [measure(channels, rng) for channels in frames]

        return list(chain.from_iterable(self.each(stage, chunk, range(0, draws, _CHUNK))))


def mean_and_stderr(values: Sequence[float] | FloatArray) -> tuple[float, float]:
    spread = np.std(values, ddof=1) if len(values) > 1 else np.nan
    return round(float(np.mean(values)), 3), round(float(spread / len(values) ** 0.5), 3)
