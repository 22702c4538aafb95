"""Association networks: loading them, asking them, and knowing when not to believe them."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.network.features import NOBODY, preprocess, read_answer
from controller.network.model_card import MAX_MODEL_BYTES, Card, read_card
from controller.network.runtime import Tensor, find_runtime
from controller.solver.gains import Gains
from irs_core import claims
from irs_core.array_types import IntArray
from irs_core.errors import InputError
from irs_core.files import StrPath

TOLERANCE = 5e-3
"""How far two runtimes' outputs may differ, relative to the largest output or to 1."""

_SHIPPED = Path(__file__).parents[1] / "models"
_LEAST_GAIN = 1 + 1e-9  # Rounding must not make a tie look like a better answer.


REASONS = {
    "no_model": "no network can run here",
    "size": "the network was not trained for this many tiles and users",
    "other_quotas": "the network was not trained for these tiles per user",
    "not_finite": "the network's output held NaN or infinity",
    "quota": "the network left a user short of tiles, or a tile without a user",
    "unsure": "the network was not sure enough of its answer",
    "improvable": "moving or swapping one tile would have improved the network's answer",
}


class Declined(Exception):
    """The network does not decide this frame, so CO must. `reason` is a key of REASONS."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class Proposal(NamedTuple):
    """A network's own answer, unchecked and unrepaired."""

    association: IntArray  # (I,)
    confidence: float
    threshold: float


class Network:
    """One model file, shown to be intact and to work on this runtime."""

    def __init__(self, content: bytes, source: str) -> None:
        self.card = read_card(content, source)
        runtime = find_runtime()
        try:
            self._run = runtime.load(content)
            worst = np.max(self._self_test_deviations())
        except (ValueError, RuntimeError) as error:
            raise InputError(
                f"{source} does not run on {runtime}: {' '.join(str(error).split())} "
                "Upgrade the runtime, or train the model again."
            ) from None
        if not worst <= TOLERANCE:
            raise InputError(
                f"{source} fails its self-test on {runtime}: outputs are off by {worst:.2g}. "
                "Reinstall the runtime, or train the model again."
            )

    def output(self, gains: Gains, quotas: IntArray) -> Tensor:
        return self._run(preprocess(self.card.preprocessing, gains, quotas, self.card.shape))

    def _self_test_deviations(self) -> list[float]:
        deviations = []
        for test in self.card.self_tests:
            gains = Gains(np.array(test.reflected), np.array(test.direct))
            output = self.output(gains, np.array(test.quotas)).ravel()
            deviations.append(deviation(output, np.array(test.output, np.float32)))
        return deviations


class Model:
    """One network, or several that serve different sizes. Use it from one thread at a time.

    Get one from `load_model`.

    Args:
        networks: One for each file. Where two serve a size, the smaller one decides.
        name: What messages call the model.

    Attributes:
        cards: Each file's metadata: what it serves, how it was trained, and its scores.
    """

    def __init__(self, networks: Sequence[Network], name: str) -> None:
        self.name = name
        self.cards: tuple[Card, ...] = tuple(network.card for network in networks)
        # Where two serve a problem, the smaller and quicker one comes last and wins.
        self._networks = {
            (problem.tiles, problem.quotas): network
            for network in sorted(networks, key=lambda each: -math.prod(each.card.shape))
            for problem in network.card.serves
        }
        self._sizes = sorted({(tiles, len(quotas)) for tiles, quotas in self._networks})

    def misfit(self, tiles: int, users: int | None = None) -> str | None:
        """Why the model cannot serve a size.

        Args:
            tiles: How many tiles the surface has.
            users: How many users. By default any number will do.

        Returns:
            The reason, as a message; or None if it can.
        """
        if any(size[0] == tiles and users in (None, size[1]) for size in self._sizes):
            return None
        wanted = f"{tiles} tiles" + ("" if users is None else f" and {users} users")
        served = "{} tiles and {} users".format(*self._sizes[-1])
        if len(self._sizes) > 1:
            served = f"{len(self._sizes)} sizes up to {served}"
        return (
            f"{self.name} serves {served}, not {wanted}. "
            "Leave out `model=`; or `irs train` makes a model of that size."
        )

    def propose(self, gains: Gains, quotas: IntArray) -> Proposal:
        """What the network alone says, unchecked.

        Args:
            gains: One frame's, in units of the noise amplitude: `reflected`, (I, K), and
                `direct`, (K,).
            quotas: The least number of tiles for each user, (K,).

        Returns:
            Its `association`, (I,), its `confidence` from 0 to 1, and the `threshold` under which
            that is too low.

        Raises:
            Declined: It has no answer at all. The exception's `reason` says why.
        """
        tiles, users = gains.reflected.shape
        network = self._networks.get((tiles, tuple(sorted(quotas.tolist()))))
        if network is None:
            raise Declined("other_quotas" if (tiles, users) in self._sizes else "size")
        output = network.output(gains, quotas)
        if not math.isfinite(output.sum()):
            raise Declined("not_finite")
        answer = read_answer(network.card.preprocessing, output, tiles, users)
        return Proposal(*answer, network.card.threshold)

    def associate(self, gains: Gains, quotas: IntArray) -> IntArray:
        """The network's answer, if it passes every check.

        Args:
            gains: One frame's, in units of the noise amplitude: `reflected`, (I, K), and
                `direct`, (K,).
            quotas: The least number of tiles for each user, (K,).

        Returns:
            The user of each tile, (I,).

        Raises:
            Declined: CO must decide instead. The exception's `reason` says why.
        """
        proposal = self.propose(gains, quotas)
        if reason := objection(proposal, gains, quotas):
            raise Declined(reason)
        return proposal.association


def load_model(path: StrPath | None = None) -> Model:
    """Load a model, check its digest, and run its self-tests.

    Args:
        path: A .tflite file from `irs train`. By default, all the shipped ones.

    Returns:
        The model, for `Decider` or `evaluate`.

    Raises:
        InputError: The file is unreadable, damaged, foreign or newer, or no runtime can run it.
    """
    if path is None:
        paths = sorted(_SHIPPED.glob("*.tflite"))
        if not paths:
            raise InputError(f"the shipped models are missing from {_SHIPPED}. Reinstall IRS Lab.")
        return Model([_load_network(each) for each in paths], "the shipped model")
    return Model([_load_network(Path(path))], str(path))


def objection(proposal: Proposal, gains: Gains, quotas: IntArray) -> str | None:
    """The reason to fall back from a proposal, if there is one. No solver is consulted."""
    association = proposal.association.tolist()
    spare = [association.count(user) - quota for user, quota in enumerate(quotas.tolist())]
    if NOBODY in association or min(spare) < 0:
        return "quota"
    if proposal.confidence < proposal.threshold:
        return "unsure"
    return "improvable" if _improvable(gains, association, spare) else None


def deviation(output: Tensor, expected: Tensor) -> float:
    return float(np.abs(output - expected).max() / max(1, np.abs(expected).max()))


def _improvable(gains: Gains, association: list[int], spare: list[int]) -> bool:
    """Whether moving one tile or swapping two raises the product of the users' 1 + SNR."""
    # At these sizes plain floats take a fraction of the time that NumPy's calls do.
    reflected, amplitude = gains.reflected.tolist(), gains.direct.tolist()
    for row, user in zip(reflected, association, strict=True):
        amplitude[user] += row[user]
    level = [1 + each * each for each in amplitude]
    seen: list[tuple[list[float], int, float]] = []
    for row, user in zip(reflected, association, strict=True):
        without, bar = amplitude[user] - row[user], level[user] * _LEAST_GAIN
        for other_row, other, other_without in seen:
            ours, theirs = without + other_row[user], other_without + row[other]
            if other != user and (1 + ours * ours) * (1 + theirs * theirs) > bar * level[other]:
                return True
        if spare[user]:
            bar /= 1 + without * without
            for other, gain in enumerate(row):
                theirs = amplitude[other] + gain
                if other != user and 1 + theirs * theirs > bar * level[other]:
                    return True
        seen.append((row, user, without))
    return False


def _load_network(path: Path) -> Network:
    claims.will_read(path)
    try:
        with path.open("rb") as file:
            content = file.read(MAX_MODEL_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the model {path}: {error.strerror}.") from None
    if len(content) > MAX_MODEL_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_MODEL_BYTES >> 20} MiB for a model. "
            "Use a model from `irs train`."
        )
    return Network(content, str(path))
