"""Fits with no wavefronts, for random tables that outnumber the units several times.

Complex readings make that a linear regression. Amplitudes make it phase retrieval, which has local
minima, and so needs good starts.
"""

from dataclasses import replace

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.learning.descent import descend
from irs_measure.learning.model import ChannelFit, Design, Observed, mean_power, prediction_error

# Of the mean power: a weaker reading counts as no more precise. From 0.001 to 0.004 does alike.
_NOISE_FLOOR = 0.002
_SPECTRAL_OFFSET = 0.2  # Of the mean power. It bounds the weight of the weakest readings.
_KRYLOV_STEPS = 30  # A start needs only rough eigenvectors.
_RAAR_STEPS = 120  # Enough to leave local minima at 3 readings for each unit.
_RAAR_RELAXATION = 0.85  # Within the usual range of 0.75 to 0.95.
_RAAR_RIDGE = 0.04  # Of the diagonal of the normal equations.
_MAX_RAAR_UNITS = 600  # It solves those equations, which takes too long for more.
# A search among local minima fits noise better than its unknowns suggest. Without this factor, one
# room in ten with 1.5 dB of noise and a strong direct path loses 6 dB.
_OVERFITTING = 1.2


def fit_linear(design: Design, observed: Observed) -> ChannelFit:
    """From complex readings. From amplitudes, as if the direct path set the phase of all."""
    return descend(design, observed, _direct_only(observed, design.units))


def retrieve(design: Design, amplitudes: FloatArray) -> ChannelFit:
    """Fit amplitudes = |direct + design @ paths|, up to a common phase. (T, N), (T,)."""
    starts = _spectral_starts(design, amplitudes)
    if design.units <= _MAX_RAAR_UNITS:
        starts = _raar(design, amplitudes, starts)
    fits = [fit_linear(design, amplitudes), *(descend(design, amplitudes, x) for x in starts)]
    # With two states, the linear fit finds only the paths' parts in phase with the direct path.
    unknowns = [design.units if design.is_real else 2 * design.units] + [2 * design.units] * 2

    def cross_validation_error(fit: ChannelFit, count: int) -> float:
        """Generalized cross-validation, equation (11)."""
        spare = 1 - _OVERFITTING * count / len(design)
        return prediction_error(design, amplitudes, fit) / spare**2

    return fits[np.argmin(list(map(cross_validation_error, fits, unknowns)))]


def _direct_only(observed: Observed, units: int) -> ChannelFit:
    """No paths yet, but a prior for them. An amplitude shows half of their power."""
    variance = float(np.var(observed)) * (1 if np.iscomplexobj(observed) else 2)
    floor = _NOISE_FLOOR * mean_power(observed)
    return ChannelFit(
        direct=complex(observed.mean()),
        paths=np.zeros(units, complex),
        scattered_power=(variance + floor) / units,
        noise_floor=floor,
    )


def _spectral_starts(design: Design, amplitudes: FloatArray) -> list[ChannelFit]:
    """One for a weak direct path and one for a strong one, from equation (10)."""
    prior, size = _direct_only(amplitudes, design.units), np.sqrt(mean_power(amplitudes))
    # The paths lie in the directions that the weakest readings avoid.
    weights = -1 / ((amplitudes / size) ** 2 + _SPECTRAL_OFFSET)
    second, first = leading_eigenvectors(design, weights - weights.mean())
    # A real design has real eigenvectors, and a real start would stay real for ever.
    weak = (first + 1j * second) / np.sqrt(2) if design.is_real else first
    strong = np.append(1, 0.1j * second[1:])
    return [replace(prior, direct=size * x[0], paths=size * x[1:]) for x in (weak, strong)]


def leading_eigenvectors(design: Design, weights: FloatArray) -> ComplexArray:
    """Two of A^H diag(weights) A, for A = [1, design], by a Krylov method. -> (2, N + 1)."""

    def times(vector: ComplexArray) -> ComplexArray:
        weighted = weights * (vector[0] + design.apply(vector[1:]))
        return np.append(weighted.sum(), design.adjoint(weighted))

    def parts(vector: ComplexArray) -> ComplexArray:
        """A real matrix acts on both parts alike, so one complex product serves two vectors."""
        return np.array([vector.real, vector.imag] if design.is_real else [vector])

    vector = np.random.default_rng(0).normal(size=2 * design.units + 2).view(complex)
    basis, images = np.empty((0, vector.size)), np.empty((0, vector.size))
    for _ in range(min(_KRYLOV_STEPS, vector.size // len(parts(vector)))):
        new = parts(vector)
        new = np.linalg.qr((new - (new @ basis.conj().T) @ basis).T)[0].T
        vector = times(new[0] + 1j * new[1] if design.is_real else new[0])
        basis, images = np.vstack([basis, new]), np.vstack([images, parts(vector)])
    return np.asarray(np.linalg.eigh(basis.conj() @ images.T)[1].T[-2:] @ basis, complex)


def _raar(design: Design, amplitudes: FloatArray, starts: list[ChannelFit]) -> list[ChannelFit]:
    """Relaxed averaged alternating reflections, which leave the shallow minima that trap `descend`.

    They alternate between the fields that have the measured amplitudes, and those that some paths
    give. With 3 readings for each unit and a weak direct path, that is worth over 1 dB.
    """
    matrix = np.column_stack([np.ones(len(design), np.complex64), design.dense()])
    ridge = np.diag(np.append(0, np.full(design.units, _RAAR_RIDGE * len(design))))
    normal = matrix.conj().T @ matrix + ridge.astype(np.float32)
    least_squares = np.linalg.solve(normal, matrix.conj().T)
    points = np.array([np.append(one.direct, one.paths) for one in starts], np.complex64).T
    measured = amplitudes[:, None].astype(np.float32)
    excess = np.zeros((len(design), len(starts)), np.complex64)
    for _ in range(_RAAR_STEPS):
        fields = matrix @ points + excess
        projected = measured * np.exp(1j * np.angle(fields))
        excess = _RAAR_RELAXATION * (fields - projected)
        points = least_squares @ (projected - excess)
    pairs = zip(starts, points.T.astype(complex), strict=True)
    return [replace(start, direct=point[0], paths=point[1:]) for start, point in pairs]
