"""The loop of tracking: aim, write, read, and believe."""

import logging
import math
import secrets
import time
from collections.abc import Callable
from datetime import datetime

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.errors import InputError, MissingValueError
from irs_core.files import StrPath
from irs_core.progress import Progress
from irs_hw.beams.choosing import stored_beams, stored_codebook
from irs_hw.beams.places import Place
from irs_hw.layout import Table
from irs_hw.surfaces.cells import unflatten
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.entry import Entry
from irs_measure import lag
from irs_measure.meters.meter import MAX_DBM, MeterFunction, lift_nulls, warn_if_constant
from irs_measure.recorder import Recorder
from irs_measure.tracking import proof
from irs_measure.tracking.angles import AngleOptics
from irs_measure.tracking.cells import CellOptics
from irs_measure.tracking.crowd import Associate, Crowd
from irs_measure.tracking.history import History
from irs_measure.tracking.optics import Optics
from irs_measure.tracking.result import TrackedUser, Tracking
from irs_measure.tuning.check import METER_STAGE

_log = logging.getLogger(__name__)

SEARCH_STAGE = "search"
KEPT_READINGS = 1000

WatchUsers = Callable[[list[TrackedUser]], object]

_PATIENCE = 200  # Readings before a test of the meter without a beam, and between two tests.
_SETTLING = 8  # Readings between finding a beam and testing the meter with it.
_MOST_TESTS = 3
# The columns of the history.
_TIME, _POWER, _FOUND, _DIRECTION, _SLOPES = 0, 1, 2, slice(3, 5), slice(5, 7)
_UNKNOWN = math.nan, math.nan


class _Ended(Exception):
    """The readings or the time are used up, perhaps in the middle of a test."""


def follow(
    surface: Surface,
    meter: MeterFunction,
    *,
    readings: int | None,
    duration_s: float | None,
    frequency_hz: float | None,
    source: Place | None,
    associate: Associate | None,
    share_cells: bool,
    log: StrPath | None,
    seed: int | None,
    progress: Progress | None,
    watch: WatchUsers | None,
) -> Tracking:
    """`irs.track`, for a caller who gives tiles to users in a way of its own."""
    _check_end(readings, duration_s)
    plan = surface.plan
    if frequency_hz is not None:
        plan.check_band(frequency_hz)
    optics: Optics
    if stored_beams(plan):
        stored_codebook(plan)  # It refuses a mix with ordinary boards.
        optics, associate = AngleOptics(plan), None
    else:
        optics = CellOptics(plan, frequency_hz, source)
    defaults = {
        "readings": readings and int(readings),
        "seed": secrets.randbits(32) if seed is None else int(seed),
        "frequency_hz": frequency_hz and float(frequency_hz),
    }
    recorder = Recorder(
        surface, "track", log=log, settings={}, defaults=defaults, keep=KEPT_READINGS
    )
    rng = np.random.default_rng([recorder.header.seed or 0, int.from_bytes(b"track")])

    def crowd_of(users: int) -> Crowd:
        return Crowd(plan, optics, users, rng, associate, share_cells=share_cells)

    with recorder.running(meter, readings or 0, progress):
        loop = _Loop(recorder, crowd_of, readings or math.inf, duration_s or math.inf, watch)
        try:
            loop.run()
        except _Ended:
            recorder.verify_meter()
        except KeyboardInterrupt:  # A meter that it cut off is closed, and cannot be asked.
            if readings or duration_s:
                raise
        finally:  # Also after an error, the user is better off with the beam.
            recorder.start = loop.best_table()
        loop.sum_up()
        recorder.finish(recorder.start)
    return loop.result()


def _check_end(readings: int | None, duration_s: float | None) -> None:
    if readings is not None and duration_s is not None:
        raise InputError("give `readings=` or `duration_s=`, not both.")
    if readings is not None and (not isinstance(readings, int | np.integer) or readings < 1):
        raise InputError(f"`readings=` must be a whole number from 1, not {readings!r}.")
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"`duration_s=` must be above 0, not {duration_s!r}.")


class _Loop:
    """Making one takes the first reading, which tells how many users there are."""

    def __init__(
        self,
        recorder: Recorder,
        crowd_of: Callable[[int], Crowd],
        readings: float,
        duration_s: float,
        watch: WatchUsers | None,
    ) -> None:
        self._recorder, self._watch = recorder, watch
        self._most, self._deadline = readings, time.monotonic() + duration_s
        self._beams = recorder.plan.layouts[0].beams
        if not len(recorder):
            recorder.write(recorder.start)
            recorder.read(stage=SEARCH_STAGE)
        earlier = recorder.record  # That one, or those of a run that goes on from its log.
        self._count, self._crowd = len(earlier), crowd_of(earlier.users)
        self._history, self._began_s = History((earlier.users, 7)), _seconds(earlier.time[0])
        self._lowest_dbm = lift_nulls(earlier.mean_dbm).min(axis=0)
        for stamp, levels, stage in zip(earlier.time, earlier.mean_dbm, earlier.stage, strict=True):
            rows = np.full((earlier.users, 7), np.nan)
            rows[:, _TIME], rows[:, _POWER] = _seconds(stamp) - self._began_s, self._lifted(levels)
            rows[:, _FOUND] = stage != SEARCH_STAGE
            self._history.add(rows)
        self._users = [self._crowd.state(*one) for one in enumerate(levels.tolist())]
        self._tests, self._next_test = (
            [0] * earlier.users,
            [self._count + _PATIENCE] * earlier.users,
        )

    def run(self) -> None:
        while True:
            self._step(self._crowd.next_table())
            self._crowd.decide_if_due()
            for user in self._crowd.served:
                if self._is_test_due(user):
                    self._test_meter(user)

    def best_table(self) -> Table:
        """If nobody was ever found, the strongest of those that were read."""
        if (table := self._crowd.best_table()) is not None:
            return table
        record = self._recorder.record
        return np.array(record.tables[record.mean_dbm.mean(axis=1).argmax()])

    def sum_up(self) -> None:
        """Say what the run could not show."""
        followers = self._crowd.followers
        self._recorder.is_meter_proved = all(one.belief.delay == 0 for one in followers)
        if not any(one.best for one in followers) and self._count > 2:
            warn_if_constant(self._recorder.record.mean_dbm)
        for user, one in enumerate(followers):
            name = self._crowd.name(user)
            if not one.best:
                _log.warning(
                    "%s was never found. Does the meter see the surface? A search takes some 40 "
                    "readings, and more with over 256 cells or beside a strong direct path.",
                    name,
                )
            elif one.belief.delay is None and not self._tests[user]:
                _log.warning("the run ended before the meter of %s was tested for lag.", name)

    def result(self) -> Tracking:
        recorder, rows, mean = self._recorder, self._history.rows(), self._history.mean()
        tables = unflatten(recorder.plan, recorder.start.copy())
        return Tracking(
            tables=tables,
            beam=self._beams.number(tables[0]) if self._beams else None,
            tiles=recorder.tiles,
            readings=self._count,
            mean_dbm=float(mean[:, _POWER].mean()),
            user_mean_dbm=mean[:, _POWER],
            found_share=mean[:, _FOUND],
            users=self._users,
            time_s=rows[:, 0, _TIME],
            power_dbm=rows[..., _POWER],
            direction_deg=rows[..., _DIRECTION],
            slopes_deg=rows[..., _SLOPES],
            found=rows[..., _FOUND],
            record=recorder.record,
        )

    def _step(self, table: Table, stage: str = "") -> FloatArray:
        """One reading of a table, as each user's level."""
        if self._count >= self._most or time.monotonic() >= self._deadline:
            raise _Ended
        self._recorder.write(table)
        stage = stage or ("" if all(one.found for one in self._users) else SEARCH_STAGE)
        try:
            shown = self._recorder.read(entry=self._entry(table), stage=stage).mean_dbm
            levels = shown = self._lifted(shown)
        except MissingValueError:  # As from a phone that has lost its link, and needs a beam.
            levels, shown = self._lowest_dbm, np.full(len(self._users), np.nan)
        self._count += 1
        self._crowd.see(table, levels, self._count)
        self._users = [self._crowd.state(*one) for one in enumerate(shown.tolist())]
        self._history.add(np.array([self._row(one) for one in self._users]))
        if self._watch:
            self._watch(self._users)
        return levels

    def _lifted(self, levels_dbm: FloatArray) -> FloatArray:
        """A deep null counts as the lowest level so far."""
        is_null = levels_dbm <= -MAX_DBM
        is_lowest = ~is_null & ((levels_dbm < self._lowest_dbm) | (self._lowest_dbm <= -MAX_DBM))
        self._lowest_dbm = np.where(is_lowest, levels_dbm, self._lowest_dbm)
        return np.where(is_null, self._lowest_dbm, levels_dbm)

    def _row(self, user: TrackedUser) -> list[float]:
        angles = (user.direction.az_deg, user.direction.el_deg) if user.direction else _UNKNOWN
        slopes = user.slopes_deg or _UNKNOWN
        return [time.time() - self._began_s, user.power_dbm, user.found, *angles, *slopes]

    def _entry(self, table: Table) -> Entry | None:
        """For the log: the first board's stored beam, or else where a single user is."""
        if (
            self._beams
            and (beam := self._beams.number(unflatten(self._recorder.plan, table)[0])) is not None
        ):
            return Entry(str(beam), [], target=self._beams.direction(beam))
        return Entry("", [], target=self._users[0].direction) if len(self._users) == 1 else None

    def _is_test_due(self, user: int) -> bool:
        one = self._crowd.followers[user]
        if one.belief.delay is not None or self._tests[user] >= _MOST_TESTS:
            return False
        if one.is_following and not self._tests[user]:
            self._next_test[user] = min(self._next_test[user], self._count + _SETTLING)
        is_first_beam_lost = one.best and not one.is_following and not self._tests[user]
        return self._count >= self._next_test[user] and not is_first_beam_lost

    def _test_meter(self, user: int) -> None:
        crowd, one = self._crowd, self._crowd.followers[user]

        def read(table: Table) -> float:
            return float(self._step(table, METER_STAGE)[user])

        # A beam that was lost since an unclear test is no good for another.
        if one.is_following and not (self._tests[user] and self._users[user].times_lost):
            delay = proof.delay_by_beam(
                lambda misses: read(crowd.next_table(user, misses=misses)), one.usual_dbm
            )
        else:
            record = self._recorder.record[-lag.MAX_READINGS :]
            levels = lift_nulls(record.mean_dbm)[:, user]
            delay = proof.delay_by_tables(lambda at: read(record.tables[at]), levels)
        self._tests[user] += 1
        one.belief.delay, self._next_test[user] = delay, self._count + _PATIENCE
        if delay is None:
            _log.warning("%s", lag.UNCLEAR)
        elif delay:
            self._recorder.is_meter_late = True
            _log.warning(
                "the meter of %s is %d reading%s late. Tracking allows for that, but a log has "
                "each level beside a later table. `discard=%d` avoids it.",
                *(crowd.name(user), delay, "s" * (delay > 1), delay),
            )


def _seconds(stamp: str) -> float:
    return datetime.fromisoformat(stamp).timestamp()
