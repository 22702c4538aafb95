"""Every policy at every value on one draw. What is random in it follows from the draw's number."""

import logging
import random
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bs_sim.draw import draw_frames
from bs_sim.motion import channels_after
from bs_sim.probing import estimate_channels
from bs_sim.scenario import Scenario
from controller.decider import Decider
from controller.network.model import Model, load_model
from controller.own_policies import calling
from controller.own_policies.calling import Policy, PolicyError
from controller.own_policies.policy_file import PolicyFile
from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_lab.studies.cases import Case, spelled
from protocol.channels import Channels
from protocol.radio import user_rates_mbps

BASELINES = ("no-irs", "random-table")
NETWORK = "fnn"

_STUDY = 4  # Training, `irs evaluate` and `irs reproduce` draw from streams 1 to 3.
_BUDGET = ("power_dbm", "bandwidth_hz", "noise_figure_db")  # No channel depends on these.


class _Stream(IntEnum):
    CHANNELS, ERRORS, PROBES, TABLE, POLICY, LOADING = range(6)


class TrialResult(NamedTuple):
    """One draw, for V values and P policies, of which the baselines are the last."""

    sum_rate_mbps: FloatArray  # (V, P)
    fell_back: NDArray[np.bool_]  # (V, P)
    notes: set[str]


@dataclass(frozen=True, kw_only=True, eq=False)
class Trials:
    """All that a process needs to take any of the draws."""

    key: str
    values: list[Any]
    cases: list[Case]
    policies: list[Policy | PolicyFile]
    model: StrPath | None
    share_cells: bool
    seed: int
    _still: dict[Scenario, Channels] = field(default_factory=dict)
    """The one frame of each traced scenario in which nobody moves."""

    def run(self, draws: range) -> Iterator[TrialResult]:
        """Files are run anew for each range, so what they remember is the same in any process."""
        with _global_generators_kept():
            _seed_global_generators(self._seed(draws.start, _Stream.LOADING))
            policies = [one.load() if isinstance(one, PolicyFile) else one for one in self.policies]
        model = load_model(self.model) if NETWORK in policies else None
        for draw in draws:
            with _global_generators_kept(), _notes_held() as notes:
                results = np.array(list(self._each_value(draw, policies, model)))
            yield TrialResult(results[..., 0], results[..., 1] > 0, notes)

    def _each_value(
        self, draw: int, policies: list[Policy], model: Model | None
    ) -> Iterator[list[tuple[float, bool]]]:
        first = None
        for value, case in zip(self.values, self.cases, strict=True):
            where = f"{self.key} = {spelled(value)}, draw {draw}"
            try:
                if first is None or not self._shares_channels(case):
                    first = self._drawn(draw, case.scenario)
                later = channels_after(first, case.latency_s) if case.latency_s else first
                now, later = (_with_budget(one, case.scenario) for one in (first, later))
                yield list(self._each_policy(draw, case, now, later, policies, model))
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
            except PolicyError as error:
                raise PolicyError(f"{where}: {error}") from error.__cause__

    def _shares_channels(self, case: Case) -> bool:
        """Whether all values have the same. Tracing rays again would take seconds."""
        return self.key in _BUDGET or case.scenario is self.cases[0].scenario

    def _drawn(self, draw: int, scenario: Scenario) -> Channels:
        """Always a run's first frame: where users walk, later ones would not be independent."""
        if scenario in self._still:
            return self._still[scenario]
        channels = next(draw_frames(scenario, seed=self._seed(draw, _Stream.CHANNELS)))
        if scenario.scene and scenario.users.positions_m and not scenario.users.radius_m:
            self._still[scenario] = channels
        return channels

    def _each_policy(
        self,
        draw: int,
        case: Case,
        truth: Channels,
        later: Channels,
        policies: list[Policy],
        model: Model | None,
    ) -> Iterator[tuple[float, bool]]:
        def earned(reflection: ComplexArray | None) -> float:
            return float(user_rates_mbps(later, reflection).sum())

        seen, seed = self._as_seen(draw, case, truth), self._seed(draw, _Stream.POLICY)
        for policy in policies:
            decider = Decider(
                policy=policy,
                model=model if policy == NETWORK else None,
                states=case.states,
                share_cells=self.share_cells,
                seed=seed,
                group=case.group,
                tile_shape=case.group and case.tile_shape,
            )
            if callable(policy):
                _seed_global_generators(seed)
            decision = decider.decide(seen)
            yield earned(decision.reflection), decision.fallback is not None
        yield earned(None), False
        yield earned(_random_table(case, truth.tiles, self._rng(draw, _Stream.TABLE))), False

    def _as_seen(self, draw: int, case: Case, channels: Channels) -> Channels:
        if case.probes is not None:
            channels = estimate_channels(
                channels,
                case.scenario,
                probes=case.probes,
                states=case.states,
                group=case.group,
                seed=self._seed(draw, _Stream.PROBES),
            )
        if case.csi_error_db is not None:
            channels = _with_error(channels, case.csi_error_db, self._rng(draw, _Stream.ERRORS))
        return channels

    def _seed(self, draw: int, stream: _Stream) -> int:
        words = np.random.SeedSequence([_STUDY, stream, draw, self.seed])
        return int(words.generate_state(1, np.uint64)[0])

    def _rng(self, draw: int, stream: _Stream) -> np.random.Generator:
        return np.random.default_rng(self._seed(draw, stream))


def _with_budget(channels: Channels, scenario: Scenario) -> Channels:
    return replace(
        channels,
        power_dbm=scenario.power_dbm,
        noise_dbm=scenario.noise_dbm,
        bandwidth_hz=scenario.bandwidth_hz,
    )


def _with_error(channels: Channels, error_db: float, rng: np.random.Generator) -> Channels:
    """Each coefficient plus Gaussian error, whose power is `error_db` from its link's mean.

    A link joins two of the BS, a tile and a user, so a far user is known as well as a near one.
    """

    def noisy(links: ComplexArray, within: int | tuple[int, int]) -> ComplexArray:
        power = np.square(np.abs(links), dtype=float).mean(axis=within, keepdims=True)
        error = rng.standard_normal((*links.shape, 2)).view(complex)[..., 0]
        return links + np.sqrt(power / 2 * 10 ** (error_db / 10)) * error

    return replace(
        channels,
        direct=noisy(channels.direct, 1),
        tile_user=noisy(channels.tile_user, 2),
        bs_tile=noisy(channels.bs_tile, (1, 2)),
    )


def _random_table(case: Case, tiles: int, rng: np.random.Generator) -> ComplexArray:
    """Any state, or any phase, for each cell or group. -> (I, N)."""
    (rows, columns), (down, across) = case.tile_shape, case.group or (1, 1)
    turns = rng.random((tiles, rows // down, columns // across))
    turns = turns.repeat(down, axis=1).repeat(across, axis=2).reshape(tiles, -1)
    if (states := case.states) is None:
        return np.exp(2j * np.pi * turns)
    return states[(turns * len(states)).astype(int)]


def _seed_global_generators(seed: int) -> None:
    """For policies that call `numpy.random.rand` and the like."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002


@contextmanager
def _global_generators_kept() -> Iterator[None]:
    pythons, numpys = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(pythons)
        np.random.set_state(numpys)  # noqa: NPY002


@contextmanager
def _notes_held() -> Iterator[set[str]]:
    """Collect what is logged of own policies, to be told once rather than for each decision."""
    notes: set[str] = set()

    def hold(record: logging.LogRecord) -> bool:
        notes.add(record.getMessage())
        return False

    calling.log.addFilter(hold)
    try:
        yield notes
    finally:
        calling.log.removeFilter(hold)
