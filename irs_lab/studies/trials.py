"""Every policy at every value on one draw. What is random in it follows from the draw's number."""

import copy
import logging
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import IntEnum
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bs_sim.draw import draw_frames
from bs_sim.estimators import Estimator
from bs_sim.motion import channels_after
from bs_sim.probing import estimate_channels
from bs_sim.scenario import Scenario
from controller.decider import Decider, Decision
from controller.network.model import Model, load_model
from controller.own_policies import calling
from controller.own_policies.calling import Policy
from controller.own_policies.policy_file import PolicyFile
from controller.solver.cell_groups import CellGroups, TileGroups
from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError, RunError
from irs_core.files import StrPath
from irs_core.own_functions import call, name_of
from irs_lab.studies.cases import Case, spelled
from irs_lab.studies.estimates import nmse, with_error
from irs_lab.studies.sources import OwnChannels
from protocol.channels import Channels, sharing_of
from protocol.radio import bs_beams, rates_mbps, rows, weights_of

BASELINES = ("no-irs", "random-table")
NETWORK = "fnn"
SUM_RATE, WEIGHTED, NMSE = "sum_rate_mbps", "weighted_sum_rate_mbps", "nmse"

Metric = Callable[[Channels, ComplexArray, FloatArray], float]

_STUDY = 4  # Training, `irs evaluate` and `irs reproduce` draw from streams 1 to 3.
# No channel depends on these.
_BUDGET = ("power_dbm", "bandwidth_hz", "noise_figure_db", "access", "precoder", "weights")


class _Stream(IntEnum):
    CHANNELS, ERRORS, PROBES, TABLE, POLICY, LOADING = range(6)


class TrialResult(NamedTuple):
    """One draw, for V values and P policies, of which the baselines are the last."""

    metrics: FloatArray  # (metrics, V, P)
    rate_mbps: FloatArray  # Flat: by value, policy and user.
    fell_back: NDArray[np.bool_]  # (V, P)
    notes: set[str]


class _Outcome(NamedTuple):
    rate_mbps: FloatArray
    metrics: dict[str, float]
    fell_back: bool


class _Loaded(NamedTuple):
    policies: list[Policy]
    model: Model | None
    estimator: Estimator | None
    metrics: dict[str, Metric]


@dataclass(frozen=True, kw_only=True, eq=False)
class Trials:
    """All that a process needs to take any of the draws."""

    key: str
    values: list[Any]
    cases: list[Case]
    policies: list[Policy | PolicyFile]
    model: StrPath | None
    share_cells: bool
    estimator: Estimator | PolicyFile | None
    estimated_beams: bool
    metrics: dict[str, Metric | PolicyFile]
    seed: int
    _still: dict[Scenario, Channels] = field(default_factory=dict)
    """The one frame of each traced scenario in which nobody moves."""

    @property
    def metric_names(self) -> list[str]:
        """What is averaged: first the sum rate, and last the user's own."""
        is_weighted = any(case.is_weighted for case in self.cases)
        is_estimated = any(case.probes or case.csi_error_db is not None for case in self.cases)
        return [SUM_RATE, *[WEIGHTED] * is_weighted, *[NMSE] * is_estimated, *self.metrics]

    def run(self, draws: range) -> Iterator[TrialResult]:
        """Files are run anew for each range, so what they remember is the same in any process."""
        with _global_generators_kept():
            _seed_global_generators(self._seed(draws.start, _Stream.LOADING))
            policies = list(map(_loaded, self.policies))
            metrics = {name: _loaded(one) for name, one in self.metrics.items()}
            estimator = _loaded(self.estimator)
        model = load_model(self.model) if NETWORK in policies else None
        loaded, names = _Loaded(policies, model, estimator, metrics), self.metric_names
        for draw in draws:
            with _global_generators_kept(), _notes_held() as notes:
                found = list(self._each_value(draw, loaded))
            yield TrialResult(
                np.array([[[one.metrics[name] for one in row] for row in found] for name in names]),
                np.concatenate([one.rate_mbps for row in found for one in row]),
                np.array([[one.fell_back for one in row] for row in found]),
                notes,
            )

    def _each_value(self, draw: int, loaded: _Loaded) -> Iterator[list[_Outcome]]:
        first = None
        for value, case in zip(self.values, self.cases, strict=True):
            where = f"{self.key} = {spelled(value)}, draw {draw}"
            try:
                if first is None or not self._shares_channels(case):
                    first = self._drawn(draw, case.scenario)
                later = channels_after(first, case.latency_s) if case.latency_s else first
                now, later = (_with_budget(one, case.scenario) for one in (first, later))
                yield list(self._each_policy(draw, case, now, later, loaded))
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
            except RunError as error:
                raise type(error)(f"{where}: {error}") from error.__cause__

    def _shares_channels(self, case: Case) -> bool:
        """Whether all values have the same. Tracing rays again would take seconds."""
        is_own = isinstance(case.scenario, OwnChannels)
        return is_own or self.key in _BUDGET or case.scenario is self.cases[0].scenario

    def _drawn(self, draw: int, scenario: Scenario | OwnChannels) -> Channels:
        """Always a run's first frame: where users walk, later ones would not be independent."""
        if isinstance(scenario, OwnChannels):
            _seed_global_generators(seed := self._seed(draw, _Stream.CHANNELS))
            return scenario.frame(draw, seed)
        if scenario in self._still:
            return self._still[scenario]
        channels = next(draw_frames(scenario, seed=self._seed(draw, _Stream.CHANNELS)))
        if scenario.scene and scenario.users.positions_m and not scenario.users.radius_m:
            self._still[scenario] = channels
        return channels

    def _each_policy(
        self, draw: int, case: Case, truth: Channels, later: Channels, loaded: _Loaded
    ) -> Iterator[_Outcome]:
        seed = self._seed(draw, _Stream.POLICY)
        seen = self._as_seen(draw, case, truth, loaded.estimator)
        error = 0.0 if seen is truth else nmse(seen, truth, _groups(case))

        def outcome(reflection: ComplexArray, decision: Decision | None = None) -> _Outcome:
            reflection, beams = reflection.astype(complex), decision.beams if decision else None
            if beams is None and self.estimated_beams:
                beams = bs_beams(seen, rows(seen, reflection))
            rates = rates_mbps(later, rows(later, reflection), beams)
            # A baseline needs the pilots of one table only, for its beams.
            rates *= case.share_for_data(case.probes if decision else case.probes and 1)
            metrics = {SUM_RATE: rates.sum(), WEIGHTED: rates @ weights_of(later), NMSE: error}
            for name, metric in loaded.metrics.items():
                metrics[name] = _measured(metric, later, reflection, rates)
            return _Outcome(rates, metrics, bool(decision and decision.fallback))

        for policy in loaded.policies:
            decider = Decider(
                policy=policy,
                model=loaded.model if policy == NETWORK else None,
                states=case.states,
                share_cells=self.share_cells,
                seed=seed,
                group=case.group,
                tile_shape=case.group and case.tile_shape,
            )
            if callable(policy):
                _seed_global_generators(seed)
            decision = decider.decide(seen)
            yield outcome(decision.reflection, decision)
        yield outcome(np.zeros((truth.tiles, truth.cells), complex))
        yield outcome(_random_table(case, truth.tiles, self._rng(draw, _Stream.TABLE)))

    def _as_seen(
        self, draw: int, case: Case, channels: Channels, estimator: Estimator | None
    ) -> Channels:
        if callable(estimator):
            _seed_global_generators(self._seed(draw, _Stream.PROBES))
        if case.probes is not None:
            channels = estimate_channels(
                channels,
                case.scenario if isinstance(case.scenario, Scenario) else case.scenario.tiles,
                probes=case.probes,
                states=case.states,
                group=case.group,
                seed=self._seed(draw, _Stream.PROBES),
                estimator=estimator,
            )
        if case.csi_error_db is not None:
            channels = with_error(channels, case.csi_error_db, self._rng(draw, _Stream.ERRORS))
        return channels

    def _seed(self, draw: int, stream: _Stream) -> int:
        words = np.random.SeedSequence([_STUDY, stream, draw, self.seed])
        return int(words.generate_state(1, np.uint64)[0])

    def _rng(self, draw: int, stream: _Stream) -> np.random.Generator:
        return np.random.default_rng(self._seed(draw, stream))


def _loaded(given: Any) -> Any:
    return given.load() if isinstance(given, PolicyFile) else given


def _measured(metric: Metric, *arguments: Any) -> float:
    value = call("metric", metric, *copy.deepcopy(arguments))
    if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
        raise InputError(
            f"the metric {name_of(metric)} returned {value!r:.60}. Return one finite number."
        )
    return float(value)


def _groups(case: Case) -> CellGroups | None:
    return case.group and CellGroups([TileGroups(case.tile_shape, case.group)] * case.size[0])


def _with_budget(channels: Channels, scenario: Scenario | OwnChannels) -> Channels:
    if isinstance(scenario, OwnChannels):
        return replace(channels, **scenario.settings)
    return replace(
        channels,
        power_dbm=scenario.power_dbm,
        noise_dbm=scenario.noise_dbm,
        bandwidth_hz=scenario.bandwidth_hz,
        **sharing_of(scenario),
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
