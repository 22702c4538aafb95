"""A study's arguments, as users give them, in the forms that its trials take."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from bs_sim.channel_files import load_channels
from bs_sim.estimators import check_estimator
from bs_sim.scenario import Scenario, load_scenario
from controller.network.model import load_model
from controller.own_policies.calling import Policy
from controller.own_policies.policy_file import PolicyFile, function_file, split_policy
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.own_functions import name_of
from irs_lab.studies.result import ROW_KEYS
from irs_lab.studies.sources import Draw, OwnChannels
from irs_lab.studies.trials import BASELINES, NETWORK, NMSE, WEIGHTED, Metric, Trials
from protocol.channels import Channels, as_frames

World = Scenario | StrPath | Iterable[Channels] | Channels | Draw | OwnChannels
Metrics = Metric | str | Iterable[Metric | str] | Mapping[str, Metric | str]

_CHANNEL_FILES = ".npz", ".mat", ".h5", ".hdf5"

log = logging.getLogger(__name__)


def source_of(given: World, tile_shape: tuple[int, int] | None) -> Scenario | OwnChannels:
    if isinstance(given, OwnChannels):
        return given
    if file := function_file(given, "function"):
        return OwnChannels(file, tile_shape)
    if isinstance(given, str | os.PathLike):
        is_file = Path(given).suffix.lower() in _CHANNEL_FILES
        given = load_channels(given) if is_file else load_scenario(given)
    if isinstance(given, Scenario):
        if tile_shape:
            raise InputError("a scenario has its own tiles, so leave out `tile_shape=`.")
        return given
    if callable(given):
        return OwnChannels(given, tile_shape)
    if not (frames := as_frames(given)):
        raise InputError("there are no frames to study.")
    return OwnChannels(frames, tile_shape)


def frame_count(source: Scenario | OwnChannels) -> int | None:
    """None if frames are drawn without end."""
    frames = getattr(source, "frames", None)
    return len(frames) if isinstance(frames, Sequence) else None


def named_metrics(metrics: Metrics, key: str) -> dict[str, Metric | PolicyFile]:
    pairs: list[tuple[str, Any]]
    if isinstance(metrics, Mapping):
        pairs = [(str(name), metric) for name, metric in metrics.items()]
    else:
        listed = [metrics] if isinstance(metrics, str) or callable(metrics) else metrics
        pairs = [((split_policy(name_of(one)) or (0, name_of(one)))[1], one) for one in listed]
    taken, named = {key, *ROW_KEYS, WEIGHTED, NMSE}, {}
    for name, metric in pairs:
        if name in taken or name in named or name.endswith("_stderr"):
            raise InputError(f"the name {name} is taken. Give the metric another.")
        named[name] = function_file(metric, "metric") or metric
        if not (callable(named[name]) or isinstance(named[name], PolicyFile)):
            raise InputError(f"the metric {metric!r} is neither a function nor FILE.py:FUNCTION.")
    return named


def check_estimates(trials: Trials) -> None:
    """Refuse what only makes sense for estimates, where policies see the truth."""
    probes = max((case.probes for case in trials.cases if case.probes), default=None)
    given = trials.estimator
    check_estimator(given.once() if isinstance(given, PolicyFile) else given, probes, None)
    if not probes and any(case.coherence_symbols for case in trials.cases):
        raise InputError("`coherence_symbols=` charges the pilots, so it needs `probes=`.")
    if trials.estimated_beams and NMSE not in trials.metric_names:
        raise InputError("`estimated_beams=` needs an estimate: give `probes=` or `csi_error_db=`.")
    if full := [case.probes for case in trials.cases if not case.share_for_data(case.probes)]:
        log.warning("the pilots of %d probes fill the coherence block, so the rate is 0", full[0])


def named_policies(policies: Policy | Iterable[Policy] | Mapping[str, Policy]) -> dict[str, Policy]:
    if isinstance(policies, Mapping):
        pairs = [(str(name), policy) for name, policy in policies.items()]
    else:
        listed = [policies] if isinstance(policies, str) or callable(policies) else policies
        pairs = [(name_of(one), one) for one in listed if one not in BASELINES]
    names = [*(name for name, _ in pairs), *BASELINES]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"two policies are called {twice[0]}. Give each once; in Python, a dict can name them."
        )
    return dict(pairs)


def check_model(path: StrPath, trials: Trials) -> None:
    if NETWORK not in trials.policies:
        raise InputError(f"only the policy {NETWORK} uses a model. Add it, or leave out `model=`.")
    model = load_model(path)
    misfits = [model.misfit(case.size[0], case.size[2]) for case in trials.cases]
    if all(misfits):
        raise InputError(f"the model fits no value of {trials.key}: {misfits[0]}")
