"""One user's beam: search, follow, notice a loss, and search again. It does no I/O."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from irs_hw.layout import Table
from irs_measure.tracking.belief import MAX_DELAY, Belief
from irs_measure.tracking.optics import Aim, Optics

_NEPERS_PER_DB = math.log(10) / 20

_FOLLOWING_PARTICLES = 1024
_PARTICLES_PER_BEAM = 12  # In a search, for each beam that fits into the field of view.
_LEAST_PARTICLES, _MOST_PARTICLES = 3072, 32768
_ROAMING = 0.02  # The share of the particles that starts anew after each reading of a search.
_LIKELY, _SURE = 0.5, 0.8  # The shares that must agree on a place, to try it and to settle on it.
_CONTRAST_DB = 4.0  # By so much a beam must stand out from the tables that miss.

_RECENT = 9  # Readings whose median is the present level. A turn makes up to 4 of them poor.
_RISING, _FALLING = 20, 150  # Readings over which the usual level follows the present one.
_DOUBT_DB = 5.0  # A side lobe beside a strong direct path can be that close to the beam.
_LOST_DB, _LOST_READINGS = 8.0, 10  # A smaller drop that a shorter search mends is no loss.

_WIDEST = 0.4  # How far it aims to the side, in beam widths. That costs 2.4 dB.
_TRIAL = 0.7  # How far it goes towards one particle's shape and direct path.

# After a loss, a weaker beam may be an echo, and the line of sight may come back.
_WEAKER_DB = 6.0
_SCOUT_EVERY = 24  # A table that misses costs about 18 dB, so these cost 0.75 dB.
_SCOUT_DB = 10.0  # One random table in 70 is so far above the lowest third.
_FORGETTING_DB = 0.005  # For each reading.


class _Purpose(Enum):
    BEAM = auto()
    SEARCH = auto()
    SCOUT = auto()
    LOOK_BACK = auto()
    TEST = auto()


class Follower:
    """Ask it for an `aim`, apply a table for that, and let it `see` the reading.

    Attributes:
        belief: Where the user may be.
        is_following: False during a search.
        is_found: The same, but that it stays True through a moment of doubt.
        best: The best aim that is known; None before the user is first found.
        usual_dbm: The level that the beam gave of late; NaN before that.
    """

    def __init__(self, optics: Optics, rng: np.random.Generator) -> None:
        self._optics, self._rng = optics, rng
        self._beams = float(np.prod(np.maximum(np.ptp(optics.limits, axis=0), 1)))
        self._searching_particles = int(
            np.clip(_PARTICLES_PER_BEAM * self._beams, _LEAST_PARTICLES, _MOST_PARTICLES)
        )
        self.belief = Belief(optics, self._searching_particles, rng)
        self.is_following = self.is_found = False
        self.best: Aim | None = None
        self.usual_dbm = math.nan
        self._recent: deque[float] = deque(maxlen=_RECENT)  # Of beams at the user.
        self._searched: deque[float] = deque(maxlen=64)
        self._missing_dbm = math.nan  # The lowest third of those.
        self._purposes = deque([_Purpose.SEARCH] * (MAX_DELAY + 1), MAX_DELAY + 1)
        self._before_loss: tuple[float, Aim] | None = None
        self._variance, self._turn = np.zeros(2), 0
        self._axis, self._side, self._trial = 0, 1, self.belief.sample()

    def aim(self) -> Aim:
        """Where the next table should send its power."""
        self._turn += 1
        purpose, aim = self._following_aim() if self.is_following else self._searching_aim()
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
        if self.is_following:
            self.belief.see(tables, level, _FOLLOWING_PARTICLES)
            self._check_beam(purpose, level_dbm)
        else:
            self.belief.see(tables, level, self._searching_particles, roam=_ROAMING)
            self._check_search(level_dbm)

    def expect(self, change_db: float) -> None:
        """The user's share of the cells changes, and its level will by so much."""
        self.usual_dbm += change_db
        self._recent = deque((one + change_db for one in self._recent), _RECENT)
        if self._before_loss:
            self._before_loss = self._before_loss[0] + change_db, self._before_loss[1]

    def _searching_aim(self) -> tuple[_Purpose, Aim]:
        if self.belief.agreement >= _LIKELY:
            if len(self._recent) >= 4 and self._turn % 3 == 0:  # It has yet to stand out.
                return _Purpose.SEARCH, self._anywhere()
            return _Purpose.BEAM, self.belief.sample()
        self._recent.clear()
        # So few that each stands out from the direct path, and that most particles stay dark.
        most = 0.1 / self.belief.direct**2, self._beams / 8, 0.3 / (self.belief.agreement + 1e-3)
        beams = int(max(min(*most, self._optics.most_beams), 1))
        aim = self._plain(self.belief.sample(beams))
        return _Purpose.SEARCH, aim if beams > 1 else aim._replace(positions=self.belief.center)

    def _following_aim(self) -> tuple[_Purpose, Aim]:
        """To one side and then to the other, by as much as is unknown."""
        assert self.best
        if self._before_loss and self._turn % _SCOUT_EVERY == 0:
            if self._turn % (3 * _SCOUT_EVERY):
                return _Purpose.SCOUT, self._anywhere()
            return _Purpose.LOOK_BACK, self._before_loss[1]
        self._side = -self._side
        if self._turn % 2:
            self._axis = int(self._rng.random() * self._variance.sum() < self._variance[1])
            self._side, self._trial = 1 if self._rng.random() < 0.5 else -1, self.belief.sample()
        positions, shape, direct = self.best
        widest = max(_WIDEST, self._optics.coverage.gap if self._optics.coverage else 0)
        positions = positions.copy()
        positions[self._axis] += self._side * min(math.sqrt(self._variance[self._axis]), widest)
        shape = shape + self._side * _TRIAL * (self._trial.shape - shape)
        return _Purpose.BEAM, Aim(positions, shape, direct + _TRIAL * (self._trial.direct - direct))

    def _anywhere(self) -> Aim:
        positions = self.belief.anywhere(self._optics.most_beams)
        return self._plain(self._trial._replace(positions=positions))

    @staticmethod
    def _plain(aim: Aim) -> Aim:
        return aim._replace(shape=0 * aim.shape)

    def _check_search(self, level_dbm: float) -> None:
        self._searched.append(level_dbm)
        self.is_found &= len(self._searched) < _LOST_READINGS
        if self.belief.agreement < _SURE or len(self._recent) < 3:
            return
        now_dbm = statistics.median(list(self._recent)[-3:])
        self._missing_dbm = sorted(self._searched)[len(self._searched) // 3]
        if now_dbm > self._missing_dbm + _CONTRAST_DB or now_dbm > self.usual_dbm - _CONTRAST_DB:
            self.belief.drop_strays()
            self.best, self._variance = self.belief.mean()
            self.is_following = self.is_found = True
            self.usual_dbm = now_dbm
            self._recent.extend([now_dbm] * _RECENT)

    def _check_beam(self, purpose: _Purpose, level_dbm: float) -> None:
        assert self.best
        now_dbm = statistics.median(self._recent)
        drop_db = self.usual_dbm - now_dbm
        self.usual_dbm -= drop_db / (_FALLING if drop_db > 0 else _RISING)
        if drop_db > _DOUBT_DB:
            self._before_loss = self._before_loss or (self.usual_dbm, self.best)
            self.is_found = drop_db < _LOST_DB
            self._search(self.best, self.usual_dbm)
            return
        self.best, self._variance = self.belief.mean()
        if self._before_loss:
            before_dbm, place = self._before_loss
            self._before_loss = before_dbm - _FORGETTING_DB, place
            if now_dbm > before_dbm - _WEAKER_DB:
                self._before_loss = None
            elif (purpose is _Purpose.LOOK_BACK and level_dbm > now_dbm + _CONTRAST_DB) or (
                purpose is _Purpose.SCOUT and level_dbm > self._missing_dbm + _SCOUT_DB
            ):
                self._search(place, before_dbm)

    def _search(self, near: Aim, level_dbm: float) -> None:
        self.belief.loosen(self._searching_particles, near.positions, level_dbm * _NEPERS_PER_DB)
        self.is_following, self.usual_dbm = False, level_dbm
        self._recent.clear()
        self._searched.clear()
