"""Fig. 3: how Algorithm 2 converges."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bs_sim.scenario import load_scenario
from controller.paper import alternate
from irs_lab.reproduce.draws import Workers, mean_and_stderr
from protocol.channels import Channels
from protocol.radio import rates_mbps

POWERS_DBM = (30, 35, 40)
ITERATIONS = 25


class Fig3Point(NamedTuple):
    power_dbm: int
    iteration: int
    sum_rate_mbps: float
    stderr_mbps: float
    no_irs_rate_mbps: float
    no_irs_stderr_mbps: float
    converged_share: float


class _Run(NamedTuple):
    history: list[float]
    no_irs_rate_mbps: float


def compute(workers: Workers, draws: int) -> list[Fig3Point]:
    """Means over the draws. A draw that has converged keeps its last rate."""
    measured = workers.each_draw("Fig. 3", _measure, load_scenario("paper"), draws)
    return [
        Fig3Point(
            power_dbm,
            iteration,
            *mean_and_stderr([run.history[:iteration][-1] for run in runs]),
            *mean_and_stderr([run.no_irs_rate_mbps for run in runs]),
            sum(len(run.history) <= iteration for run in runs) / draws,
        )
        for power_dbm, runs in zip(POWERS_DBM, zip(*measured, strict=True), strict=True)
        for iteration in range(1, ITERATIONS + 1)
    ]


def _measure(drawn: Channels, rng: np.random.Generator) -> list[_Run]:
    return [
        _Run(alternate(channels, rng).history, rates_mbps(channels, channels.direct).sum())
        for channels in (replace(drawn, power_dbm=power_dbm) for power_dbm in POWERS_DBM)
    ]
