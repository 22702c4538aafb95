"""The ways to give tiles to users. A policy is a function from a `Problem` to a `Choice`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller import paper
from controller.network.model import Declined
from controller.solver import partitions
from controller.solver.association import best_association
from controller.solver.gains import Gains, link_gains
from controller.solver.links import ScaledLinks
from controller.solver.set_rates import exhaustive_association, set_rates
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from protocol.channels import Channels


class Problem(NamedTuple):
    """What a policy in `POLICIES` is given.

    Attributes:
        channels: The frame as it came, with its quotas in `tiles_per_user`.
        links: The frame prepared for deciding, to hand to `link_gains`.
        network: The decider's `Model.associate`.
        rng: For policies that draw, seeded by the decider's `seed`.
    """

    channels: Channels
    links: ScaledLinks
    network: Callable[[Gains, IntArray], IntArray]
    rng: np.random.Generator


class Choice(NamedTuple):
    """What a policy in `POLICIES` returns. Tuning and quantizing follow by themselves.

    Attributes:
        association: The user of each tile, (I,). It must meet the quotas.
        source: The name to report as having decided.
        fallback: Why the network did not decide, if it was asked.
        thorough: Tune to convergence, even where a few iterations would do.
        beams: Each user's beam, (K, M), from a policy that does its own tuning.
    """

    association: IntArray
    source: str
    fallback: str | None = None
    thorough: bool = False
    beams: ComplexArray | None = None


def _fnn(problem: Problem) -> Choice:
    quotas = problem.channels.tiles_per_user
    rates = set_rates(problem.links, quotas)
    try:
        association = problem.network(link_gains(problem.links), quotas)
        if rates is not None and partitions.improvable(rates, association):
            raise Declined("improvable")
    except Declined as declined:
        return Choice(_solve(problem, rates), "co", declined.reason)
    return Choice(association, "fnn")


def _co(problem: Problem) -> Choice:
    return Choice(_solve(problem, set_rates(problem.links, problem.channels.tiles_per_user)), "co")


def _joint(problem: Problem) -> Choice:
    """For separate bands the decider climbs on from CO. In a shared one it needs no association."""
    return _co(problem)._replace(source="joint")


def _solve(problem: Problem, rates: FloatArray | None) -> IntArray:
    """CO's association, from the sets' `rates` if there are any, else from the tiles' gains."""
    if rates is None:
        return best_association(link_gains(problem.links), problem.channels.tiles_per_user)
    return partitions.best_partition(rates)


def _paper(problem: Problem) -> Choice:
    outcome = paper.alternate(problem.links.channels, problem.rng, problem.links.groups)
    return Choice(outcome.association, "paper", beams=outcome.beams)


def _exhaustive(problem: Problem) -> Choice:
    association = exhaustive_association(problem.links, problem.channels.tiles_per_user)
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
    "joint": _joint,
}
