"""Fig. 4: the sum rate of every case against transmit power."""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from bs_sim.scenario import load_scenario
from controller.decider import Decider, Decision
from controller.network.model import load_model
from controller.paper import aligned_phases, alternate, own_rows, random_phases
from irs_core.array_types import ComplexArray, IntArray
from irs_lab.reproduce.draws import Workers, mean_and_stderr
from protocol.channels import Channels
from protocol.radio import mrt_beams, rates_mbps, rows, spectral_efficiency, tile_rows

POWERS_DBM = (30, 35, 40, 45, 50)
CASES = {
    "I": "I: exhaustive search",
    "II": "II: Algorithm 2 as printed",
    "III": "III: random association",
    "IV": "IV: and a random beam",
    "V": "V: random phases",
    "VI": "VI: no IRS",
    "VII": "VII: I with interference",
    "co": "ours: co",
    "fnn": "ours: fnn",
    "shared": "ours: shared cells",
}


class Fig4Point(NamedTuple):
    power_dbm: int
    case: str
    sum_rate_mbps: float
    stderr_mbps: float


def compute(workers: Workers, draws: int, *, share_cells: bool) -> list[Fig4Point]:
    measure = partial(_measure, share_cells=share_cells)
    measured = workers.each_draw("Fig. 4", measure, load_scenario("paper"), draws)
    return [
        Fig4Point(power_dbm, case, *mean_and_stderr([rates[case] for rates in at_power]))
        for power_dbm, at_power in zip(POWERS_DBM, zip(*measured, strict=True), strict=True)
        for case in CASES
        if case in at_power[0]
    ]


def _measure(
    drawn: Channels, rng: np.random.Generator, *, share_cells: bool
) -> list[dict[str, float]]:
    """Each case's sum rate at each power, for one draw."""
    # Cases III to VI choose nothing that depends on the power.
    chance = Decider(policy="random", seed=int(rng.integers(2**32))).decide(drawn)
    beams = mrt_beams(rng.normal(size=(drawn.users, 2 * drawn.antennas)).view(complex))
    for_beams = aligned_phases(drawn, chance.association, beams)
    fixed = {
        "III": (_own(drawn, chance.association, chance.reflection), None),
        "IV": (_own(drawn, chance.association, for_beams), beams),
        "V": (_own(drawn, chance.association, random_phases(drawn, rng)), None),
        "VI": (drawn.direct, None),
    }
    results = []
    for power_dbm in POWERS_DBM:
        channels = replace(drawn, power_dbm=power_dbm)
        best = _decider("exhaustive").decide(channels)
        printed = alternate(channels, rng)
        links = fixed | {"II": (_own(channels, printed.association, printed.reflection), None)}
        chosen = {"I": best} | {name: _decider(name).decide(channels) for name in ("co", "fnn")}
        for case, each in chosen.items():
            links[case] = _own(channels, each.association, each.reflection), None
        if share_cells:
            shared = _decider("co", share_cells=True).decide(channels)
            links["shared"] = rows(channels, shared.reflection), None
        rates = {case: rates_mbps(channels, *link).sum() for case, link in links.items()}
        results.append(rates | {"VII": _rate_with_interference(channels, best)})
    return results


def _own(channels: Channels, association: IntArray, reflection: ComplexArray) -> ComplexArray:
    return own_rows(channels, tile_rows(channels, reflection), association)


def _rate_with_interference(channels: Channels, decision: Decision) -> float:
    """Case VII counts as noise what reaches a user by way of the other users' tiles."""
    own = _own(channels, decision.association, decision.reflection)
    stray = rows(channels, decision.reflection) - own
    signal, interference = channels.snr_amplitude * np.abs(
        (np.stack([own, stray]) * mrt_beams(own)).sum(axis=-1)
    )
    efficiency = spectral_efficiency(signal / np.hypot(1, interference))
    return float(channels.bandwidth_hz / 1e6 * efficiency.sum())


@cache
def _decider(policy: str, *, share_cells: bool = False) -> Decider:
    """One for each process. A curve named fnn must not be CO's for want of a runtime."""
    model = load_model() if policy == "fnn" else None
    return Decider(policy=policy, model=model, share_cells=share_cells)
