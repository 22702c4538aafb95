"""Wavefronts: paths whose phase is a quadratic in the position on one board.

A wavefront's `shape` holds the phases in rad that its terms x, y, x^2 and y^2 reach at the
board's far edge. So neither the carrier nor the board's place has to be known.
"""

import math

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray

BASIS_VARIANCES = np.array([1, 0.1, 0.1, 0.1, 0.1])
"""The prior variance of each gain of `Aperture.basis`, as a share of the wavefront's power.

The four small ones let a true wavefront differ a little from its shape. That is worth 0.3 dB.
"""

# The search's grid has so many slopes for each one that a board resolves, and a step in curvature
# of one radian. With half of both, 48 readings lose 0.9 dB more.
_OVERSAMPLING = 4
_MAX_UNITS_FOR_FINE_GRID = 512  # A larger board takes that half, which is eight times quicker.
# For 16 x 16 cells, 6 rad is both antennas at about twice the board's width.
_CURVATURE_PER_CELL = 6 / 16


class Aperture:
    """A board's units, row by row: `rows` x `columns` of them, `aspect` times as high as wide."""

    def __init__(self, rows: int, columns: int, aspect: float = 1.0) -> None:
        self.rows, self.columns, self.size = rows, columns, rows * columns
        self.aspect = aspect
        half = max(rows * aspect, columns) / 2
        x, y = _centered(columns) / half, _centered(rows) * aspect / half
        across, down = np.tile(x, rows), np.repeat(y, columns)
        terms = np.column_stack([across, down, across**2, down**2])
        self.terms: FloatArray = terms - terms.mean(axis=0)  # (units, 4)

        # Both signs, since instruments and boards differ on which way a phase counts.
        step = 1 if self.size <= _MAX_UNITS_FOR_FINE_GRID else 2
        density = _OVERSAMPLING // step
        most = math.ceil(_CURVATURE_PER_CELL * max(rows, columns) / step)
        self._curvatures = step * np.arange(-most, most + 1)
        self._slopes = _slopes(columns, density) * half, _slopes(rows, density) * half / aspect
        curvatures = self._curvatures[:, None, None]
        self._across, self._down = (
            np.exp(-1j * (slopes[:, None] * at + curvatures * at**2)).astype(np.complex64)
            for slopes, at in zip(self._slopes, (x, y), strict=True)
        )

    def waves(self, shapes: FloatArray) -> ComplexArray:
        """The wavefronts' paths, each of magnitude 1. (..., 4) -> (..., units)."""
        return np.asarray(np.exp(1j * (shapes @ self.terms.T)), complex)

    def basis(self, shape: FloatArray) -> ComplexArray:
        """The wavefront, and its product with each term, equation (3). (4,) -> (units, 5)."""
        return self.waves(shape)[:, None] * np.insert(self.terms, 0, 1, axis=1)

    def strongest(self, paths: ComplexArray, count: int = 1) -> FloatArray:
        """The shapes that match `paths` best, the best first, each in a direction of its own.

        (units,) -> (at most `count`, 4). Of several columns, (units, C), the powers add up.
        """
        power = self._powers(paths)
        best = np.max(power, axis=0)
        around = best
        for axis in 0, 1:
            around = np.maximum.reduce([np.roll(around, step, axis) for step in (-1, 0, 1)])
        peaks = np.flatnonzero(best == around)
        down, across = np.divmod(peaks[np.argsort(-best.flat[peaks])[:count]], best.shape[1])
        curvatures = self._curvatures[power[:, down, across].argmax(axis=0)]
        slopes = self._slopes[0][across], self._slopes[1][down]
        return np.column_stack([*slopes, curvatures, curvatures])

    def peak_power(self, reflections: ComplexArray) -> float:
        """The most that these reflections make of any wavefront of magnitude 1. (units,)."""
        return float(self._powers(reflections).max())

    def _powers(self, paths: ComplexArray) -> FloatArray:
        """How well each shape of the grid matches. -> (curvatures, slopes down, slopes across)."""
        grids = np.asarray(paths, np.complex64).T.reshape(-1, self.rows, self.columns)
        across = self._across.swapaxes(1, 2)
        return np.asarray(sum(np.abs(self._down @ grid @ across) ** 2 for grid in grids))


def _centered(count: int) -> FloatArray:
    return np.arange(count, dtype=float) - (count - 1) / 2


def _slopes(count: int, density: int) -> FloatArray:
    """Every step in phase from one unit to the next that `count` of them can tell apart."""
    return np.asarray(2 * np.pi * np.fft.fftfreq(density * count if count > 1 else 1), float)
