"""Finding the best table from readings alone: probe, learn, choose, check."""

import logging
import secrets
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.progress import Progress
from irs_hw.beams.choosing import stored_beams
from irs_hw.beams.places import Place
from irs_hw.layout import Table
from irs_hw.surfaces.cells import unflatten
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.load import AnyTables, as_tables
from irs_measure.goals import Goal, GoalName
from irs_measure.learning.fitting import FittedChannels, LearntUser
from irs_measure.learning.units import Units
from irs_measure.logs.resuming import other_run
from irs_measure.meters.meter import MeterFunction, lift_nulls, mean_db
from irs_measure.meters.together import for_band
from irs_measure.recorder import Recorder
from irs_measure.tuning import beam_search, check
from irs_measure.tuning.probing import probe
from irs_measure.tuning.result import TunedUser, Tuning
from irs_measure.tuning.sighting import probe_with_sight, sight

_log = logging.getLogger(__name__)

MIN_READINGS = 16
MAX_READINGS = 100_000
MAX_READINGS_TIMES_CELLS = 1 << 26
_READINGS_PER_UNIT = 4
_LEAST_BY_DEFAULT = 64
# Groups are often few, and with only 4 readings each, 16 of them end poorly in one room of 30.
_MORE_FOR_GROUPS = 32
# With fewer, a beam sweep would win by the readings that it does not spend on a check.
_LEAST_FOR_FULL_CHECK = 24
_CLEAR_LOSS_DB = 1.0
_LEAST_NULL_DB = 10.0
_POOR_FIT_DB = 3.0
_DIAGNOSE = "The cells or their states may also be at fault, which `irs diagnose` checks."

ReadingBudget = int | Literal["auto"]


def tune(
    surface: Surface,
    meter: MeterFunction,
    *,
    readings: int | Literal["auto"] | None = None,
    log: StrPath | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
    start: AnyTables | None = None,
    goal: GoalName = "sum-rate",
    noise_dbm: float | None = None,
    weights: Sequence[float] | None = None,
    null: int | Sequence[int] = (),
    band_hz: tuple[float, float] | None = None,
) -> Tuning:
    """Learn each user's channel from a meter's readings, and leave the best tables on the boards.

    It needs no carrier and no positions. It reads mostly random tables, fits the channels, and
    then reads the new and the old tables in turn. The boards get the old ones back unless the new
    ones read clearly better, also after an error or Ctrl-C.

    This is `irs.tune` without the controller's policies: among several users it shares every cell.
    Of a board with stored beams it finds the best one by their angles, and learns no channel.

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
        weights: How much each user counts: the factor of its rate, or for "weakest" its share of
            the power. A user with 0 is ignored.
        null: The users, from 0, to keep the power away from.
        band_hz: The lowest and the highest frequency, for a function that returns a trace: evenly
            spaced points, (points,) or (users, points). A meter with a band brings its own. Each
            point counts for the goal as a user does.

    Returns:
        The tables that the boards hold, and each user's powers and channel.

    Raises:
        BoardError: A board is away, or holds another table.
        RunError: The meter failed.
        InputError: A limit is passed, or the log is not one of an unfinished run on this surface.
    """
    wanted, meter = Goal(goal, noise_dbm, weights, null), for_band(meter, band_hz)
    options: dict[str, Any] = {"readings": readings, "start": start, "log": log, "seed": seed}
    return tune_for(wanted, surface, meter, progress=progress, **options)


def tune_for(
    goal: Goal,
    surface: Surface,
    meter: MeterFunction,
    *,
    readings: ReadingBudget | None,
    start: AnyTables | None,
    log: StrPath | None,
    seed: int | None,
    progress: Progress | None,
    frequency_hz: float | None = None,
    source: Place | None = None,
    choose: Callable[[FittedChannels], Table] | None = None,
    check_users: Callable[[int], None] = lambda users: None,
) -> Tuning:
    """`tune`, for a caller who may `choose` the new table in a way of its own.

    `check_users` raises as soon as it is known that `choose` could not serve so many.
    """
    plan = surface.plan
    if source is not None:
        if frequency_hz is None:
            raise InputError(
                "the transmitter's place helps only with the carrier. Give `frequency_hz=`."
            )
        plan.check_band(frequency_hz)
    recorder = _recorder(surface, readings, start, log, seed, frequency_hz)
    auto, budget = recorder.header.readings == "auto", _budget(recorder.header.readings, plan)
    advice = (
        "It is left with that unless a better one is found, also after an interruption. "
        "`start=` names another."
    )

    def check_goal(users: int) -> None:
        goal.served(users)
        check_users(users)

    with recorder.running(meter, budget, progress, advice):
        fitted = None
        if stored_beams(plan):
            new, learnt = beam_search.find_beam(recorder, probes := _probes(recorder, budget), goal)
        elif not auto and (sighting := sight(recorder, budget, frequency_hz, source)):
            check_goal(1)
            probes = _probes(recorder, budget, has_sight=True)
            new, learnt = probe_with_sight(recorder, probes, sighting)
        else:
            fitted = probe(recorder, Units(plan), _probes(recorder, budget), check_goal, auto=auto)
            if recorder.is_meter_proved is not False:  # More readings would not help then.
                _warn_of_a_poor_fit(fitted, budget, auto=auto)
            objective = goal.objective(len(fitted.users), fitted.points)
            new = choose(fitted) if choose else fitted.best_table(objective)
            probes, learnt = fitted.readings, fitted.as_users()
        if len(recorder) > probes:
            new = _table_under_check(recorder, probes, new)
        end = probes + check.readings_for(probes) if auto else budget
        is_new = check.read_both(recorder, new, probes, min(end, budget))
        recorder.verify_meter()
        found = _finish(recorder, learnt, goal, new, is_new)
    if fitted:
        _warn_of_a_shortfall(found, fitted, new, goal)
    _warn_of_surprises(found, goal, recorder.record.power_dbm.shape[2])
    return found


def _probes(recorder: Recorder, budget: int, *, has_sight: bool = False) -> int:
    """How many readings come before the check. One that has begun stands, as another run chose."""
    if (checked := np.flatnonzero(recorder.record.stage == check.GAIN_STAGE)).size:
        return int(checked[0])
    is_brief = has_sight and budget < _LEAST_FOR_FULL_CHECK
    return max(budget - (check.BRIEF if is_brief else check.readings_for(budget)), len(recorder))


def _recorder(
    surface: Surface,
    readings: ReadingBudget | None,
    start: AnyTables | None,
    log: StrPath | None,
    seed: int | None,
    frequency_hz: float | None,
) -> Recorder:
    budget = _budget(readings, surface.plan)
    recorder = Recorder(
        surface,
        "tune",
        log=log,
        settings={} if readings is None else {"readings": "auto" if readings == "auto" else budget},
        defaults={
            "readings": budget,
            "seed": secrets.randbits(32) if seed is None else int(seed),
            "frequency_hz": frequency_hz and float(frequency_hz),
        },
        start=None if start is None else as_tables(start, surface.plan),
    )
    # Tuning needs no carrier, so a log may lack one. Of two that are known, both must be the same.
    logged_hz = recorder.header.frequency_hz
    if logged_hz and frequency_hz and logged_hz != frequency_hz:
        raise other_run(log or "", recorder.header, "frequency_hz")
    if logged_hz and not frequency_hz:
        _log.warning("the earlier readings are at %g GHz. So must these be.", logged_hz / 1e9)
    return recorder


def _budget(readings: ReadingBudget | None, plan: Plan) -> int:
    """How many readings a run takes, or with `auto` may take."""
    if stored_beams(plan):
        usual, most = beam_search.usual_readings(plan), beam_search.MAX_READINGS
    else:
        units = Units(plan)
        wanted = _READINGS_PER_UNIT * units.size + _MORE_FOR_GROUPS * (units.size < units.cells)
        # A run keeps every cell of every table, whatever the groups.
        most = min(MAX_READINGS, MAX_READINGS_TIMES_CELLS // units.cells)
        usual = min(max(wanted, _LEAST_BY_DEFAULT), most)
    if readings is None or readings == "auto":
        readings = usual
    if not isinstance(readings, int | np.integer) or not MIN_READINGS <= readings <= most:
        raise InputError(
            f"`readings=` must be {MIN_READINGS} to {most:,} for this surface, or auto, "
            f"not {readings!r}."
        )
    return int(readings)


def _table_under_check(recorder: Recorder, probes: int, chosen: Table) -> Table:
    logged = recorder.record.tables[probes]
    if recorder.record.power_dbm[0].size > 1 and not np.array_equal(chosen, logged):
        _log.warning("the log's check had begun, so the table that was decided then stands.")
    return logged


def _finish(
    recorder: Recorder,
    learnt: list[LearntUser],
    goal: Goal,
    new: Table,
    is_new: NDArray[np.bool_],
) -> Tuning:
    """Leave the better table on the boards."""
    traces = check.without_spurs(lift_nulls(recorder.record.power_dbm)[-len(is_new) :], is_new)
    levels = mean_db(traces, axis=2)
    kept = check.usable(levels, is_new)
    levels, is_new, values = levels[kept], is_new[kept], goal.value_dbm(traces[kept])
    improved = check.is_higher(values[is_new], values[~is_new])
    recorder.finish(new if improved else recorder.start, improved=improved)

    olds, news = levels[~is_new].mean(axis=0).tolist(), levels[is_new].mean(axis=0).tolist()
    users = [
        TunedUser(start_dbm=old, candidate_dbm=now, best_dbm=now if improved else old, **vars(one))
        for old, now, one in zip(olds, news, learnt, strict=True)
    ]
    record = recorder.record
    return Tuning(
        tables=unflatten(recorder.plan, (new if improved else recorder.start).copy()),
        improved=improved,
        readings=len(record),
        start_dbm=float(values[~is_new].mean()),
        candidate_dbm=float(values[is_new].mean()),
        tiles=recorder.tiles,
        start_from=recorder.header.start_from,
        users=users,
        candidate=unflatten(recorder.plan, new.copy()),
        power_dbm=record.mean_dbm,
        record=record,
    )


def _warn_of_a_poor_fit(fitted: FittedChannels, budget: int, *, auto: bool) -> None:
    if not any((one.expected_loss_db or 0) > _POOR_FIT_DB for one in fitted.users):
        return
    if auto:
        _log.warning(
            "`readings='auto'` ended at its limit of %d, and what was learnt still predicts new "
            "readings poorly. Is the meter noisy, or does something in the room move? %s",
            *(budget, _DIAGNOSE),
        )
    else:
        _log.warning(
            "%d readings are few for this room: what was learnt still predicts new ones poorly. "
            "`readings='auto'` goes on for as long as more of them help. %s",
            *(budget, _DIAGNOSE),
        )


def _warn_of_a_shortfall(found: Tuning, fitted: FittedChannels, new: Table, goal: Goal) -> None:
    """A fit of all readings at once is first put to the test by the final check."""
    expected_mw = np.mean(np.abs(fitted.fields(new[None])[0]) ** 2, axis=1)
    for user in goal.served(len(found.users)):
        short_db = 10 * np.log10(expected_mw[user] or 1e-30) - found.users[user].candidate_dbm
        if fitted.users[user].expected_loss_db is None and short_db > _POOR_FIT_DB:
            _log.warning(
                "the new table gives user %d %.0f dB less than the fit predicts. Is the meter "
                "noisy? %s",
                *(user, short_db, _DIAGNOSE),
            )


def _warn_of_surprises(found: Tuning, goal: Goal, points: int) -> None:
    served = goal.served(len(found.users))
    if len(served) * points > 1 and goal.name == "sum-rate" and goal.noise_dbm is None:
        _log.warning("without `noise_dbm=`, the users count as far above the noise.")
    amplitude = None if found.record is None else found.record.amplitude
    for number, user in enumerate(found.users):
        has_phase = amplitude is not None and not np.isnan(amplitude[:, number]).any()
        if has_phase and user.method != "beams" and not user.uses_phase:
            _log.warning(
                "only the power of user %d's readings was used, since it fits better without "
                "their phase. Do the transmitter and the receiver share a clock? %s",
                *(number, _DIAGNOSE),
            )
        wanted_dbm = min(found.users[one].best_dbm for one in served)
        if number in goal.nulled and user.best_dbm > max(
            user.start_dbm + _CLEAR_LOSS_DB, wanted_dbm - _LEAST_NULL_DB
        ):
            _log.warning(
                "user %d has no null, and gets %.1f dB more. Is it beside a wanted user?",
                *(number, user.best_dbm - user.start_dbm),
            )
        if (
            len(found.users) > 1
            and number in served
            and user.best_dbm < user.start_dbm - _CLEAR_LOSS_DB
        ):
            _log.warning(
                "user %d gets %.1f dB less than with the old table, for the sake of the others.",
                *(number, user.start_dbm - user.best_dbm),
            )
