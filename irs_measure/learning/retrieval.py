"""Phase retrieval: each unit's path, from the amplitudes that known tables gave.

A `field` is the complex value behind each reading. Many guesses run at once, a column each.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.learning.descent import descend, spectral_starts
from irs_measure.learning.model import Estimate, Reflections, miss

Matrix = NDArray[np.complex64]
Amplitudes = NDArray[np.float32]

# The right ridge grows with the meter's noise and the direct path, and neither is known.
_RIDGES = np.array([0.01, 0.04, 0.16, 0.64], np.float32)
# A column this much larger than the units' own escapes the ridge.
_DIRECT_SCALE = 20
_MOST_TO_FACTORIZE = 600


def retrieve(reflections: Reflections, amplitudes: FloatArray) -> Estimate:
    """Fit amplitudes = |direct + reflections @ paths|, up to a common phase. (T, N), (T,).

    Each column should have zero mean and unit variance, so that the constant part of the field is
    all in `direct`.
    """
    if is_large(reflections):
        return _by_descent(reflections, amplitudes)
    direct, paths = _by_projections(reflections.dense(), amplitudes)
    scale = np.sqrt(np.mean(amplitudes**2))
    return Estimate(direct=scale * direct, paths=scale * paths, rest=scale**2 / paths.size)


def is_large(reflections: Reflections) -> bool:
    """Whether factorizing them would take too much time and memory."""
    return reflections.units > _MOST_TO_FACTORIZE


def _by_descent(reflections: Reflections, amplitudes: FloatArray) -> Estimate:
    def best_of(starts: list[Estimate]) -> Estimate:
        tried = [descend(reflections, amplitudes, start, steps=15) for start in starts]
        return min(tried, key=lambda one: miss(reflections, amplitudes, one))

    best = descend(reflections, amplitudes, best_of(spectral_starts(reflections, amplitudes)))
    if reflections.is_real:
        return best
    return best_of([best, replace(best, direct=best.direct.conjugate(), paths=best.paths.conj())])


def _by_projections(reflections: Matrix, amplitudes: FloatArray) -> tuple[complex, ComplexArray]:
    """-> direct, (N,), for amplitudes of mean square 1."""
    design = np.column_stack([np.full(len(reflections), _DIRECT_SCALE, np.complex64), reflections])
    measured = (amplitudes / np.sqrt(np.mean(amplitudes**2))).astype(np.float32)[:, None]
    # A meter errs by decibels, so a weak reading is worth more than a strong one.
    weights = 1 / np.sqrt(measured**2 + 0.3)

    held = max(1, len(design) // 12)
    guesses, ridges = _search(design[held:], measured[held:])
    misses = weights[:held] * (np.abs(design[:held] @ guesses) - measured[:held])
    best = np.linalg.norm(misses, axis=0).argmin()

    # States that nearly lie on a line fit the conjugate paths nearly as well: try both.
    design *= weights
    fit = _Fit(design, measured * weights)
    fields = design @ np.column_stack([guesses[:, best], guesses[:, best].conj()])
    paths = fit.iterate(fields, ridges[[best]], rounds=40, relaxation=0)
    found = paths[:, np.linalg.norm(np.abs(design @ paths) - fit.measured, axis=0).argmin()]
    return _DIRECT_SCALE * complex(found[0]), found[1:].astype(complex)


def _search(design: Matrix, measured: Amplitudes) -> tuple[Matrix, Amplitudes]:
    """The paths that each start leads to under each ridge, and those ridges."""
    fit = _Fit(design, measured)
    starts = fit.starts()
    ridges = np.repeat(_RIDGES, starts.shape[1])
    paths = fit.iterate(np.tile(starts, _RIDGES.size), ridges, rounds=120, relaxation=0.85)
    return fit.iterate(design @ paths, ridges, rounds=20, relaxation=0), ridges


class _Fit:
    """Ridge regression on one design, in the basis where any ridge is a scaling."""

    def __init__(self, design: Matrix, measured: Amplitudes) -> None:
        from scipy.linalg import eigh

        gram = design.conj().T @ design
        self._unit = np.median(gram.diagonal().real)
        powers, directions = eigh(gram)
        known = powers > 1e-3 * self._unit  # Fewer readings than units leave some unknown.
        self._powers = powers[known, None]
        self._to_paths = directions[:, known] / np.sqrt(powers[known])
        self._basis = design @ self._to_paths
        self.measured = measured

    def starts(self) -> Matrix:
        from scipy.linalg import eigh

        # The paths lie in the directions that the weakest readings avoid.
        weak = self._coordinates(self._basis / (self.measured**2 + 0.2))
        _, directions = eigh(weak, subset_by_index=(0, min(2, len(weak) - 1)))
        fields = (self._basis @ directions).T * np.sqrt(len(self._basis))
        first, second, third = fields.take(range(3), axis=0, mode="wrap")
        # With two states the design is real, and a real start would stay real for ever.
        spectral = [first + 0.2j * second, first + 1j * second, first + 1j * third]
        strong_direct = self.measured[:, 0] + 0.2j * second
        return np.column_stack([*spectral, strong_direct]).astype(np.complex64)

    def iterate(self, fields: Matrix, ridges: Amplitudes, rounds: int, relaxation: float) -> Matrix:
        """Alternate between the measured amplitudes and the fields that paths can give. -> paths.

        `relaxation` keeps that share of what earlier rounds cut off, which carries the iteration
        out of shallow minima (relaxed averaged alternating reflections).
        """
        shrink = self._powers / (self._powers + ridges * self._unit)
        excess: Any = 0
        for _ in range(rounds):
            fields = fields + excess
            wanted = fields * (self.measured / np.maximum(np.abs(fields), 1e-12))
            excess = relaxation * (fields - wanted)
            coordinates = shrink * self._coordinates(wanted - excess)
            fields = self._basis @ coordinates
        return self._to_paths @ coordinates

    def _coordinates(self, fields: Matrix) -> Matrix:
        """basis^H @ fields, without a conjugated copy of the large matrix."""
        return (fields.conj().T @ self._basis).conj().T
