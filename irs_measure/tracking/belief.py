"""What the readings say about one user: a particle filter.

A particle is a user who stands or walks, with a direct path beside the surface's. Each has a Kalman
filter for its gain. See Doucet et al., "Rao-Blackwellised Particle Filtering for Dynamic Bayesian
Networks", 2000. Levels are in nepers, lengths in beam widths, and time in readings.
"""

from collections.abc import Sequence

import numpy as np

from irs_core.array_types import FloatArray, IntArray
from irs_hw.layout import Table
from irs_measure.tracking.optics import Aim, Optics

MAX_DELAY = 3
"""By how many readings a meter may be late."""

# The rows of the particles' array.
_POSITION, _VELOCITY = slice(0, 2), slice(2, 4)
_WALKS, _GAIN, _GAIN_VARIANCE, _LOG_DIRECT, _DIRECT_PHASE, _LOG_NOISE, _DELAY = range(4, 11)
_SHAPE = slice(11, None)

_SPEED = 0.12  # A degree for each reading is 0.14 widths of a beam from 16 cells.
_CLIMB = 0.25  # Most users move across, and this much as fast up or down.
_TURN_CHANCE = 0.02, 0.04  # That a walking user stops, turns back or takes another pace.
BUMP = 0
_HOPD = 0.3
_SLOW = 0.04
_SLOW_SHARE = 0.33
_HOP_CHANCE, _HOP = 0.02, 0.25  # A small sudden move, as of a turntable.
_FADE_CHANCE = 0.003  # That the gain changes by some 9 dB.
_PROMPT_CHANCE, _DELAY_CHANCE = 0.7, 0.01  # Of a meter at first, and of a second thought.
_DIRECT_RANGE = np.log([0.01, 0.8])
_NOISE_RANGE = np.log([0.05, 0.25])  # 0.4 to 2.2 dB.
_DEGREES = 4  # Of freedom of Student's t, which allows for outliers and for echoes in the beam.
# The standard deviation of each step of a random walk, for a user who stands and one who walks.
_POSITION_STEP = 0.003, 0.015
_VELOCITY_STEP = 0.0, 0.006
_GAIN_STEP = 0.005, 0.025
_PHASE_STEP = 0.03, 1.0
_SHAPE_STEP = 0.01, 0.02  # As shares of its spread.
_LOG_STEP = 0.04


class Belief:
    """Equally likely particles. `delay` is the meter's, or None for as long as it is unknown."""

    def __init__(self, optics: Optics, rng: np.random.Generator) -> None:
        self._optics, self._rng = optics, rng
        self._spans = np.ptp(optics.limits, axis=0).astype(np.float32)[:, None]
        self._is_free = self._spans > 0
        self._particles = np.empty((0, 0), np.float32)
        self.delay: int | None = None

    def scatter(self, count: int, near: FloatArray | None = None, reach: float = 1.0) -> None:
        """Start again from users anywhere. Half of them are within about `reach` of `near`."""
        old, self._particles = self._particles, self._draw(count)
        if near is not None:
            half = self._particles[:, : count // 2]
            half[_GAIN:] = old[_GAIN:, self._rng.integers(old.shape[1], size=half.shape[1])]
            half[_POSITION] = near[:, None] + reach * self._is_free * self._normal(2, count // 2)
            half[_GAIN_VARIANCE] = 0.1
            self._particles[_GAIN] = np.median(old[_GAIN])

    def see(self, tables: Sequence[Table], level: float, count: int, *, roam: float = 0) -> None:
        """Take in a reading, given the latest tables with the newest first, and go on by one step.

        `count` particles are kept, and the share `roam` of them is put anywhere.
        """
        weights = self._weigh(tables, level)
        weights *= np.where(self._optics.reaches(self._particles[_POSITION]), 1, 0.5)
        steps = (self._rng.random() + np.arange(count)) / count
        totals = weights.cumsum(dtype=float)
        self._particles = self._particles.take(totals.searchsorted(steps * totals[-1]), axis=1)
        self._move()
        if (lost := self._some(roam)).size:
            gains = self._particles[_GAIN, lost]
            self._particles[:, lost] = self._draw(lost.size)
            self._particles[_GAIN, lost], self._particles[_GAIN_VARIANCE, lost] = gains, 0.5

    def gather(self) -> float:
        """Fold repeats and mirror images onto the densest place. Returns the share that is there."""
        positions = self._particles[_POSITION]
        sample = positions[:, :: max(positions.shape[1] // 24, 1)]
        apart = np.square(self._wrapped(sample[:, None] - sample[..., None])).sum(axis=0)
        center = sample[:, [np.minimum(apart, 1).sum(axis=0).argmin()]]
        offsets = self._wrapped(positions - center)
        if self._optics.is_mirrored:
            mirrored = self._wrapped(-positions - center)
            is_image = np.square(mirrored).sum(axis=0) < np.square(offsets).sum(axis=0)
            offsets = np.where(is_image, mirrored, offsets)
            for rows in _VELOCITY, _DIRECT_PHASE, _SHAPE:
                self._particles[rows] *= 1 - 2 * is_image.astype(np.float32)
        positions[:] = center + offsets
        self._center = center
        return float(np.mean(np.square(offsets).sum(axis=0) < 1))

    def drop_strays(self) -> None:
        """Put the particles that are far from the densest place onto ones that are there."""
        is_near = np.square(self._particles[_POSITION] - self._center).sum(axis=0) < 1
        others = self._rng.choice(np.flatnonzero(is_near), np.count_nonzero(~is_near))
        self._particles[:, ~is_near] = self._particles[:, others]

    @property
    def direct(self) -> float:
        """The direct path's magnitude, in units of the field."""
        return float(np.exp(self._particles[_LOG_DIRECT].mean()))

    @property
    def gain(self) -> float:
        """The amplitude that a field of 1 gives, in the root of mW."""
        return float(np.exp(self._particles[_GAIN].mean()))

    @property
    def speed(self) -> float:
        return float(np.hypot(*self._particles[_VELOCITY]).mean())

    def mean(self) -> Aim:
        """The best aim for the next table."""
        direct = np.exp(self._particles[_LOG_DIRECT] + 1j * self._particles[_DIRECT_PHASE])
        return Aim(
            self._ahead().mean(axis=1, keepdims=True),
            self._particles[_SHAPE].mean(axis=1),
            complex(np.mean(direct * (1 - self._particles[_WALKS]))),
        )

    def covariance(self) -> FloatArray:
        """Of the position at the next table, (2, 2)."""
        ahead = self._ahead()
        ahead = ahead - ahead.mean(axis=1, keepdims=True)
        return np.asarray(ahead @ ahead.T / ahead.shape[1])

    def sample(self, beams: int = 1) -> Aim:
        """An aim at so many of the particles."""
        at = self._rng.integers(self._particles.shape[1], size=beams)
        first = self._particles[:, at[0]]
        direct = np.exp(first[_LOG_DIRECT] + 1j * first[_DIRECT_PHASE])
        return Aim(self._ahead()[:, at], first[_SHAPE], complex(direct))

    def anywhere(self, count: int) -> FloatArray:
        """Positions, (2, count)."""
        positions = self._rng.uniform(*self._optics.limits, (2 * count + 8, 2)).T
        is_beyond = np.broadcast_to(np.logical_not(self._optics.reaches(positions)), 2 * count + 8)
        return positions[:, is_beyond.argsort(kind="stable")[:count]]

    def _ahead(self) -> FloatArray:
        """A late meter tells where the user was."""
        return self._particles[_POSITION] + self._particles[_DELAY] * self._particles[_VELOCITY]

    def _weigh(self, tables: Sequence[Table], level: float) -> FloatArray:
        """Each particle's likelihood. Its gain is updated on the way."""
        particles = self._particles
        if self.delay is not None:
            particles[_DELAY] = self.delay
        field = np.empty(particles.shape[1], np.complex64)
        rest = np.empty(particles.shape[1], np.float32)
        for delay in range(MAX_DELAY + 1) if self.delay is None else [self.delay]:
            at = particles[_DELAY] == delay if self.delay is None else slice(None)
            field[at], rest[at] = self._optics.field(
                tables[min(delay, len(tables) - 1)], particles[_POSITION, at], particles[_SHAPE, at]
            )
        direct, phase = np.exp(particles[_LOG_DIRECT]), particles[_DIRECT_PHASE]
        together = np.square(field.real + direct * np.cos(phase))
        together += np.square(field.imag + direct * np.sin(phase))
        # A step is about a wavelength, so for a user who walks the weaker path counts as noise.
        powers, walks = (np.square(np.abs(field)), np.square(direct)), particles[_WALKS]
        power = np.where(walks, np.maximum(*powers), together)
        if BUMP and not self._optics.is_periodic:
            power = np.square(field.real * (1 - direct) + direct)
            rest += BUMP * direct * field.real * (1 - field.real)
        else:
            rest += walks * np.minimum(*powers)
        # The mean and the variance of a Rician level, exact for a weak and for a strong path.
        error = np.float32(level) - particles[_GAIN] - np.log(power + 0.56 * rest) / 2
        noise = np.exp(2 * particles[_LOG_NOISE]) + 0.41 * rest / (rest + 0.82 * power)
        variance = noise + particles[_GAIN_VARIANCE]
        surprise = 1 + np.square(error) / (_DEGREES * variance)
        share = particles[_GAIN_VARIANCE] / (particles[_GAIN_VARIANCE] + noise * surprise)
        particles[_GAIN] += share * error
        particles[_GAIN_VARIANCE] *= 1 - share
        return np.asarray(1 / np.sqrt(variance * surprise.astype(float) ** (_DEGREES + 1)))

    def _move(self) -> None:
        particles = self._particles
        count = particles.shape[1]
        pace = np.minimum(np.hypot(*particles[_VELOCITY]) / _SPEED, 1)

        def step(sizes: tuple[float, float]) -> FloatArray:
            return sizes[0] + (sizes[1] - sizes[0]) * pace

        turning = np.flatnonzero(self._rng.random(count, np.float32) < step(_TURN_CHANCE))
        turning = self._rng.permutation(turning)
        particles[_VELOCITY, turning[1::3]] *= -1
        particles[_VELOCITY, turning[2::3]] = 0
        particles[_VELOCITY, turning[::3]] = self._velocities(turning[::3].size)

        hopping = self._some(_HOP_CHANCE)
        particles[_POSITION, hopping] += _HOP / _SPEED * self._velocities(hopping.size)
        particles[_DIRECT_PHASE, hopping] += self._normal(hopping.size)
        particles[_LOG_DIRECT, hopping] += _HOPD * self._normal(hopping.size)
        particles[_GAIN_VARIANCE, hopping] += 0.02
        particles[_GAIN_VARIANCE, self._some(_FADE_CHANCE)] += 1
        doubting = self._some(_DELAY_CHANCE * (self.delay is None))
        particles[_DELAY, doubting] = self._rng.integers(MAX_DELAY + 1, size=doubting.size)

        axes = self._is_free * np.array([[1], [0.5]], np.float32)
        particles[_VELOCITY] += axes * step(_VELOCITY_STEP) * self._normal(2, count)
        particles[_POSITION] += axes * step(_POSITION_STEP) * self._normal(2, count)
        particles[_POSITION] += particles[_VELOCITY]
        particles[_WALKS] = np.hypot(*particles[_VELOCITY]) > _SLOW
        particles[_GAIN_VARIANCE] += np.square(step(_GAIN_STEP))
        particles[_DIRECT_PHASE] += step(_PHASE_STEP) * self._normal(count)
        particles[_DIRECT_PHASE] %= 2 * np.pi
        for row, bounds in (_LOG_DIRECT, _DIRECT_RANGE), (_LOG_NOISE, _NOISE_RANGE):
            particles[row] = (particles[row] + _LOG_STEP * self._normal(count)).clip(*bounds)
        spread = self._optics.shape_spread.astype(np.float32)[:, None]
        particles[_SHAPE] += spread * step(_SHAPE_STEP) * self._normal(len(spread), count)
        particles[_SHAPE] = particles[_SHAPE].clip(-4 * spread, 4 * spread)

    def _draw(self, count: int) -> FloatArray:
        rng, spread = self._rng, self._optics.shape_spread[:, None]
        particles = np.zeros((_SHAPE.start + len(spread), count), np.float32)
        particles[_POSITION] = self.anywhere(count)
        particles[_VELOCITY] = (rng.random(count) < 0.7) * self._velocities(count)
        particles[_WALKS] = np.hypot(*particles[_VELOCITY]) > _SLOW
        particles[_GAIN_VARIANCE] = 1e4  # The first reading sets it.
        particles[_LOG_DIRECT] = rng.uniform(*_DIRECT_RANGE, count)
        particles[_DIRECT_PHASE] = rng.uniform(0, 2 * np.pi, count)
        particles[_LOG_NOISE] = _NOISE_RANGE.mean()
        is_late = rng.random(count) > _PROMPT_CHANCE
        particles[_DELAY] = self.delay or is_late * rng.integers(1, MAX_DELAY + 1, count)
        particles[_SHAPE] = spread * self._normal(len(spread), count)
        return particles

    def _velocities(self, count: int) -> FloatArray:
        velocities = _SPEED * self._is_free * self._normal(2, count)
        if self._is_free[0]:
            velocities[1] *= np.where(self._rng.random(count) < _CLIMB, 1, _CLIMB / 2)
        return np.asarray(velocities * np.where(self._rng.random(count) < _SLOW_SHARE, 0.25, 1))

    def _wrapped(self, offsets: FloatArray) -> FloatArray:
        if not self._optics.is_periodic:
            return offsets
        periods = np.where(self._is_free, self._spans, 1).reshape(2, *[1] * (offsets.ndim - 1))
        return np.asarray(offsets - periods * np.rint(offsets / periods))

    def _some(self, chance: float) -> IntArray:
        """Each particle with that chance."""
        count = self._particles.shape[1]
        return self._rng.integers(count, size=self._rng.binomial(count, chance))

    def _normal(self, *shape: int) -> FloatArray:
        return self._rng.standard_normal(shape, np.float32)
