"""Predicting each path on a board from all the others.

Waves from a few directions light a board, so its paths are a Gaussian process with a sparse spatial
spectrum, once the curvature of the strongest wave is taken out. The spectrum is learnt by MacKay's
rule. What no direction explains, such as scattering and the cells' tolerances, is the nugget.

Real and imaginary parts are kept apart, since they may be known unequally well.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.diagnosis.response import MeasuredPaths
from irs_measure.learning.wavefronts import Aperture

ROUNDS = 8
"""Of learning a spectrum. Each inverts a matrix of twice the units a side."""

_FOLDS = 5
_OVERSAMPLING = 2  # Directions for each one that the board resolves, along each side.
# A direction stays only if it explains so many times what chance would. With 1, noise is fitted.
_SPARSITY = 2.0
_LEAST_NUGGET = 0.003  # Of the paths' power. No two cells are more alike than 0.3 dB and 2 degrees.


class Prediction(NamedTuple):
    """Each unit's path as the others predict it: real and imaginary parts, (N, 2) each."""

    means: FloatArray
    variances: FloatArray  # Without the noise of the unit's own measurement.


class Kriging:
    """Each call of `predict` also improves the spectrum for the next."""

    def __init__(
        self, aperture: Aperture, paths: MeasuredPaths, trusted: NDArray[np.bool_]
    ) -> None:
        self._paths, shape = paths, (aperture.rows, aperture.columns)
        seen = weighted(paths) * trusted
        self._grid = [_OVERSAMPLING * side if side > 1 else 1 for side in shape]
        self._wave = strongest_wave(aperture, seen)
        self._places = np.indices(shape).reshape(2, -1)
        lags = self._places[:, :, None] - self._places[:, None, :]
        self._lags = np.ravel_multi_index(tuple(lags), self._grid, mode="wrap")

        # At first only the strongest directions count, so that none is bent to fit a fault.
        self._power = float(np.mean(np.abs(seen) ** 2) + paths.variances[0])
        spectrum = np.abs(self._transform(seen)) ** 4
        self._spectrum = self._power * spectrum / (spectrum.sum() or 1)
        self._nugget = np.full(2, self._power / 4)
        self.likelihood = -np.inf  # Its logarithm, for all the paths of the last `predict` at once.

    def predict(self, trusted: NDArray[np.bool_]) -> Prediction:
        """From the `trusted` paths alone."""
        size, values = trusted.size, self._paths.values
        kernel = (np.fft.ifft2(self._spectrum) * self._spectrum.size).ravel()[self._lags] / 2
        kernel *= np.outer(self._wave, self._wave.conj())
        covariance = np.block([[kernel.real, -kernel.imag], [kernel.imag, kernel.real]])
        # A path that is not trusted counts as measured with a vast noise.
        noise = (self._paths.variances[:, None] + 1e4 * self._power * ~trusted).ravel()
        covariance[np.diag_indices(2 * size)] += noise + self._nugget.repeat(size)
        inverse, log_determinant = _inverse(covariance)
        parts = np.concatenate([values.real, values.imag])
        dual, precisions = inverse @ parts, inverse.diagonal()
        self.likelihood = -float(parts @ dual + log_determinant) / 2
        self._learn(inverse, dual)
        return Prediction(
            (parts - dual / precisions).reshape(2, size).T,
            np.maximum(1 / precisions - noise, 0).reshape(2, size).T,
        )

    def _learn(self, inverse: FloatArray, dual: FloatArray) -> None:
        """Scale each variance by what it explains, over what it would by chance."""
        size = self._wave.size
        (rr, ri), (ir, ii) = inverse.reshape(2, size, 2, size).swapaxes(1, 2)
        folded = (rr + ii + 1j * (ir - ri)) * np.outer(self._wave.conj(), self._wave)
        real, imaginary = (
            np.bincount(self._lags.ravel(), part.ravel(), self._spectrum.size)
            for part in (folded.real, folded.imag)
        )
        by_chance = np.fft.fft2((real + 1j * imaginary).reshape(self._grid)).real
        explained = np.abs(self._transform(dual[:size] + 1j * dual[size:])) ** 2
        self._spectrum *= explained / by_chance / _SPARSITY
        self._spectrum += 1e-6 * self._power / self._spectrum.size  # So that one can come back.
        squares, precisions = (
            x.reshape(2, size).sum(axis=1) for x in (dual**2, inverse.diagonal())
        )
        self._nugget = np.maximum(
            self._nugget * squares / precisions, _LEAST_NUGGET * self._power / 2
        )

    def _transform(self, values: ComplexArray) -> ComplexArray:
        grid = np.zeros(self._grid, complex)
        grid[tuple(self._places)] = values * self._wave.conj()
        return np.fft.fft2(grid)


def cross_predict(
    aperture: Aperture, paths: MeasuredPaths, trusted: NDArray[np.bool_]
) -> Prediction:
    """Predict each path by a spectrum that has not seen it.

    Some spectrum fits even paths that are purely random, and would seem to predict them.
    """
    folds = np.random.default_rng(0).permutation(trusted.size) % _FOLDS
    means, variances = np.empty((2, trusted.size, 2))
    for fold in range(_FOLDS):
        held_out = folds == fold
        model = Kriging(aperture, paths, trusted & ~held_out)
        for _ in range(ROUNDS):
            model.predict(trusted & ~held_out)
        found = model.predict(trusted)
        means[held_out], variances[held_out] = found.means[held_out], found.variances[held_out]
    return Prediction(means, variances)


def simplicity(
    aperture: Aperture, views: Sequence[MeasuredPaths], trusted: NDArray[np.bool_]
) -> float:
    """The marginal log-likelihood of the `trusted` paths, to which each direction costs some nats.

    So it sees a regular fault, whose paths predict each other well by directions of their own.
    """
    models = [Kriging(aperture, one, trusted) for one in views]
    for model in models * ROUNDS:
        model.predict(trusted)
    return sum(model.likelihood for model in models)


def sharpness(grid: ComplexArray) -> float:
    """Large where few directions hold the power of these paths, which have no curvature."""
    padded = [_OVERSAMPLING * side for side in grid.shape]
    return float(np.sum(np.abs(np.fft.fft2(grid, padded)) ** 4))


def weighted(paths: MeasuredPaths) -> ComplexArray:
    """The paths, with their imaginary parts shrunk as far as those are noise."""
    power = np.mean(paths.values.real**2)
    share = (power + paths.variances[0]) / (power + paths.variances[1])
    return paths.values.real + 1j * share * paths.values.imag


def strongest_wave(aperture: Aperture, values: ComplexArray) -> ComplexArray:
    return aperture.waves(aperture.strongest(values)[0])


def _inverse(covariance: FloatArray) -> tuple[FloatArray, float]:
    """With the determinant's logarithm. Cholesky's way takes a third of the steps of `inv`."""
    from scipy.linalg import cholesky, lapack

    root = cholesky(covariance, lower=True, check_finite=False)
    lower = lapack.dpotri(root, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(root.diagonal()).sum())
