"""One user's beam: search, follow, notice a loss, and search again. It does no I/O."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np

from irs_hw.layout import Table
from irs_measure.tracking.belief import MAX_DELAY, Belief
from irs_measure.tracking.optics import Aim, Optics

_FOLLOWING_PARTICLES = 1024
_PARTICLES_PER_BEAM = 16  # While searching, for each beam that fits into the field of view.
_LEAST_PARTICLES, _MOST_PARTICLES = 4096, 32768
_ROAMING = 0.02  # The share of the particles that starts anew after each reading of a search.
_GATHERED = 0.8  # The share that must agree on a place.
_CONTRAST_DB = 4.0  # By so much a beam must stand out from the tables that miss.
_LOST_DB = 7.0
_RECENT = 9  # Readings whose median is the present level. A turn makes up to 4 of them poor.
_MEMORY = 50  # Readings over which the usual level follows the present one.
_DEVIATIONS = 1.2  # Of the position. So far to each side it aims in turn.
_LEAD, _LEAST, _TRIAL = 0.0, 0.16, 0.7
_WIDEST = 0.4  # In beam widths, which costs 2.4 dB.
_SCOUT_EVERY = 24  # A table that misses costs about 18 dB, so these cost 0.75 dB.
_SCOUT_DB = 6.0  # One random table in 50 is so far above the mean.
_FORGETTING_DB = 0.005  # For each reading, of the level before a loss.
_NEPERS_PER_DB = math.log(10) / 20


class Follower:
    """Ask it for an `aim`, apply a table for that, and let it `see` the reading.

    Attributes:
        is_found: Whether the beam is on the user.
        usual_dbm: The level of late, while it was. NaN before the user is first found.
    """

    def __init__(self, optics: Optics, rng: np.random.Generator) -> None:
        self.belief, self._optics, self._rng = Belief(optics, rng), optics, rng
        self._beams = np.prod(np.maximum(np.ptp(optics.limits, axis=0), 1))
        self._searching_particles = int(
            np.clip(_PARTICLES_PER_BEAM * self._beams, _LEAST_PARTICLES, _MOST_PARTICLES)
        )
        self.belief.scatter(self._searching_particles)
        self.is_found, self.usual_dbm = False, math.nan
        self.best: Aim | None = None
        self._recent: deque[float] = deque(maxlen=_RECENT)
        self._searched: deque[float] = deque(maxlen=64)
        self._purposes: deque[str] = deque([""] * (MAX_DELAY + 1), MAX_DELAY + 1)
        self._turn, self._gathered = 0, 0.0
        self._before_loss: tuple[float, Aim] | None = None
        self._missing_dbm = math.nan

    def aim(self) -> Aim:
        """Where the next table should send its power."""
        self._turn += 1
        purpose, aim = self._following_aim() if self.is_found else self._searching_aim()
        self._purposes.appendleft(purpose)
        return aim

    def aim_away(self) -> Aim:
        """An aim that misses the user, to test the meter with."""
        self._purposes.appendleft("test")
        return self._away

    def see(self, tables: Sequence[Table], level_dbm: float) -> None:
        """`tables` are the latest, with the newest first."""
        purpose = self._purposes[self.belief.delay or 0]
        level = level_dbm * _NEPERS_PER_DB
        if self.is_found:
            self.belief.see(tables, level, _FOLLOWING_PARTICLES)
        else:
            self.belief.see(tables, level, self._searching_particles, roam=_ROAMING)
        self._gathered = self.belief.gather()
        if purpose == "beam":
            self._recent.append(level_dbm)
        if self.is_found:
            self._check_following(purpose, level_dbm)
        else:
            self._check_search(level_dbm)

    def _searching_aim(self) -> tuple[str, Aim]:
        if self._gathered < 0.5:
            self._recent.clear()
            return "search", self._wide(self.belief.sample(self._beams_at_once()))
        if len(self._recent) >= 4 and self._turn % 3 == 0:  # It has yet to stand out.
            return "search", self._anywhere()
        return "beam", self.belief.sample()

    def _beams_at_once(self) -> int:
        """Few enough that each stands out from the direct path, and that most places stay dark."""
        most = min(0.1 / self.belief.direct**2, self._beams / 8, 0.3 / max(self._gathered, 0.01))
        return int(np.clip(most, 1, self._optics.most_beams))

    def _anywhere(self) -> Aim:
        positions = self.belief.anywhere(self._optics.most_beams)
        return self._wide(self.belief.sample()._replace(positions=positions))

    def _wide(self, aim: Aim) -> Aim:
        return aim._replace(shape=0 * aim.shape)

    def _following_aim(self) -> tuple[str, Aim]:
        self.best = best = self.belief.mean()
        if self._before_loss and self._turn % _SCOUT_EVERY == 0:
            if self._turn % (3 * _SCOUT_EVERY):
                return "scout", self._anywhere()
            return "look back", self._before_loss[1]
        if self._turn % 2 or not hasattr(self, "_side"):
            covariance = self.belief.covariance()
            axis = self._rng.random() * covariance.trace() < covariance[1, 1]
            self._axis, self._side = int(axis), self._rng.choice([-1, 1])
            self._trial = self.belief.sample()
        self._side = -self._side
        deviation = math.sqrt(self.belief.covariance()[self._axis, self._axis])
        positions = best.positions.copy()
        widest = max(_WIDEST, self._optics.least_step)
        positions[self._axis] += self._side * min(max(_DEVIATIONS * deviation, min(_LEAD * self.belief.speed, _LEAST) * (self._axis == 0)), widest)
        shape = best.shape + self._side * _TRIAL * (self._trial.shape - best.shape)
        direct = best.direct + _TRIAL * (self._trial.direct - best.direct)
        return "beam", Aim(positions, shape, direct)

    def _check_search(self, level_dbm: float) -> None:
        self._searched.append(level_dbm)
        if self._gathered < _GATHERED or len(self._recent) < 3:
            return
        now_dbm = statistics.median(list(self._recent)[-3:])
        missing_dbm = float(np.quantile(self._searched, 0.35))
        if now_dbm > missing_dbm + _CONTRAST_DB or now_dbm > self.usual_dbm - _CONTRAST_DB:
            self.belief.drop_strays()
            self.is_found, self.usual_dbm, self.best = True, now_dbm, self.belief.mean()
            self._missing_dbm = missing_dbm + 3.7
            self._recent.extend([now_dbm] * _RECENT)

    def _check_following(self, purpose: str, level_dbm: float) -> None:
        assert self.best
        now_dbm = statistics.median(self._recent)
        self.usual_dbm += (now_dbm - self.usual_dbm) / (_MEMORY if now_dbm < self.usual_dbm else 8)
        if self._before_loss:
            before_dbm, place = self._before_loss
            is_back = now_dbm > before_dbm - _LOST_DB + 1
            self._before_loss = None if is_back else (before_dbm - _FORGETTING_DB, place)
        if now_dbm < self.usual_dbm - _LOST_DB:
            self._before_loss = self._before_loss or (self.usual_dbm, self.best)
            self._search(self.best)
        elif self._before_loss and purpose == "look back" and level_dbm > now_dbm + 3:
            self._search(self._before_loss[1])
        elif self._before_loss and purpose == "scout" and level_dbm > self._missing_dbm + _SCOUT_DB:
            self._search(self._before_loss[1])

    def _search(self, near: Aim) -> None:
        if self._before_loss:
            self.usual_dbm = self._before_loss[0]
        self.belief.scatter(self._searching_particles, near.positions[:, 0])
        self.is_found, self._gathered = False, 0.0
        self._recent.clear()
        self._searched.clear()
