"""Where a user stands, from very few power readings, if the carrier and the transmitter are known.

The wavefront then has only its direction left open, so every direction and direct path on a grid
can be weighed against the readings, by equation (18). Levels are in nepers, and tables over units.
"""

import math
from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S, responses
from irs_hw.beams.places import Place
from irs_hw.beams.steering import focus
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten, pool
from irs_measure.learning.units import Units

_NEPERS_PER_DB = math.log(10) / 20
_STEP = 0.3  # Of the grid of directions, in beam widths.
_MOST_PATHS = 1 << 23  # Directions times units, which bounds the memory.
# Each size of the direct path, relative to all cells in phase, and at how many phases it is tried.
_DIRECT = {0.01: 1, 0.035: 3, 0.08: 5, 0.16: 6, 0.35: 8, 0.8: 10, 2.0: 12}
_ECHOES = 0.6  # Their power, relative to the line of sight's. With 0.3, more runs end on an echo.
_NOISE = 0.12  # 1 dB: the meter's error, and that of a user between two directions of the grid.
_DEGREES = 6  # Of freedom of Student's t, which allows for more noise than that.
# Deviations of the prior, in direction cosines. Many users stand at just the boards' height.
_ACROSS, _UP, _LEVEL, _LEVEL_SHARE = 0.7, 0.3, 0.04, 0.4
_SAMPLES, _FINALISTS = 256, 24
_BEAMS_AT_ONCE = 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4, 6, 6, 8, 8  # Of the tables that compete.


class _Draws(NamedTuple):
    """Users who are drawn from the posterior, each with the mean and variance of its gain."""

    paths: ComplexArray
    direct: ComplexArray
    gain: FloatArray
    doubt: FloatArray


class Sighting:
    """The posterior over one user's direction and direct path."""

    def __init__(self, units: Units, frequency_hz: float, source: Place) -> None:
        plan, wavenumber = units.plan, 2 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S
        lit, most = responses(plan, frequency_hz, source), math.isqrt(_MOST_PATHS // units.size)
        grid = np.meshgrid(
            _cosines([one.x_m for one in plan.boards], wavenumber, most),
            _cosines([one.y_m for one in plan.boards], wavenumber, most),
        )
        across, up = (one[np.hypot(*grid) < 1] for one in grid)

        def paths(u: float, v: float) -> ComplexArray:
            turns = (
                np.exp(1j * wavenumber * (u * x.x_m + v * x.y_m[:, None])) for x in plan.boards
            )
            return pool(plan, list(map(np.multiply, lit, turns))).astype(np.complex64)

        self.units, self._rest = units, _ECHOES / units.size
        self._paths = np.array(list(map(paths, across, up))) / float(np.abs(flatten(lit)).sum())
        rings = [size * np.exp(2j * np.pi * np.arange(n) / n) for size, n in _DIRECT.items()]
        self._direct = np.concatenate(rings).astype(np.complex64)
        heights = _LEVEL_SHARE * _bell(up, _LEVEL) + (1 - _LEVEL_SHARE) * _bell(up, _UP)
        shares = np.concatenate([np.full(ring.size, 1 / ring.size) for ring in rings])
        self._log_prior = np.log(np.outer(heights * _bell(across, _ACROSS), shares))
        # Over the readings: 1 / v, e / v, e^2 / v and log v, for the error e and its variance v.
        self._sums = np.zeros((4, *self._log_prior.shape), np.float32)
        self.readings, self._first_dbm = 0, 0.0
        self._highest: tuple[float, Table] = -math.inf, np.zeros(units.size, np.uint8)

    def see(self, table: Table, level_dbm: float) -> None:
        self._first_dbm = self._first_dbm if self.readings else level_dbm
        mean, variance = self._levels((self._paths @ self._reflect(table))[:, None] + self._direct)
        level = float((level_dbm - self._first_dbm) * _NEPERS_PER_DB)
        self._highest, error = max(self._highest, (level, table), key=lambda x: x[0]), level - mean
        self._sums += np.array(
            [1 / variance, error / variance, error**2 / variance, np.log(variance)]
        )
        self.readings += 1

    def next_table(self, rng: np.random.Generator) -> Table:
        """Of some tables with one beam or several, the one whose reading would tell the most."""
        draws = self._draw(rng)

        def aimed(beams: int) -> Table:
            some = rng.integers(_SAMPLES, size=beams)
            direct = draws.direct[some[0]] * (beams == 1) * rng.integers(2)
            return self._aim(np.exp(2j * np.pi * rng.random(beams)) @ draws.paths[some], direct)

        def information(table: Table) -> float:
            mean, variance = self._levels(draws.paths @ self._reflect(table) + draws.direct)
            mean, variance = mean + draws.gain, variance + draws.doubt
            levels = mean + np.sqrt(variance) * rng.standard_normal(_SAMPLES)
            densities = np.exp(-((levels[:, None] - mean) ** 2) / (2 * variance)) / np.sqrt(
                variance
            )
            return float(-np.log(densities.mean(axis=1)).mean() - np.log(variance).mean() / 2)

        return max(list(map(aimed, _BEAMS_AT_ONCE)), key=information)

    def best_table(self, rng: np.random.Generator) -> Table:
        """The beam with the highest expected level; or the best table read, if none beats that."""
        paths, direct, gain, _ = self._draw(rng)
        tables = list(map(self._aim, paths[:_FINALISTS], direct))
        levels = [
            (self._levels(paths @ self._reflect(x) + direct)[0] + gain).mean() for x in tables
        ]
        level, table = self._highest
        return tables[int(np.argmax(levels))] if max(levels) > level - _NOISE else table

    def _draw(self, rng: np.random.Generator) -> _Draws:
        weight, mean, square, logs = self._sums.reshape(4, -1)
        weight = weight if self.readings else np.ones_like(weight)
        misfit = np.maximum(square - mean**2 / weight, 0)
        surprise = (self.readings + _DEGREES) * np.log1p(misfit / _DEGREES)
        log = self._log_prior.ravel() - (logs + np.log(weight) + surprise) / 2
        chances = np.exp(log - log.max())
        at = rng.choice(log.size, _SAMPLES, p=chances / chances.sum())
        direction, direct = np.divmod(at, self._direct.size)
        gain, doubt = mean[at] / weight[at], bool(self.readings) / weight[at]
        return _Draws(self._paths[direction], self._direct[direct], gain, doubt)

    def _levels(self, fields: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance of a Rician level, exact for a weak and for a strong path."""
        power, rest = np.abs(fields) ** 2, self._rest
        return np.log(power + 0.56 * rest) / 2, _NOISE**2 + 0.41 * rest / (rest + 0.82 * power)

    def _reflect(self, table: Table) -> ComplexArray:
        return self.units.reflections(table).astype(np.complex64)

    def _aim(self, paths: ComplexArray, direct: complex) -> Table:
        plan = self.units.plan
        return focus(plan, paths.astype(complex), [one.states for one in plan.boards], direct)


def _cosines(positions_m: list[FloatArray], wavenumber: float, most: int) -> FloatArray:
    wavelengths = np.ptp(np.concatenate(positions_m)) * wavenumber / (2 * np.pi)
    steps = min(round(wavelengths / _STEP), most // 2)
    return np.arange(-steps, steps + 1) / max(steps, 1)


def _bell(x: FloatArray, deviation: float) -> FloatArray:
    values = np.exp(-((x / deviation) ** 2) / 2)
    return np.asarray(values / values.sum())
