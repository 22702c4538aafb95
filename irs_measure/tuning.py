"""Finding the best table from power readings alone: probe, retrieve, check."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_core import journal
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.progress import Progress
from irs_hw.beams.steering import flatten, focus, unflatten
from irs_hw.errors import BoardError
from irs_hw.layout import Table
from irs_hw.surfaces.flashing import flash
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface
from irs_measure.learning.retrieval import retrieve
from irs_measure.meters.meter import MeterFunction, lift_nulls, power_dbm, verify
from irs_measure.tuning_log import Run, begin, resume

_log = logging.getLogger(__name__)

MIN_READINGS = 16
MAX_READINGS = 100_000
MAX_READINGS_TIMES_CELLS = 1 << 26
MAX_CELLS = 4096
_READINGS_PER_CELL = 4
_LEAST_PER_CELL = 3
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
    """Maximize what `meter()` reads, in dBm, with `readings` calls in all (4 per cell by default).

    The boards get their old tables back unless the new ones read clearly better, also after an
    error or Ctrl-C. If `log` holds an interrupted run, that run goes on.
    """
    if log is not None and journal.is_started(log):
        run = resume(log, surface, readings)
        _budget(run.readings, run.start.size)
    else:
        start = flatten(surface.read())
        run = begin(log, surface, _budget(readings, start.size), seed, start)
    with closing(run):
        return _carry_out(run, surface, meter, progress)


def _carry_out(
    run: Run, surface: Surface, meter: MeterFunction, progress: Progress | None
) -> Tuning:
    plan = surface.plan

    def measure(table: Table) -> None:
        flash(surface, unflatten(plan, table))
        run.add(table, power_dbm(meter()))
        if progress:
            progress("readings", len(run.tables), run.readings)

    try:
        outcome = _search(plan, run, measure)
        verify(meter)
        flash(surface, outcome.tables)
    except BaseException:
        try:
            flash(surface, unflatten(plan, run.start))
        except BoardError as error:
            _log.warning("the table from before tuning is not restored: %s", error)
        raise
    run.finish(improved=outcome.improved)
    return outcome


def _budget(readings: int | None, cells: int) -> int:
    if cells > MAX_CELLS:
        raise InputError(f"{cells} cells are over the limit of {MAX_CELLS}. Tune boards in turn.")
    if readings is None:
        return max(_READINGS_PER_CELL * cells, 2 * _SCOUTS)
    most = min(MAX_READINGS, MAX_READINGS_TIMES_CELLS // cells)
    if not MIN_READINGS <= readings <= most:
        raise InputError(f"`readings=` must be {MIN_READINGS} to {most} here, not {readings}.")
    if readings < _LEAST_PER_CELL * cells:
        _log.warning(
            "%d readings are few for %d cells; the best table takes about %d.",
            *(readings, cells, _READINGS_PER_CELL * cells),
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
    counts = flatten([np.full(board.cell_count, board.states.size) for board in plan.boards])

    def probe(until: int, varied: NDArray[np.bool_]) -> None:
        for number in range(len(run.tables), until):
            drawn = np.random.default_rng([run.seed, number]).integers(counts)
            measure(np.where(varied, drawn, run.start).astype(np.uint8))

    first, varied = 0, np.ones(counts.size, bool)
    probe(scouts := min(probes, _SCOUTS), varied)
    _warn_if_constant(run.powers_dbm[:scouts])
    # With few readings, only a strong direct path lets every cell be seen. Without one
    # the power swings widely, and finding some cells well beats finding none.
    are_few = probes >= 2 * _SCOUTS and run.readings < _LEAST_PER_CELL * counts.size
    if are_few and np.std(lift_nulls(run.powers_dbm[:_SCOUTS])) > 4:
        first = _SCOUTS
        varied[(probes - first) // _LEAST_PER_CELL :] = False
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
    ends = np.cumsum([board.cell_count for board in plan.boards])
    by_board = np.split(np.array(run.tables[first:]), ends[:-1], axis=1)
    reflections = np.hstack(
        [one.astype(np.complex64)[held] for one, held in zip(states, by_board, strict=True)]
    )
    paths = np.zeros(varied.size, complex)
    amplitudes = 10 ** (lift_nulls(run.powers_dbm)[first:] / 20)
    direct, paths[varied] = retrieve(reflections[:, varied], amplitudes)
    return np.where(varied, focus(plan, paths, states, direct), run.start)


def is_higher(new_dbm: ArrayLike, old_dbm: ArrayLike) -> bool:
    """Student's one-sided test on two equally long series of readings."""
    from scipy.special import stdtrit

    new, old = np.asarray(new_dbm), np.asarray(old_dbm)
    error = np.sqrt((new.var(ddof=1) + old.var(ddof=1)) / new.size)
    threshold = stdtrit(2 * new.size - 2, 1 - _FALSE_GAIN_CHANCE)
    return bool(new.mean() - old.mean() > threshold * error)
