"""The ways to give tiles to users. A policy is a function from a `Problem` to a `Choice`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller import exhaustive, paper
from controller.association import best_association, is_linear
from controller.gains import Gains, link_gains
from controller.links import Links
from controller.network.model import Declined
from irs_core.array_types import ComplexArray, IntArray
from protocol.channels import Channels

_AFFORDABLE_WORK = 1_000_000


class Problem(NamedTuple):
    channels: Channels
    links: Links
    network: Callable[[Gains, IntArray], IntArray]
    rng: np.random.Generator


class Choice(NamedTuple):
    association: IntArray  # (I,)
    source: str
    fallback: str | None = None
    thorough: bool = False  # Tune to convergence even where a few rounds would do.
    beams: ComplexArray | None = None  # (K, M), from a policy that does its own tuning.


def _fnn(problem: Problem) -> Choice:
    gains = link_gains(problem.links)
    try:
        return Choice(problem.network(gains, problem.channels.tiles_per_user), "fnn")
    except Declined as declined:
        return _co(problem, gains)._replace(fallback=declined.reason)


def _co(problem: Problem, gains: Gains | None = None) -> Choice:
    links, quotas = problem.links, problem.channels.tiles_per_user
    # A user's tiles share one beam, so where the beam matters their gains do not simply add up.
    if (
        links.beam_matters
        and not is_linear(problem.channels.tiles, quotas)
        and exhaustive.work(links, quotas) <= _AFFORDABLE_WORK
    ):
        return Choice(exhaustive.exhaustive_association(links, quotas), "co")
    return Choice(best_association(gains or link_gains(links), quotas), "co")


def _paper(problem: Problem) -> Choice:
    outcome = paper.alternate(problem.links.balanced, problem.rng, problem.links.wiring)
    return Choice(outcome.association, "paper", beams=outcome.beams)


def _exhaustive(problem: Problem) -> Choice:
    association = exhaustive.exhaustive_association(problem.links, problem.channels.tiles_per_user)
    return Choice(association, "exhaustive", thorough=True)


def _random(problem: Problem) -> Choice:
    channels = problem.channels
    owed = np.repeat(np.arange(channels.users), channels.tiles_per_user)
    spare = problem.rng.integers(channels.users, size=channels.tiles - len(owed))
    return Choice(problem.rng.permutation(np.concatenate([owed, spare])), "random")


POLICIES: dict[str, Callable[[Problem], Choice]] = {
    "fnn": _fnn,
    "co": _co,
    "paper": _paper,
    "exhaustive": _exhaustive,
    "random": _random,
}
