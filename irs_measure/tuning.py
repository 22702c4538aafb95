"""Finding the best table from readings alone: probe, learn, decide, check."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from irs_core import journal
from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.progress import Progress
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten, group_counts, unflatten
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Status, Surface
from irs_hw.tables.load import as_tables
from irs_measure import old_tables
from irs_measure.learning.goals import Goal, merit, share
from irs_measure.meters.meter import MAX_DBM, MeterFunction, lift_nulls, user_values, verify
from irs_measure.probing import Learnt, Prober
from irs_measure.tuning_log import Readings, Run, begin, resume
from irs_measure.tuning_result import TunedUser, Tuning
from irs_measure.units import Units

_log = logging.getLogger(__name__)

MIN_READINGS = 16
MAX_READINGS = 100_000
MAX_READINGS_TIMES_CELLS = 1 << 26
MAX_UNITS = 4096
_READINGS_PER_UNIT = 4
_LEAST_BY_DEFAULT = 64
# Groups are often few, and with only 4 readings each, 16 of them end poorly in one room of 30.
_MORE_FOR_GROUPS = 32
_FALSE_GAIN_CHANCE = 0.005
_CLEAR_LOSS_DB = 1.0
_POOR_FIT_DB = 3.0

Decide = Callable[[ComplexArray, ComplexArray], Sequence[Table]]
"""From each user's direct path, (K,), and path by way of each cell, (K, cells), to tables."""


@dataclass(frozen=True)
class Aim:
    """What the new table is for. For the weakest, `decide`'s tables are only the ones to beat."""

    goal: Goal
    noise_dbm: float | None
    decide: Decide | None = None
    check_users: Callable[[int], None] = lambda users: None
    """Raises as soon as it is known that `decide` could not serve so many."""

    def __post_init__(self) -> None:
        if self.goal not in get_args(Goal):
            raise InputError(f"`goal=` is {' or '.join(get_args(Goal))}, not {self.goal!r}.")
        if self.noise_dbm is not None and not abs(self.noise_dbm) <= MAX_DBM:
            raise InputError(f"`noise_dbm=` must lie within +-{MAX_DBM} dBm, not {self.noise_dbm}.")

    @property
    def noise_mw(self) -> float:
        return 0 if self.noise_dbm is None else 10 ** (self.noise_dbm / 10)


def tune(
    surface: Surface,
    meter: MeterFunction,
    *,
    readings: int | Literal["auto"] | None = None,
    log: StrPath | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    start: ArrayLike | Sequence[ArrayLike] | None = None,
    goal: Goal = "sum-rate",
    noise_dbm: float | None = None,
) -> Tuning:
    """Learn each user's channel from a meter's readings, and leave the best tables on the boards.

    It needs no carrier and no positions. It reads mostly random tables, fits the channels, and
    then reads the new and the old tables in turn. The boards get the old ones back unless the new
    ones read clearly better, also after an error or Ctrl-C.

    Among several users it shares every cell. `tune_users` gives them tiles by a policy.

    Args:
        surface: Open boards, from `Surface.open` or `connect`.
        meter: From `open_meter`, a `Room`, or a function. It is called once per reading, and gives
            dBm or a complex amplitude, or a list with one for each user.
        readings: How many to take in all, 16 or more; or "auto" to stop when more would gain
            little. By default 4 per cell; with groups, 4 per group and 32 more.
        log: A .jsonl file that keeps each reading. If it holds an interrupted run, that goes on.
        seed: For the random tables.
        progress: Called with "readings", the number taken, and the most that may be taken.
        start: The old tables, as `flash` takes them. By default what each board holds; for one
            that cannot be read, what `surface` last wrote to it, or else state 0 in every cell.
        goal: For several users: the highest "sum-rate", or the most power for the "weakest".
        noise_dbm: The receivers' noise, for the sum rate. If absent, users count as far above it.

    Returns:
        The tables that the boards hold, and each user's powers and channel.

    Raises:
        BoardError: A board is away, or holds another table.
        RunError: The meter failed.
        InputError: A limit is passed, or the log is not one of an unfinished run on this surface.

    Example:
        >>> import irs_lab as irs
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     found = irs.tune(surface, irs.Room(surface), readings=48, seed=1)
        >>> found.best_dbm > found.start_dbm + 10
        True
    """
    return tune_for(Aim(goal, noise_dbm), surface, meter, readings, start, log, seed, progress)


def tune_for(
    aim: Aim,
    surface: Surface,
    meter: MeterFunction,
    readings: Readings | None,
    start: ArrayLike | Sequence[ArrayLike] | None,
    log: StrPath | None,
    seed: int | None,
    progress: Progress | None,
) -> Tuning:
    """`tune`, for a caller who decides among several users in a way of its own."""
    given = None if start is None else as_tables(start, surface.plan)
    if log is not None and journal.is_started(log):
        run = resume(log, surface, readings, given)
    else:
        budget = _budget(readings, surface.plan)
        run = begin(log, surface, "auto" if readings == "auto" else budget, seed, given)
    with closing(run):
        old_tables.say_what_is_assumed(
            surface.plan,
            run.start_from,
            "It is left with that unless a better one is found, also after an interruption. "
            "`start=` names another.",
        )
        return _carry_out(run, surface, meter, aim, progress)


def _carry_out(
    run: Run, surface: Surface, meter: MeterFunction, aim: Aim, progress: Progress | None
) -> Tuning:
    plan = surface.plan
    budget = _budget(run.readings, plan)

    def write(cells: Table) -> list[Status]:
        return [report.status for report in old_tables.write(surface, unflatten(plan, cells))]

    def measure(table: Table, *, check: bool = False) -> None:
        statuses = write(table)
        run.add(table, user_values(meter()), statuses, check)
        aim.check_users(run.users)
        if progress:
            progress("readings", len(run.tables), budget)

    lost = "the table from before tuning is not restored"
    with old_tables.on_failure(lambda: write(run.start), lost):
        units = Units(plan)
        probes = run.first_check or budget - 2 * _pairs(budget)
        learnt = Prober(units, run, measure).learn(probes)
        _say_if_unsettled(learnt, run, budget)
        if run.readings == "auto":
            budget = learnt.probes + 2 * _pairs(learnt.probes)
        new = _candidate(units, run, learnt, aim)
        # The check runs new, old, old, new, ..., so that a steady drift favours neither.
        is_new = np.arange(budget - learnt.probes) % 4 % 3 == 0
        for turn in is_new[len(run.tables) - learnt.probes :]:
            measure(new if turn else run.start, check=True)
        outcome = _outcome(units, run, learnt, aim, is_new)
        verify(meter)
        statuses = write(flatten(outcome.tables))
    run.finish(improved=outcome.improved, statuses=statuses)
    _say_what_users_should_know(outcome, run, aim)
    return replace(outcome, tiles=statuses)


def _budget(readings: Readings | None, plan: Plan) -> int:
    """How many readings a run takes, or with `auto` may take."""
    cells, units = sum(board.cell_count for board in plan.boards), sum(group_counts(plan))
    what = f"{units} {'cells' if units == cells else 'groups'}"
    if units > MAX_UNITS:
        raise InputError(f"{what} are over the limit of {MAX_UNITS}. Tune boards in turn.")
    # A run keeps every cell of every table, whatever the groups.
    most = min(MAX_READINGS, MAX_READINGS_TIMES_CELLS // cells)
    if readings is None or readings == "auto":
        wanted = _READINGS_PER_UNIT * units + (0 if units == cells else _MORE_FOR_GROUPS)
        readings = min(max(wanted, _LEAST_BY_DEFAULT), most)
    if not isinstance(readings, int | np.integer) or not MIN_READINGS <= readings <= most:
        raise InputError(
            f"`readings=` must be {MIN_READINGS} to {most:,} for this surface, or auto, "
            f"not {readings!r}."
        )
    return int(readings)


def _pairs(readings: int) -> int:
    """How often the check reads each of its two tables."""
    return int(np.clip(readings // 32, 4, 8))


def _candidate(units: Units, run: Run, learnt: Learnt, aim: Aim) -> Table:
    """The new table, over every cell."""
    estimates = learnt.estimates
    if run.users == 1:
        best = units.of(run.start)
        best[learnt.tuned] = units.best(estimates[0])[learnt.tuned]
    else:
        decided = []
        if aim.decide:
            direct, paths = map(np.array, zip(*map(units.channel, estimates), strict=True))
            decided = [units.of(flatten(as_tables(aim.decide(direct, paths), units.plan)))]
        if decided and aim.goal == "sum-rate":
            [best] = decided
        else:
            best = share(
                np.array([one.direct for one in estimates]),
                np.array([one.paths for one in estimates]),
                units.states(),
                aim.goal,
                noise=aim.noise_mw,
                rng=np.random.default_rng(run.seed),
                rivals=decided,
            )
    new = units.cells(np.minimum(best, units.state_counts - 1).astype(np.uint8))
    if len(run.tables) == learnt.probes:
        return new
    if run.users > 1 and not np.array_equal(new, run.tables[learnt.probes]):
        _log.warning("the log's check had begun, so the table that was decided then stands.")
    return run.tables[learnt.probes]


def _outcome(units: Units, run: Run, learnt: Learnt, aim: Aim, is_new: np.ndarray) -> Tuning:
    levels = lift_nulls(run.powers_dbm)[learnt.probes :][: is_new.size]
    merits = 10 * np.log10(merit(10 ** (levels / 10), aim.goal, aim.noise_mw))
    merits = merits if run.users > 1 else levels[:, 0]
    improved = is_higher(merits[is_new], merits[~is_new])
    olds, news = levels[~is_new].mean(axis=0).tolist(), levels[is_new].mean(axis=0).tolist()
    users = [
        TunedUser(
            start_dbm=old,
            candidate_dbm=new,
            best_dbm=new if improved else old,
            method=one.method,
            uses_phase=one.uses_phase,
            direct=direct,
            paths=paths,
        )
        for old, new, one, (direct, paths) in zip(
            olds, news, learnt.beliefs, map(units.channel, learnt.estimates), strict=True
        )
    ]
    return Tuning(
        tables=unflatten(units.plan, run.tables[learnt.probes] if improved else run.start),
        improved=improved,
        readings=learnt.probes + is_new.size,
        start_dbm=float(merits[~is_new].mean()),
        candidate_dbm=float(merits[is_new].mean()),
        start_from=run.start_from,
        users=users,
        candidate=unflatten(units.plan, run.tables[learnt.probes]),
        power_dbm=np.array(run.powers_dbm),
    )


def _say_if_unsettled(learnt: Learnt, run: Run, budget: int) -> None:
    if not any(one.loss_db is not None and one.loss_db > _POOR_FIT_DB for one in learnt.beliefs):
        return
    if run.readings != "auto":
        _log.warning(
            "%d readings are few for this room: what was learnt still predicts new ones poorly. "
            "`readings='auto'` goes on for as long as more of them help.",
            budget,
        )
    else:
        _log.warning(
            "`readings='auto'` ended at its limit of %d, and what was learnt still predicts new "
            "readings poorly. Is the meter noisy, or does something in the room move?",
            budget,
        )


def _say_what_users_should_know(outcome: Tuning, run: Run, aim: Aim) -> None:
    if run.users > 1 and aim.goal == "sum-rate" and aim.noise_dbm is None:
        _log.warning("without `noise_dbm=`, the users count as far above the noise.")
    for number, user in enumerate(outcome.users):
        has_phase = all(phases[number] is not None for phases in run.phases_deg)
        if has_phase and not user.uses_phase and run.version > 1:
            _log.warning(
                "only the power of user %d's readings was used, since it fits better without "
                "their phase. "
                "Do the transmitter and the receiver share a clock?",
                number,
            )
        if user.best_dbm < user.start_dbm - _CLEAR_LOSS_DB:
            _log.warning(
                "user %d gets %.1f dB less than with the old table, for the sake of the others.",
                *(number, user.start_dbm - user.best_dbm),
            )


def is_higher(new_dbm: ArrayLike, old_dbm: ArrayLike) -> bool:
    """Student's one-sided test on two equally long series of readings."""
    from scipy.special import stdtrit

    new, old = np.asarray(new_dbm), np.asarray(old_dbm)
    error = np.sqrt((new.var(ddof=1) + old.var(ddof=1)) / new.size)
    threshold = stdtrit(2 * new.size - 2, 1 - _FALSE_GAIN_CHANCE)
    return bool(new.mean() - old.mean() > threshold * error)
