"""A study from its arguments to its means, in memory that does not grow with the draws."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import Any

import numpy as np

from bs_sim.estimators import Estimator
from controller.own_policies.calling import Policy, policy_file
from controller.own_policies.policy_file import function_file
from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_lab.studies import arguments, cases
from irs_lab.studies.draws import DrawnRates
from irs_lab.studies.result import Study
from irs_lab.studies.trials import BASELINES, WEIGHTED, Trials
from irs_lab.studies.workers import outcomes

DEFAULT_DRAWS, MAX_DRAWS, MAX_JOBS = 200, 10_000_000, 64

log = logging.getLogger(__name__)


def study(
    scenario: arguments.World,
    key: str,
    values: Iterable[Any],
    policies: Policy | Iterable[Policy] | Mapping[str, Policy],
    *,
    draws: int | None = DEFAULT_DRAWS,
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
    estimator: Estimator | None = None,
    estimated_beams: bool = False,
    coherence_symbols: int | None = None,
    metrics: arguments.Metrics = (),
    tile_shape: tuple[int, int] | None = None,
) -> Study:
    """Compare policies on the same draws while one quantity varies.

    Scores always come from the true channels. Two baselines are always added: `no-irs`,
    which has no surface, and `random-table`.

    Args:
        scenario: From `load_scenario`; or "paper", "lab", "hall" or the path of a TOML file. Or
            your own channels: frames, the path of an .npz or .mat file, or a function that takes
            a NumPy `Generator` and returns one `Channels`.
        key: A key of the scenario, such as `users.count`; or `bits`, `csi_error_db`, `probes`,
            `latency_s` or `coherence_symbols`. Your own channels have the keys `power_dbm`,
            `noise_dbm`, `bandwidth_hz`, `tiles_per_user`, `access`, `precoder` and `weights`.
        values: The key's values. None stands for leaving it out, as in continuous `bits`.
        policies: Each a name such as "co", `FILE.py:FUNCTION`, or a function, as for `Decider`.
            A dict gives them the names that the results show.
        draws: How many independent random frames each mean is over. Of given frames the first are
            taken: all of them for None, or if they are fewer than the default.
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
        estimator: With `probes`: as for `estimate_channels`, or `FILE.py:FUNCTION`.
        estimated_beams: The BS forms its beams from what the policies see, not from the truth.
        coherence_symbols: Charge the pilots, 64 symbols for each probe, to a block of so many.
        metrics: Functions to average, or a dict that names them. Each gets the true `Channels`,
            the reflections, (I, N), and the users' rates in Mbit/s, (K,). It returns a number.
        tile_shape: For your own channels, with `group` or `probes`: a tile's rows and columns. By
            default it is square if it can be, and else one row.

    Returns:
        The means with their standard errors. `save` writes the CSV and the figure.

    Raises:
        InputError: An argument is wrong, which shows before any work; or a policy's answer is.
        RunError: A function of your own raised an error. The message has its traceback.

    Example:
        >>> import irs_lab as irs
        >>> found = irs.study("paper", "bits", [1, 2], ["co"], draws=3)
        >>> found.policies
        ['co', 'no-irs', 'random-table']
        >>> found.sum_rate_mbps["co"].shape
        (2,)
    """
    source = arguments.source_of(scenario, tile_shape)
    given = arguments.frame_count(source)
    if draws is None or (draws == DEFAULT_DRAWS and given and given < draws):
        draws = given or DEFAULT_DRAWS
    if draws == DEFAULT_DRAWS and given and given > draws:
        log.warning("only the first %d of the %d frames are studied; see `draws=`", draws, given)
    most_draws = given or MAX_DRAWS
    limits = ("draws", draws, 1, most_draws), ("jobs", jobs, 1, MAX_JOBS), ("seed", seed, 0, 2**63)
    for name, count, least, most in limits:
        if not cases.is_count(count, least, most):
            raise InputError(f"`{name}=` must be from {least} to {most:,}, not {count!r}.")
    if states is not None and np.ndim(states) != 1:
        raise InputError("`states=` is one list of reflection coefficients, for all tiles.")
    fixed = cases.Case(
        scenario=source,
        bits=bits,
        csi_error_db=csi_error_db,
        probes=probes,
        latency_s=latency_s,
        coherence_symbols=coherence_symbols,
        measured=None if states is None else np.asarray(states),
        group=group,
    )
    named, values = arguments.named_policies(policies), cases.plain_values(key, values)
    trials = Trials(
        key=key,
        values=values,
        cases=cases.vary(fixed, key, values),
        policies=[one if callable(one) else policy_file(one) or one for one in named.values()],
        model=model,
        share_cells=share_cells,
        estimator=function_file(estimator, "estimator") or estimator,
        estimated_beams=estimated_beams,
        metrics=arguments.named_metrics(metrics, key),
        seed=seed,
    )
    arguments.check_estimates(trials)
    if model is not None:
        arguments.check_model(model, trials)

    names = [*named, *BASELINES]
    measured = trials.metric_names
    drawn = DrawnRates([case.size[2] for case in trials.cases], len(names))
    means, leads, fallbacks = _Moments(), _Moments(), np.zeros((len(values), len(names)), int)
    told: set[str] = set()

    def so_far() -> Study:
        def by_name(table: np.ndarray) -> dict[str, np.ndarray]:
            return dict(zip(names, table.T.copy(), strict=True))

        return Study(
            key=key,
            values=values,
            policies=names,
            draws=means.count,
            seed=seed,
            sum_rate_mbps=by_name(means.mean[0]),
            stderr_mbps=by_name(means.stderr[0]),
            lead_stderr_mbps=by_name(leads.stderr),
            fallbacks=by_name(fallbacks),
            metrics=dict(zip(measured[1:], map(by_name, means.mean[1:]), strict=True)),
            metric_stderrs=dict(zip(measured[1:], map(by_name, means.stderr[1:]), strict=True)),
            _drawn=drawn,
        )

    with closing(outcomes(trials, draws, jobs)) as each:
        for sample, rate_mbps, fell_back, notes in each:
            drawn.add(rate_mbps)
            means.add(sample)
            compared = sample[measured.index(WEIGHTED) if WEIGHTED in measured else 0]
            leads.add(compared - compared[:, :1])
            fallbacks += fell_back
            for note in sorted(notes - told):
                log.warning("%s", note)
            told |= notes
            if on_draw:
                on_draw(so_far())
    if len(values) > 1 and np.allclose(means.mean, means.mean[:, :1], rtol=1e-12, atol=0):
        log.warning("%s changes nothing in this study: all of its values give the same result", key)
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


def _tell_of_fallbacks(found: Study) -> None:
    for name, counts in found.fallbacks.items():
        pairs = zip(found.values, counts.tolist(), strict=True)
        if places := [f"{count} at {cases.spelled(value)}" for value, count in pairs if count]:
            log.warning(
                "for %s, CO decided in the network's place. Of %d draws, by %s: %s",
                *(name, found.draws, found.key, ", ".join(places)),
            )
