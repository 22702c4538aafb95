"""A study from its arguments to its means, in memory that does not grow with the draws."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import Any

import numpy as np

from bs_sim.scenario import Scenario, load_scenario, size_of
from controller.network.model import load_model
from controller.own_policies.calling import Policy, name_of, policy_file
from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_lab.studies import cases
from irs_lab.studies.result import Study
from irs_lab.studies.trials import BASELINES, NETWORK, Trials
from irs_lab.studies.workers import outcomes

DEFAULT_DRAWS, MAX_DRAWS, MAX_JOBS = 200, 10_000_000, 64

log = logging.getLogger(__name__)


def study(
    scenario: Scenario | StrPath,
    key: str,
    values: Iterable[Any],
    policies: Policy | Iterable[Policy] | Mapping[str, Policy],
    *,
    draws: int = DEFAULT_DRAWS,
    bits: int | None = None,
    states: ComplexArray | None = None,
    group: tuple[int, int] | None = None,
    csi_error_db: float | None = None,
    probes: int | None = None,
    latency_s: float | None = None,
    model: StrPath | None = None,
    share_cells: bool = False,
    seed: int = 0,
    jobs: int = 1,
    on_draw: Callable[[Study], None] | None = None,
) -> Study:
    """Compare policies on the same draws while one quantity varies.

    Scores and beams always come from the true channels. Two baselines are always added: `no-irs`,
    which has no surface, and `random-table`.

    Args:
        scenario: From `load_scenario`; or "paper", "lab", "hall" or the path of a TOML file.
        key: A key of the scenario, such as `users.count`; or `bits`, `csi_error_db`, `probes`
            or `latency_s`.
        values: The key's values. None stands for leaving it out, as in continuous `bits`.
        policies: Each a name such as "co", `FILE.py:FUNCTION`, or a function, as for `Decider`.
            A dict gives them the names that the results show.
        draws: How many independent random frames each mean is over.
        bits: Cells have 2^bits ideal states. Without this and `states`, phases are continuous.
        states: The cells' measured reflection coefficients, (S,).
        group: The rows and columns of each block of cells that switch together.
        csi_error_db: Policies see each coefficient plus Gaussian error, whose power lies this far
            from the mean power of its link: -10 is a tenth.
        probes: Policies see only what pilots under this many random tables reveal.
        latency_s: Score each decision on the channels of that much later. The scenario needs
            `users.speed_m_s`.
        model: A .tflite file for the policy fnn.
        share_cells: After each policy, climb the sum rate with every cell serving every user.
        seed: For all that is random, `numpy.random` and `random` in your own policy included.
        jobs: How many processes share the draws. The numbers do not depend on it, unless you pass
            a function that remembers its earlier calls.
        on_draw: Called after each draw with the study so far, which outlives a later error.

    Returns:
        The means with their standard errors. `save` writes the CSV and the figure.

    Raises:
        InputError: An argument is wrong, which shows before any work; or a policy's answer is.
        RunError: A policy of your own raised an error. The message has its traceback.

    Example:
        >>> import irs_lab as irs
        >>> found = irs.study("paper", "bits", [1, 2], ["co"], draws=3)
        >>> found.policies
        ['co', 'no-irs', 'random-table']
        >>> found.sum_rate_mbps["co"].shape
        (2,)
    """
    limits = ("draws", draws, 1, MAX_DRAWS), ("jobs", jobs, 1, MAX_JOBS), ("seed", seed, 0, 2**63)
    for name, count, least, most in limits:
        if not cases.is_count(count, least, most):
            raise InputError(f"`{name}=` must be from {least} to {most:,}, not {count!r}.")
    if states is not None and np.ndim(states) != 1:
        raise InputError("`states=` is one list of reflection coefficients, for all tiles.")
    fixed = cases.Case(
        scenario=scenario if isinstance(scenario, Scenario) else load_scenario(scenario),
        bits=bits,
        csi_error_db=csi_error_db,
        probes=probes,
        latency_s=latency_s,
        measured=None if states is None else np.asarray(states),
        group=group,
    )
    named, values = _named(policies), cases.plain_values(key, values)
    trials = Trials(
        key=key,
        values=values,
        cases=cases.vary(fixed, key, values),
        policies=[one if callable(one) else policy_file(one) or one for one in named.values()],
        model=model,
        share_cells=share_cells,
        seed=seed,
    )
    if model is not None:
        _check_model(model, trials)

    names = [*named, *BASELINES]
    rates, leads, fallbacks = _Moments(), _Moments(), np.zeros((len(values), len(names)), int)
    told: set[str] = set()

    def so_far() -> Study:
        def by_name(table: np.ndarray) -> dict[str, np.ndarray]:
            return dict(zip(names, table.T.copy(), strict=True))

        return Study(
            key=key,
            values=values,
            policies=names,
            draws=rates.count,
            seed=seed,
            sum_rate_mbps=by_name(rates.mean),
            stderr_mbps=by_name(rates.stderr),
            lead_stderr_mbps=by_name(leads.stderr),
            fallbacks=by_name(fallbacks),
        )

    with closing(outcomes(trials, draws, jobs)) as each:
        for sum_rate_mbps, fell_back, notes in each:
            rates.add(sum_rate_mbps)
            leads.add(sum_rate_mbps - sum_rate_mbps[:, :1])
            fallbacks += fell_back
            for note in sorted(notes - told):
                log.warning("%s", note)
            told |= notes
            if on_draw:
                on_draw(so_far())
    _tell_of_fallbacks(found := so_far())
    return found


class _Moments:
    """A running mean and its standard error, by Welford's method."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: FloatArray = np.zeros(())
        self._squares: FloatArray = np.zeros(())

    def add(self, sample: FloatArray) -> None:
        self.count += 1
        step = sample - self.mean
        self.mean = self.mean + step / self.count
        self._squares = self._squares + step * (sample - self.mean)

    @property
    def stderr(self) -> FloatArray:
        return np.sqrt(self._squares / (self.count * (self.count - 1) or math.nan))


def _named(policies: Policy | Iterable[Policy] | Mapping[str, Policy]) -> dict[str, Policy]:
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


def _check_model(path: StrPath, trials: Trials) -> None:
    if NETWORK not in trials.policies:
        raise InputError(f"only the policy {NETWORK} uses a model. Add it, or leave out `model=`.")
    model = load_model(path)
    scenarios = [case.scenario for case in trials.cases]
    misfits = [model.misfit(size_of(one)[0], one.users.count) for one in scenarios]
    if all(misfits):
        raise InputError(f"the model fits no value of {trials.key}: {misfits[0]}")


def _tell_of_fallbacks(found: Study) -> None:
    for name, counts in found.fallbacks.items():
        pairs = zip(found.values, counts.tolist(), strict=True)
        if places := [f"{count} at {cases.spelled(value)}" for value, count in pairs if count]:
            log.warning(
                "for %s, CO decided in the network's place. Of %d draws, by %s: %s",
                *(name, found.draws, found.key, ", ".join(places)),
            )
