"""What the readings say about one user: a particle filter.

A particle is a user who stands or walks, with a direct path beside the surface's. Each has a Kalman
filter for its gain. See Doucet et al., "Rao-Blackwellised Particle Filtering for Dynamic Bayesian
Networks", 2000. Levels are in nepers, lengths in beam widths, and time in readings.
"""

import math
from collections.abc import Sequence

import numpy as np

from irs_core.array_types import FloatArray, IntArray
from irs_hw.layout import Table
from irs_measure.tracking.optics import Aim, Guesses, Optics

MAX_DELAY = 3
"""By how many readings a meter may be late."""

# The rows of the particles' array. Those from the position on take a random walk.
_GAIN, _GAIN_VARIANCE, _DELAY = range(3)
_POSITION, _VELOCITY = slice(3, 5), slice(5, 7)
_PHASE, _LOG_DIRECT, _LOG_NOISE = range(7, 10)
_SHAPE = slice(10, None)

_SPEED = 0.12  # A degree for each reading is 0.14 widths of a beam from 16 cells.
_STROLL = 0.04  # Above it, the direct path's phase is new at each reading.
_FADE_CHANCE = 0.003  # That the gain changes by some 9 dB.
_HOP_CHANCE, _HOP = 0.06, 2.0  # A sudden move, as of a turntable, and how many steps it is worth.
_LATE_CHANCE = 0.5
_DELAY_CHANCE = 0.01  # That a particle tries another delay.
_DIRECT_RANGE = math.log(0.01), math.log(0.8)
_NOISE_RANGE = math.log(0.05), math.log(0.25)  # 0.4 to 2.2 dB.
_DEGREES = 4  # Of freedom of Student's t, which allows for outliers and for echoes in the beam.
_NEAR_SHARE, _NEAR = 0.7, 10.0  # After a loss, so many particles are about so many steps away.
_OFF_PEAK = 0.2  # By so much the level of a beam that follows is under the gain.
_ROAMING = 0.02  # The share of the particles that starts anew after each reading of a search.
_MOST_DIRECT_IN_SEARCH, _GAIN_STEP_IN_SEARCH, _SHAPE_KEPT_IN_SEARCH = 0.4, 0.07, 0.95
# For each reading, of a user who stands and of one at `_SPEED`. The steps are standard deviations.
_TURN_CHANCE = np.array([0.02, 0.04])
_GAIN_STEP = np.array([0.005, 0.025])
_POSITION_STEP = np.array([0.003, 0.015])
_VELOCITY_STEP = np.array([0.0, 0.006])
_PHASE_STEP = np.array([0.03, 1.0])
_LOG_STEP = np.array([0.04, 0.04])
_SHAPE_STEP = np.array([0.01, 0.02])  # As a share of its spread.


class Belief:
    """Equally likely particles, at first anywhere.

    Attributes:
        delay: The meter's, or None for as long as the particles must guess it.
        least_gain: No user is believed in whose gain is lower.
        center: The position at which the particles are densest, (2, 1).
        agreement: The share of them within a beam's width of that.
    """

    def __init__(self, optics: Optics, count: int, rng: np.random.Generator) -> None:
        self._optics, self._rng = optics, rng
        spans = np.ptp(optics.limits, axis=0).astype(np.float32)[:, None]
        self._is_free, self._periods = spans > 0, np.where(spans > 0, spans, 1)
        self._spread = optics.shape_spread.astype(np.float32)[:, None]
        axes = self._is_free * [[1], [0.5]]
        steps = [axes * _POSITION_STEP, axes * _VELOCITY_STEP, _PHASE_STEP, _LOG_STEP, _LOG_STEP]
        self._steps = np.vstack([*steps, self._spread * _SHAPE_STEP]).astype(np.float32)
        # Drawing them afresh would take a third of the time.
        self._normals = rng.standard_normal(4 * len(self._steps) * count, np.float32)
        self.delay: int | None = None
        self.least_gain = -math.inf
        self._last_seen: tuple[FloatArray, float] | None = None
        self._steps_away = _NEAR
        self._particles, self._is_new = self._draw(count), True
        self.center, self.agreement = self.anywhere(1), 0.0

    def see(self, tables: Sequence[Table], level: float, count: int, *, searching: bool) -> None:
        """Take in a reading, given the latest tables with the newest first, and go on by one step.

        `count` particles are kept.
        """
        if self._is_new:
            self._particles, self._is_new = self._draw(self._particles.shape[1], level), False
        totals = self._weigh(tables, level).cumsum(dtype=float)
        marks = (self._rng.random() + np.arange(count)) * (totals[-1] / count)
        self._particles = self._particles.take(totals.searchsorted(marks), axis=1, mode="clip")
        self._move()
        if searching:
            self._keep_searching(level)
        self._gather(is_spread=searching)

    def loosen(self, count: int, near: FloatArray | None, level: float) -> None:
        """Start again from users whose beam gives `level`; most of them at about `near`."""
        old, self._particles = self._particles, self._draw(count)
        self._particles[_GAIN], self._particles[_GAIN_VARIANCE] = level + _OFF_PEAK, 0.1
        if near is not None:
            self._last_seen, self._steps_away = (near, level), _NEAR
            self._place_near(close := self._particles[:, : int(_NEAR_SHARE * count)], near, level)
            close[_SHAPE] = old[_SHAPE, self._rng.integers(old.shape[1], size=close.shape[1])]
        self._particles[_GAIN_VARIANCE, ::4] = 4  # A blockage may have taken 30 dB.
        self._gather(is_spread=True)

    def settle(self) -> None:
        """End a search: put the particles that are far from the center onto ones that are there."""
        self.least_gain = -math.inf
        is_near = np.square(self._particles[_POSITION] - self.center).sum(axis=0) < 1
        others = self._rng.choice(np.flatnonzero(is_near), np.count_nonzero(~is_near))
        self._particles[:, ~is_near] = self._particles[:, others]

    @property
    def direct(self) -> float:
        """The direct path's magnitude, in units of the field."""
        return math.exp(self._particles[_LOG_DIRECT].mean())

    @property
    def gain(self) -> float:
        """The amplitude that a field of 1 gives, in the root of mW."""
        return math.exp(self._particles[_GAIN].mean())

    @property
    def likely_delay(self) -> int:
        if self.delay is not None:
            return self.delay
        return int(np.bincount(self._particles[_DELAY].astype(int)).argmax())

    def mean(self) -> tuple[Aim, FloatArray]:
        """The best aim for the next table, and the variance of its position along each axis."""
        guesses, ahead = self._guesses(), self._ahead(self._particles)
        steady, share = guesses.direct * ~guesses.walks, np.float32(1 / ahead.shape[1])
        direct = complex(steady @ np.cos(guesses.phase), steady @ np.sin(guesses.phase))
        position = share * ahead.sum(axis=1, keepdims=True)
        aim = Aim(position, share * guesses.shapes.sum(axis=1), direct * float(share))
        return aim, share * np.square(ahead - position).sum(axis=1)

    def sample(self, beams: int = 1) -> Aim:
        """An aim at so many of the particles."""
        some = self._particles[:, self._rng.integers(self._particles.shape[1], size=beams)]
        direct = np.exp(some[_LOG_DIRECT, 0] + 1j * some[_PHASE, 0])
        return Aim(self._ahead(some), some[_SHAPE, 0], complex(direct))

    def anywhere(self, count: int) -> FloatArray:
        """Positions that the surface can serve, as far as possible, (2, count)."""
        low, high = self._optics.limits
        positions = self._rng.uniform(low, high, (2 * count + 8, 2)).T
        if self._optics.coverage:
            positions = positions[:, np.argsort(~self._optics.coverage(positions), kind="stable")]
        return positions[:, :count]

    @staticmethod
    def _ahead(particles: FloatArray) -> FloatArray:
        """A late meter tells where the user was."""
        return np.asarray(particles[_POSITION] + particles[_DELAY] * particles[_VELOCITY])

    def _guesses(self, at: slice | IntArray = slice(None)) -> Guesses:
        some = self._particles[:, at]
        walks = np.square(some[_VELOCITY]).sum(axis=0) > _STROLL**2
        return Guesses(
            some[_POSITION], some[_SHAPE], np.exp(some[_LOG_DIRECT]), some[_PHASE], walks
        )

    def _weigh(self, tables: Sequence[Table], level: float) -> FloatArray:
        """Each particle's likelihood. Its gain is updated on the way."""
        particles = self._particles
        power, rest = np.empty((2, particles.shape[1]), np.float32)
        if self.delay is not None:
            particles[_DELAY] = self.delay
        for delay in range(MAX_DELAY + 1) if self.delay is None else [self.delay]:
            at = np.flatnonzero(particles[_DELAY] == delay) if self.delay is None else slice(None)
            table = tables[min(delay, len(tables) - 1)]
            power[at], rest[at] = self._optics.power(table, self._guesses(at))
        # The mean and the variance of a Rician level, exact for a weak and for a strong path.
        error = np.float32(level) - particles[_GAIN] - np.log(power + 0.56 * rest) / 2
        noise = np.exp(2 * particles[_LOG_NOISE]) + 0.41 * rest / (rest + 0.82 * power)
        variance = noise + particles[_GAIN_VARIANCE]
        surprise = 1 + np.square(error) / (_DEGREES * variance)
        share = particles[_GAIN_VARIANCE] / (particles[_GAIN_VARIANCE] + noise * surprise)
        particles[_GAIN] += share * error
        particles[_GAIN_VARIANCE] *= 1 - share
        weights = np.exp(-(np.log(variance) + (_DEGREES + 1) * np.log(surprise)) / 2)
        if self._optics.coverage:  # No reading could ever rule out the others.
            weights[~self._optics.coverage(particles[_POSITION])] /= 2
        return np.asarray(weights)

    def _move(self) -> None:
        particles, count = self._particles, self._particles.shape[1]
        pace = np.minimum(np.sqrt(np.square(particles[_VELOCITY]).sum(axis=0)) / _SPEED, 1)
        paces = np.array([1 - pace, pace])

        # A user who turns takes a new pace, goes back, or stops.
        turning = self._some(_TURN_CHANCE[1])
        chances = _TURN_CHANCE @ paces[:, turning] / _TURN_CHANCE[1]
        turning = turning[self._rng.random(turning.size) < chances]
        particles[_VELOCITY, turning[::3]] = self._velocities(turning[::3].size)
        particles[_VELOCITY, turning[1::3]] *= -1
        particles[_VELOCITY, turning[2::3]] = 0

        hopping = self._some(_HOP_CHANCE)
        particles[_POSITION, hopping] += _HOP * self._velocities(hopping.size)
        particles[_PHASE, hopping] += self._normal(1, hopping.size)[0]
        particles[_LOG_DIRECT, hopping] += 0.3 * self._normal(1, hopping.size)[0]
        particles[_GAIN_VARIANCE, hopping] += 0.02
        particles[_GAIN_VARIANCE, self._some(_FADE_CHANCE)] += 1
        if self.delay is None:
            doubting = self._some(_DELAY_CHANCE)
            particles[_DELAY, doubting] = self._delays(doubting.size)

        particles[_POSITION.start :] += self._steps @ paces * self._normal(len(self._steps), count)
        particles[_POSITION] += particles[_VELOCITY]
        particles[_GAIN_VARIANCE] += np.square(_GAIN_STEP @ paces)
        particles[_PHASE] -= 2 * np.pi * np.rint(particles[_PHASE] / (2 * np.pi))
        for rows, low, high in (
            (_GAIN, self.least_gain, math.inf),
            (_LOG_DIRECT, *_DIRECT_RANGE),
            (_LOG_NOISE, *_NOISE_RANGE),
            (_SHAPE, -4 * self._spread, 4 * self._spread),
        ):
            np.minimum(np.maximum(particles[rows], low), high, out=particles[rows])

    def _keep_searching(self, level: float) -> None:
        """Start some particles anew, half of them ever further from where the user was lost."""
        particles, at = self._particles, self._some(_ROAMING)
        fresh = self._draw(at.size, level)
        fresh[_GAIN, ::2] = particles[_GAIN, at[::2]]
        if self._last_seen:
            self._steps_away += 0.5
            self._place_near(fresh[:, : at.size // 2], *self._last_seen)
        particles[:, at] = fresh
        # Tables that miss are best explained by a narrow beam that hardly exceeds the direct path.
        # Left to that, no particle would expect the reading that hits.
        excess = np.maximum(particles[_LOG_DIRECT] - math.log(_MOST_DIRECT_IN_SEARCH), 0)
        particles[_LOG_DIRECT] -= excess
        particles[_GAIN] += excess
        particles[_GAIN_VARIANCE] += _GAIN_STEP_IN_SEARCH**2
        particles[_SHAPE] *= _SHAPE_KEPT_IN_SEARCH

    def _gather(self, *, is_spread: bool) -> None:
        """Find the center, and fold the repeats and mirror images of each position towards it."""
        positions = self._particles[_POSITION]
        if is_spread:
            some = positions[:, self._rng.integers(positions.shape[1], size=256)]
            apart = np.square(self._wrapped(some[:, :32, None] - some[:, None], 2)).sum(axis=0)
            self.center = some[:, [np.minimum(apart, 1).sum(axis=1).argmin()]]
        else:
            self.center = positions.mean(axis=1, keepdims=True)
        offsets = self._wrapped(positions - self.center)
        distances = np.square(offsets).sum(axis=0)
        if self._optics.is_mirrored:
            images = self._wrapped(-positions - self.center)
            if (at := np.flatnonzero(np.square(images).sum(axis=0) < distances)).size:
                offsets[:, at], distances[at] = images[:, at], np.square(images[:, at]).sum(axis=0)
                self._particles[_VELOCITY.start : _PHASE + 1, at] *= -1
                self._particles[_SHAPE, at] *= -1
        self.center = self._wrapped(self.center)  # Or it would drift off over days.
        positions[:] = self.center + offsets
        self.agreement = np.count_nonzero(distances < 1) / distances.size

    def _draw(self, count: int, level: float = 0) -> FloatArray:
        """Users anywhere, who would give about that `level` with a table that misses them."""
        rng = self._rng
        particles = np.empty((_SHAPE.start + len(self._spread), count), np.float32)
        particles[_POSITION] = self.anywhere(count)
        particles[_VELOCITY] = (rng.random(count) < 0.7) * self._velocities(count)
        particles[_PHASE] = rng.uniform(-np.pi, np.pi, count)
        particles[_LOG_DIRECT] = rng.uniform(*_DIRECT_RANGE, count)
        particles[_LOG_NOISE] = sum(_NOISE_RANGE) / 2
        particles[_GAIN] = level - np.log(np.exp(particles[_LOG_DIRECT]) + 0.04)
        particles[_GAIN_VARIANCE] = 1
        particles[_DELAY] = self._delays(count)
        particles[_SHAPE] = self._spread * self._normal(len(self._spread), count)
        return particles

    def _place_near(self, particles: FloatArray, near: FloatArray, level: float) -> None:
        particles[_POSITION] = near + self._steps_away * self._velocities(particles.shape[1])
        particles[_GAIN], particles[_GAIN_VARIANCE] = level + _OFF_PEAK, 0.1

    def _delays(self, count: int) -> IntArray:
        is_late = self._rng.random(count) < _LATE_CHANCE
        return is_late * self._rng.integers(1, MAX_DELAY + 1, count)

    def _velocities(self, count: int) -> FloatArray:
        """A third of the users are slow, and three in four keep nearly to one height."""
        velocities = _SPEED * self._is_free * self._rng.standard_normal((2, count))
        velocities[:, ::3] /= 4
        if self._is_free[0, 0]:
            velocities[1, np.arange(count) % 4 > 0] /= 8
        return np.asarray(velocities)

    def _wrapped(self, offsets: FloatArray, further_axes: int = 1) -> FloatArray:
        if not self._optics.is_periodic:
            return offsets
        periods = self._periods.reshape(2, *[1] * further_axes)
        return np.asarray(offsets - periods * np.rint(offsets / periods))

    def _some(self, chance: float) -> IntArray:
        """About that share of the particles, in no order."""
        count = self._particles.shape[1]
        return (self._rng.random(math.ceil(chance * count)) * count).astype(np.intp)

    def _normal(self, rows: int, count: int) -> FloatArray:
        start = int(self._rng.random() * (self._normals.size - rows * count))
        return self._normals[start : start + rows * count].reshape(rows, count)
