"""One user's beam: search, follow, notice a loss, and search again. It does no I/O."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from irs_core.array_types import FloatArray
from irs_hw.layout import Table
from irs_measure.tracking.belief import MAX_DELAY, Belief
from irs_measure.tracking.optics import Aim, Optics

_NEPERS_PER_DB = math.log(10) / 20

_FOLLOWING_PARTICLES = 1024
_PARTICLES_PER_BEAM = 12  # In a search, for each beam that fits into the field of view.
_LEAST_PARTICLES, _MOST_PARTICLES = 3072, 32768
_LIKELY, _SURE = 0.5, 0.8  # The shares that must agree on a place, to try it and to settle on it.
_CONTRAST_DB = 4.0  # By so much a beam must stand out from the tables that miss.
_TRIES, _LEAST_MISSES = 3, 6  # Readings of each kind, to judge that by.
_PICKY_READINGS, _STRONGER_DB = 60, 6.0  # For so long it holds out for a beam so much stronger.
# A beam that stands out by less than so many times the least is doubted again, ever more rarely.
_CLEAR_OF_ECHOES, _FIRST_RETRY = 1.4, 30
_ECHO_DB = 10.0  # So is one that is so far under the level before a loss.

_RECENT = 9  # Readings whose median is the present level. A turn makes up to 4 of them poor.
_RISING, _FALLING = 20, 150  # Readings over which the usual level follows the present one.
_DOUBT_DB = 5.0  # A side lobe beside a strong direct path can be that close to the beam.
_LOST_DB, _LOST_READINGS = 8.0, 10  # A smaller drop that a shorter search mends is no loss.

_WIDEST = 0.4  # How far it aims to the side, in beam widths. That costs 2.4 dB.
_BOLD, _BOLD_EVERY = 0.25, 16  # Two readings in so many aim at least so far: 0.1 dB in all.
_TRIAL = 0.7  # How far it goes towards one particle's shape and direct path.

# After a loss, a weaker beam may be an echo, and the line of sight may come back.
_WEAKER_DB = 6.0
_FIRST_SCOUT, _SCOUT_EVERY = 4, 32  # A table that misses costs some 22 dB, so at last 0.7 dB.
_LOOK_BACK_SHARE = 0.25  # Of those, which go to where the user was.
_SCOUT_DB = 7.0  # One random table in 30 is so far above the median.
_FORGETTING_DB = 0.005  # For each reading.


class _Purpose(Enum):
    BEAM = auto()
    SEARCH = auto()
    SCOUT = auto()
    LOOK_BACK = auto()
    TEST = auto()


class Follower:
    """Ask it for an `aim`, apply a table for that, and let it `see` the reading.

    `share` is about how much of the surface it has.

    Attributes:
        belief: Where the user may be.
        is_following: False during a search.
        is_found: The same, but that it stays True through a moment of doubt.
        best: The best aim that is known; None before the user is first found.
        usual_dbm: The level that the beam gave of late; NaN before that.
    """

    def __init__(self, optics: Optics, rng: np.random.Generator, share: float = 1) -> None:
        self._optics, self._rng = optics, rng
        self._least_prominence = share * optics.least_prominence
        self._beams = float(np.prod(np.maximum(np.ptp(optics.limits, axis=0), 1)))
        self._searching_particles = int(
            np.clip(_PARTICLES_PER_BEAM * self._beams, _LEAST_PARTICLES, _MOST_PARTICLES)
        )
        self.belief = Belief(optics, self._searching_particles, rng)
        self.is_following = self.is_found = False
        self.best: Aim | None = None
        self.usual_dbm = math.nan
        self._recent: deque[float] = deque(maxlen=_RECENT)  # Of beams at the user.
        self._misses: deque[float] = deque(maxlen=48)  # Of the other tables of a search.
        self._searched, self._picky_until = 0, math.inf
        self._purposes = deque([_Purpose.SEARCH] * (MAX_DELAY + 1), MAX_DELAY + 1)
        self._before_loss: tuple[float, Aim] | None = None
        self._retry_at, self._retry_after = math.inf, _FIRST_RETRY
        self._turn = self._lost_at = self._next_scout = 0
        self._variance: FloatArray = np.zeros(2)
        self._offset: FloatArray = np.zeros((2, 1))
        self._side, self._trial = 1, self.belief.sample()

    def aim(self, *, on_user: bool = False) -> Aim:
        """Where the next table should send its power. `on_user` forbids any probe that may miss."""
        self._turn += 1
        purpose, aim = self._following_aim(on_user) if self.is_following else self._searching_aim()
        self._purposes.appendleft(purpose)
        return aim

    def aim_away(self) -> Aim:
        """In place of `aim`: one that misses the user, to test the meter with."""
        self._purposes.appendleft(_Purpose.TEST)
        positions, center = self.belief.anywhere(8), self.belief.center
        apart = np.square(positions - center).sum(axis=0)
        if self._optics.is_mirrored:
            apart = np.minimum(apart, np.square(positions + center).sum(axis=0))
        return self._plain(self._trial._replace(positions=positions[:, [apart.argmax()]]))

    def see(self, tables: Sequence[Table], level_dbm: float) -> None:
        """`tables` are the latest, with the newest first."""
        purpose, level = self._purposes[self.belief.likely_delay], level_dbm * _NEPERS_PER_DB
        if purpose is _Purpose.BEAM:
            self._recent.append(level_dbm)
        elif purpose is _Purpose.SEARCH:
            self._misses.append(level_dbm)
        if self.is_following:
            self.belief.see(tables, level, _FOLLOWING_PARTICLES, searching=False)
            self._check_beam(purpose, level_dbm)
        else:
            self.belief.see(tables, level, self._searching_particles, searching=True)
            self._check_search()

    def expect(self, change_db: float) -> None:
        """The user's share of the cells changes, and its level will by so much."""
        self.usual_dbm += change_db
        self._recent = deque((one + change_db for one in self._recent), _RECENT)
        if self._before_loss:
            self._before_loss = self._before_loss[0] + change_db, self._before_loss[1]

    def _searching_aim(self) -> tuple[_Purpose, Aim]:
        if self.belief.agreement >= _LIKELY:
            if len(self._recent) > _TRIES and self._turn % 2:  # It has yet to stand out.
                return _Purpose.SEARCH, self._anywhere()
            return _Purpose.BEAM, self.belief.sample()
        self._recent.clear()
        # So few that each stands out from the direct path, and that most particles stay dark.
        most = 0.2 / self.belief.direct**2, self._beams / 8, 0.3 / (self.belief.agreement + 1e-3)
        beams = int(max(min(*most, self._optics.most_beams), 1))
        aim = self._plain(self.belief.sample(beams))
        return _Purpose.SEARCH, aim if beams > 1 else aim._replace(positions=self.belief.center)

    def _following_aim(self, on_user: bool) -> tuple[_Purpose, Aim]:
        """To one side and then to the other, by as much as is unknown."""
        assert self.best
        if self._before_loss and self._turn >= self._next_scout and not on_user:
            # Most blockages are short, so the pauses grow with the time since the loss.
            pause = min(_FIRST_SCOUT + (self._turn - self._lost_at) // 10, _SCOUT_EVERY)
            self._next_scout = self._turn + pause
            if self._rng.random() < _LOOK_BACK_SHARE:
                return _Purpose.LOOK_BACK, self._before_loss[1]
            return _Purpose.SCOUT, self._anywhere()
        if self._turn % 2:
            self._offset, self._side = self._next_offset(), 1 if self._rng.random() < 0.5 else -1
            self._trial = self.belief.sample()
        if on_user and self._offset.max() > _WIDEST:
            self._offset = 0 * self._offset
        self._side = -self._side
        positions, shape, direct = self.best
        positions = positions + self._side * self._offset
        shape = shape + self._side * _TRIAL * (self._trial.shape - shape)
        aim = Aim(positions, shape, direct + _TRIAL * (self._trial.direct - direct))
        # A stored beam that is so far off says nothing of the level at the user.
        return _Purpose.TEST if self._offset.max() > _WIDEST else _Purpose.BEAM, aim

    def _next_offset(self) -> FloatArray:
        """One standard deviation along an axis, and more often along the less certain one."""
        deviations = np.sqrt(self._variance)
        axis = int(self._rng.random() * deviations.sum() < deviations[1])
        offset, size = np.zeros((2, 1)), min(deviations[axis], _WIDEST)
        if self._turn % _BOLD_EVERY == 1:  # With few states, a small offset may change no cell.
            size = max(size, _BOLD)
        # Less than the gap between stored beams might never reach the next one.
        gap = self._optics.coverage.gap if self._optics.coverage else 0
        offset[axis] = size if size >= gap else gap * (self._rng.random() < size / gap)
        return offset

    def _anywhere(self) -> Aim:
        positions = self.belief.anywhere(self._optics.most_beams)
        return self._plain(self._trial._replace(positions=positions))

    @staticmethod
    def _plain(aim: Aim) -> Aim:
        return aim._replace(shape=0 * aim.shape)

    def _check_search(self) -> None:
        """A beam that barely stands out may be an echo or a side lobe, so look on for a while."""
        self._searched += 1
        self.is_found &= self._searched < _LOST_READINGS
        if self._searched >= self._picky_until:
            self.belief.least_gain = -math.inf
        if self.belief.agreement < _SURE or len(self._recent) < _TRIES:
            return
        now_dbm = statistics.median(list(self._recent)[-_TRIES:])
        if not now_dbm > self.usual_dbm - _CONTRAST_DB:
            if len(self._misses) < _LEAST_MISSES:
                return
            if now_dbm < statistics.median(self._misses) + _CONTRAST_DB:
                return
            prominence = _prominence(max(self._recent), self._misses) / self._least_prominence
            if prominence < 1 and self._searched < self._picky_until:
                self._hold_out(now_dbm)
                return
            is_faint = prominence < (_CLEAR_OF_ECHOES if self._optics.most_beams > 1 else 1)
            if is_faint or (self._before_loss and now_dbm < self._before_loss[0] - _ECHO_DB):
                self._retry_at, self._retry_after = (
                    self._turn + self._retry_after,
                    3 * self._retry_after,
                )
        self.belief.settle()
        self.best, self._variance = self.belief.mean()
        self.is_following = self.is_found = True
        self.usual_dbm = now_dbm
        self._recent.extend([now_dbm] * _RECENT)

    def _hold_out(self, level_dbm: float) -> None:
        """For a while, believe only in a beam that is clearly stronger."""
        self._picky_until = min(self._picky_until, self._searched + _PICKY_READINGS)
        least = (level_dbm + _STRONGER_DB) * _NEPERS_PER_DB
        self.belief.loosen(self._searching_particles, None, least)
        self.belief.least_gain = max(least, self.belief.least_gain)
        self._recent.clear()

    def _check_beam(self, purpose: _Purpose, level_dbm: float) -> None:
        assert self.best
        now_dbm = statistics.median(self._recent)
        drop_db = self.usual_dbm - now_dbm
        self.usual_dbm -= drop_db / (_FALLING if drop_db > 0 else _RISING)
        if drop_db > _DOUBT_DB:
            if not self._before_loss:
                self._before_loss, self._lost_at = (self.usual_dbm, self.best), self._turn
            self.is_found = drop_db < _LOST_DB
            self._search(self.best, self.usual_dbm)
            return
        self.best, self._variance = self.belief.mean()
        if self._turn >= self._retry_at:
            self._search(self.best, now_dbm + _STRONGER_DB + _CONTRAST_DB)
            self._hold_out(now_dbm)
        elif self._before_loss:
            before_dbm, place = self._before_loss
            self._before_loss = before_dbm - _FORGETTING_DB, place
            if now_dbm > before_dbm - _WEAKER_DB:
                self._before_loss, self._retry_after = None, _FIRST_RETRY
            elif level_dbm > self._telling_dbm(purpose, now_dbm):
                self._search(place, before_dbm)

    def _telling_dbm(self, purpose: _Purpose, beam_dbm: float) -> float:
        """Above it, a reading shows that there is a stronger path than the beam's."""
        if purpose is _Purpose.LOOK_BACK:
            return beam_dbm + _CONTRAST_DB
        if purpose is _Purpose.SCOUT and self._misses:
            return statistics.median(self._misses) + _SCOUT_DB
        return math.inf

    def _search(self, near: Aim, level_dbm: float) -> None:
        self.belief.loosen(self._searching_particles, near.positions, level_dbm * _NEPERS_PER_DB)
        self.is_following, self.usual_dbm = False, level_dbm
        self._recent.clear()
        self._misses.clear()
        self._searched, self._picky_until, self._retry_at = 0, math.inf, math.inf


def _prominence(level_dbm: float, misses_dbm: Sequence[float]) -> float:
    """By how many of their standard deviations an amplitude exceeds those of tables that miss.

    Unlike a contrast in dB, it hardly depends on the direct path. Differences take out its drift.
    """
    amplitudes = 10 ** ((np.array(misses_dbm) - level_dbm) / 20)
    deviation = 1.05 * np.median(np.abs(np.diff(amplitudes)))
    return float((1 - np.median(amplitudes)) / max(deviation, 1e-9))
