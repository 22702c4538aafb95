"""Finding the best table from power readings alone: probe, retrieve, check.

It learns one path for each unit: a group of cells that switch together, or a cell by itself.
"""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_core import journal
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.progress import Progress
from irs_hw.beams.steering import flatten, focus, group_counts, per_cell, per_group, unflatten
from irs_hw.errors import BoardError
from irs_hw.layout import Table
from irs_hw.surfaces.flashing import require_served
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Status, Surface
from irs_measure.learning.retrieval import retrieve
from irs_measure.meters.meter import MeterFunction, lift_nulls, power_dbm, verify
from irs_measure.tuning_log import Run, StartFrom, begin, resume

_log = logging.getLogger(__name__)

MIN_READINGS = 16
MAX_READINGS = 100_000
MAX_READINGS_TIMES_CELLS = 1 << 26
MAX_UNITS = 4096
_READINGS_PER_UNIT = 4
_LEAST_PER_UNIT = 3
# Groups are often few, and with only 4 readings each, 16 of them end poorly in one room of 30.
_MORE_FOR_GROUPS = 32
_SCOUTS = 32
_FALSE_GAIN_CHANCE = 0.005
_LEAST_SWING_DB = 0.01


@dataclass(frozen=True, eq=False)
class Tuning:
    """The outcome of `tune`. Powers are means over the final check's readings."""

    tables: list[Table]
    """What the boards hold now: the new tables if `improved`, else the old ones."""
    improved: bool
    readings: int
    start_dbm: float
    candidate_dbm: float
    """With the new tables, whether or not they stayed."""
    status: list[Status] = field(default_factory=list)
    """For each tile, what its board proved of `tables`: `confirmed`, `acknowledged` or `sent`."""
    start_from: list[StartFrom] = field(default_factory=list)
    """For each board, where its old table came from: `read`, or else `written` or `zeros`."""

    @property
    def best_dbm(self) -> float:
        return self.candidate_dbm if self.improved else self.start_dbm


def tune(
    surface: Surface,
    meter: MeterFunction,
    *,
    readings: int | None = None,
    log: StrPath | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Maximize what a meter reads, and leave the best tables on the boards.

    The boards get their old tables back unless the new ones read clearly better, also after an
    error or Ctrl-C. The old table of a board that cannot be read is the last one that `surface`
    wrote to it, or else state 0 in every cell.

    Args:
        surface: Open boards, from `Surface.open`.
        meter: Called once per reading; gives dBm.
        readings: How many in all. By default 4 per cell; with groups, 4 per group and 32 more.
        log: A file that keeps each reading. If it holds an interrupted run, that run goes on.
        seed: For the random tables.
        progress: Called after each reading.

    Raises:
        BoardError: A board is away, or holds another table.
        RunError: The meter failed.
        InputError: A limit is passed, or the log is not one of an unfinished run on this surface.
    """
    if log is not None and journal.is_started(log):
        run = resume(log, surface, readings)
        _budget(run.readings, surface.plan)
    else:
        run = begin(log, surface, _budget(readings, surface.plan), seed)
    with closing(run):
        _say_what_is_assumed(run, surface.plan)
        return _carry_out(run, surface, meter, progress)


def _carry_out(
    run: Run, surface: Surface, meter: MeterFunction, progress: Progress | None
) -> Tuning:
    plan = surface.plan

    def write(cells: Table) -> list[Status]:
        # The old table may be from before the cells were grouped, and new ones keep to the groups.
        reports = surface.put_back(plan.split(unflatten(plan, cells)))
        return [report.status for report in require_served(reports)]

    def measure(table: Table) -> None:
        statuses = write(table)
        run.add(table, power_dbm(meter()), statuses)
        if progress:
            progress("readings", len(run.tables), run.readings)

    try:
        outcome = _search(plan, run, measure)
        verify(meter)
        statuses = write(flatten(outcome.tables))
    except BaseException:
        try:
            write(run.start)
        except BoardError as error:
            _log.warning("the table from before tuning is not restored: %s", error)
        raise
    run.finish(improved=outcome.improved, statuses=statuses)
    return replace(outcome, status=statuses, start_from=run.start_from)


def _say_what_is_assumed(run: Run, plan: Plan) -> None:
    olds = {"written": "the last one written", "zeros": "state 0 in every cell"}
    for mount, origin in zip(plan.mounts, run.start_from, strict=True):
        if origin in olds:
            _log.warning(
                "%s cannot be read, so its old table counts as %s. It is left with that unless "
                "a better one is found, also after an interruption.",
                *(mount.name, olds[origin]),
            )


def _budget(readings: int | None, plan: Plan) -> int:
    cells, units = sum(board.cell_count for board in plan.boards), sum(group_counts(plan))
    what = f"{units} {'cells' if units == cells else 'groups'}"
    if units > MAX_UNITS:
        raise InputError(f"{what} are over the limit of {MAX_UNITS}. Tune boards in turn.")
    # A run keeps every cell of every table, whatever the groups.
    most = min(MAX_READINGS, MAX_READINGS_TIMES_CELLS // cells)
    if readings is None:
        wanted = _READINGS_PER_UNIT * units + (0 if units == cells else _MORE_FOR_GROUPS)
        readings = min(max(wanted, 2 * _SCOUTS), most)
    if not MIN_READINGS <= readings <= most:
        raise InputError(f"`readings=` must be {MIN_READINGS} to {most} here, not {readings}.")
    if readings < _LEAST_PER_UNIT * units:
        _log.warning(
            "%d readings are few for %s; the best table takes about %d.",
            *(readings, what, _READINGS_PER_UNIT * units),
        )
    return readings


def _warn_if_constant(powers_dbm: list[float]) -> None:
    if np.ptp(powers_dbm) < _LEAST_SWING_DB:
        _log.warning(
            "the readings do not vary: %d random tables all read about %.3g dBm. Does the meter "
            "give watts in place of dBm, or an old reading? Does it see the surface?",
            *(len(powers_dbm), powers_dbm[0]),
        )


def _search(plan: Plan, run: Run, measure: Callable[[Table], None]) -> Tuning:
    """Take whichever readings the run still lacks. Each step depends only on earlier readings."""
    pairs = int(np.clip(run.readings // 32, 4, 8))
    probes = run.readings - 2 * pairs
    counts = np.repeat([board.states.size for board in plan.boards], group_counts(plan))
    start = _units(plan, run.start)

    def probe(until: int, varied: NDArray[np.bool_]) -> None:
        for number in range(len(run.tables), until):
            drawn = np.random.default_rng([run.seed, number]).integers(counts)
            measure(_cells(plan, np.where(varied, drawn, start).astype(np.uint8)))

    first, varied = 0, np.ones(counts.size, bool)
    probe(scouts := min(probes, _SCOUTS), varied)
    _warn_if_constant(run.powers_dbm[:scouts])
    # With few readings, only a strong direct path lets every unit be seen. Without one
    # the power swings widely, and finding some units well beats finding none.
    are_few = probes >= 2 * _SCOUTS and run.readings < _LEAST_PER_UNIT * counts.size
    if are_few and np.std(lift_nulls(run.powers_dbm[:_SCOUTS])) > 4:
        first = _SCOUTS
        varied[(probes - first) // _LEAST_PER_UNIT :] = False
    probe(probes, varied)

    # The check runs new, old, old, new, ..., so that a steady drift favours neither.
    is_new = np.arange(2 * pairs) % 4 % 3 == 0
    checked = run.tables[probes:]
    new = checked[0] if checked else _best_table(plan, run, first, varied)
    for turn in is_new[len(checked) :]:
        measure(new if turn else run.start)
    powers_dbm = lift_nulls(run.powers_dbm)[probes : run.readings]
    improved = is_higher(powers_dbm[is_new], powers_dbm[~is_new])
    return Tuning(
        tables=unflatten(plan, new if improved else run.start),
        improved=improved,
        readings=run.readings,
        start_dbm=float(powers_dbm[~is_new].mean()),
        candidate_dbm=float(powers_dbm[is_new].mean()),
    )


def _best_table(plan: Plan, run: Run, first: int, varied: NDArray[np.bool_]) -> Table:
    # What all states of a cell have in common cannot be told from the direct path.
    states = [(one.states - one.states.mean()) / (one.states.std() or 1) for one in plan.boards]
    probes = np.array([_units(plan, table) for table in run.tables[first:]])
    by_board = np.split(probes, np.cumsum(group_counts(plan))[:-1], axis=1)
    reflections = np.hstack(
        [one.astype(np.complex64)[held] for one, held in zip(states, by_board, strict=True)]
    )
    paths = np.zeros(varied.size, complex)
    amplitudes = 10 ** (lift_nulls(run.powers_dbm)[first:] / 20)
    direct, paths[varied] = retrieve(reflections[:, varied], amplitudes)
    best = np.where(varied, focus(plan, paths, states, direct), _units(plan, run.start))
    return _cells(plan, best)


def _units(plan: Plan, cells: Table) -> Table:
    return per_group(plan, unflatten(plan, cells))


def _cells(plan: Plan, units: Table) -> Table:
    return flatten(per_cell(plan, units))


def is_higher(new_dbm: ArrayLike, old_dbm: ArrayLike) -> bool:
    """Student's one-sided test on two equally long series of readings."""
    from scipy.special import stdtrit

    new, old = np.asarray(new_dbm), np.asarray(old_dbm)
    error = np.sqrt((new.var(ddof=1) + old.var(ddof=1)) / new.size)
    threshold = stdtrit(2 * new.size - 2, 1 - _FALSE_GAIN_CHANCE)
    return bool(new.mean() - old.mean() > threshold * error)
