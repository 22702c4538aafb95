"""A user's paths as a few wavefronts and random scattering, from fewer readings than units.

Given a reading's phase, its amplitude is linear in the paths, so a Gaussian prior makes the fit one
Bayesian regression. Each round regresses, drops and adds wavefronts by their evidence (sparse
Bayesian learning), and gives each reading the phase that all the others predict for it
(expectation propagation). Complex readings bring their own phase.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.learning.model import USUAL_NOISE, ChannelFit, Observed, Wavefront, drift_basis
from irs_measure.learning.wavefronts import BASIS_VARIANCES, Aperture

_Matrix = NDArray[np.complex64]

_TERMS = len(BASIS_VARIANCES)
_CANDIDATES = 24  # For a new wavefront. With only one, 32 readings lose 0.4 dB more.
_LEAST_EVIDENCE = 4.5  # In nats: odds of 90 to 1. From 4 to 5.5 does alike.
# The best of many candidates is partly luck, so a new gain is shrunk. With four boards, that is
# worth 0.7 dB.
_NEW_GAIN_RIDGE = 0.1
_NOISE_FLOOR = 0.01  # Of the power that random tables give: readings are noisy 20 dB under it.
# The usual noise weighs as much as so many readings. Learning the noise is worth 0.4 dB where it is
# 1.5 dB.
_PRIOR_READINGS = 4


class _PseudoReadings(NamedTuple):
    """Readings as values = phasors * fields + error; for amplitudes, the real part of that."""

    values: Observed
    phasors: ComplexArray
    variances: FloatArray  # What an uncertain phase adds to the error's.


def regress(
    design: _Matrix,
    observed: Observed,
    apertures: Sequence[Aperture],
    start: ChannelFit | None,
    rounds: int,
) -> ChannelFit:
    """The mean of the posterior, going on from `start`. (T, N), (T,); N is over all `apertures`.

    Without a start, amplitudes need fields that are nearly in phase: from tables that are alike,
    or from a strong direct path.
    """
    problem = _Problem(design, observed, apertures)
    fit = start or _first_guess(observed, design.shape[1])
    predicted = fit.direct + design @ fit.paths.astype(np.complex64)
    variances = np.full(len(observed), fit.prediction_variance)
    for left in reversed(range(rounds)):
        posterior = _Posterior(problem, _pseudo_readings(observed, predicted, variances), fit)
        predicted, variances = posterior.leave_one_out()
        fit = replace(posterior.mean(), prediction_variance=float(np.median(variances)))
        if left:
            fit = posterior.with_new_prior(fit)
    return replace(fit, left_out=predicted)


def _first_guess(observed: Observed, units: int) -> ChannelFit:
    """Half of the power is common to all tables, and the other half is scattered."""
    power = _energy(observed) / len(observed)
    return ChannelFit(
        direct=complex(observed.mean()),
        paths=np.zeros(units, complex),
        scattered_power=power / 2 / units,
        noise_floor=_NOISE_FLOOR * power / 2,
        prediction_variance=power / 8,
    )


def _pseudo_readings(
    observed: Observed, predicted: ComplexArray, variances: FloatArray
) -> _PseudoReadings:
    """Gaussian readings that move the `predicted` fields as the true ones do, equation (6)."""
    if np.iscomplexobj(observed):
        return _PseudoReadings(observed, np.ones(len(observed), complex), np.zeros(len(observed)))
    # On the circle of its amplitude, a field's phase has a von Mises distribution. Its mean cosine
    # is a ratio of Bessel functions, which this fraction follows closely. Its slope gives
    # the variance.
    size = np.abs(predicted)
    concentration = observed * size / variances
    root = np.hypot(concentration, 1.5)
    mean = observed * concentration / (0.5 + root)
    variance = observed**2 * (0.5 + 2.25 / root) / (0.5 + root) ** 2
    variance = np.minimum(variance, 0.8 * variances)  # A Gaussian reading can only narrow a prior.
    weight = variances / (variances - variance)
    phasors = np.exp(-1j * np.angle(predicted))
    return _PseudoReadings(size + weight * (mean - size), phasors, weight * variance)


class _Problem:
    """What stays the same from round to round."""

    def __init__(self, design: _Matrix, observed: Observed, apertures: Sequence[Aperture]) -> None:
        self.design, self.apertures = design, apertures
        ends = np.cumsum([one.size for one in apertures])
        self.spans = [slice(end - one.size, end) for end, one in zip(ends, apertures, strict=True)]
        self.powers = np.abs(observed) ** 2
        plain = design if design.imag.any() else design.real.copy()
        self.gram = plain @ plain.conj().T
        drift = drift_basis(observed)
        self.drift_covariance = np.pad(drift @ drift.conj().T, (0, 1))
        self.parts = 2 if np.iscomplexobj(observed) else 1  # The real numbers in a reading.

    def as_observed(self, fields: ComplexArray) -> Observed:
        return fields if self.parts == 2 else fields.real

    def fields(self, board: int, paths: ComplexArray) -> _Matrix:
        """Of paths on one board. (its units, C) -> (T, C)."""
        return self.design[:, self.spans[board]] @ paths.astype(np.complex64)


class _Posterior:
    """One regression in its dual, T x T form, equations (4) and (5).

    Variances are those of a real or an imaginary part. Amplitudes leave the common phase open, and
    a fit would misuse that freedom to grow. So they get one more row, which holds the fields' mean
    phase where it was assumed. That is worth 0.1 to 0.4 dB.
    """

    def __init__(self, problem: _Problem, readings: _PseudoReadings, prior: ChannelFit) -> None:
        self._problem, self._readings, self._prior = problem, readings, prior
        self._phase_row = (problem.parts == 1) * 1j * problem.powers / problem.powers.sum()
        self._bases = [problem.apertures[one.board].basis(one.shape) for one in prior.wavefronts]
        fields = map(problem.fields, [one.board for one in prior.wavefronts], self._bases)
        direct = np.ones((len(problem.powers), 1), np.complex64)
        self._columns = self._as_rows(np.hstack([direct, *fields]))
        of_wavefronts = np.outer([one.power for one in prior.wavefronts], BASIS_VARIANCES)
        of_direct = 4 * problem.powers.mean()  # Wide enough for any direct path.
        variances = np.append(of_direct, of_wavefronts) / 2

        scattered = prior.scattered_power / 2 * problem.gram
        self._scattered = self._as_rows(self._as_rows(scattered).conj().T)
        self._kernel = self._scattered + (self._columns * variances) @ self._columns.conj().T
        self._noise = prior.relative_noise * problem.powers + prior.noise_floor
        covariance = problem.as_observed(self._kernel) + problem.drift_covariance
        covariance[np.diag_indices_from(covariance)] += np.append(
            self._noise + readings.variances, self._noise.mean()
        )
        self._inverse = np.linalg.inv(covariance)
        self._precisions = self._inverse.diagonal().real[:-1]
        self._dual = self._inverse[:, :-1] @ readings.values

        self._misfit = np.vdot(self._dual[:-1], readings.values).real
        self._gains = variances * (self._dual @ self._columns.conj())
        weights = (self._dual[:-1].conj() + self._dual[-1] * self._phase_row) * readings.phasors
        projected = (weights.astype(np.complex64) @ problem.design).conj()
        self._scattered_paths = prior.scattered_power / 2 * projected

    def mean(self) -> ChannelFit:
        paths = np.zeros(self._scattered_paths.size, complex)
        for number, one in enumerate(self._prior.wavefronts):
            paths[self._problem.spans[one.board]] += self._bases[number] @ self._gains_of(number)
        return replace(
            self._prior,
            direct=complex(self._gains[0]),
            paths=paths + self._scattered_paths,
            wavefront_paths=paths,
        )

    def leave_one_out(self) -> tuple[ComplexArray, FloatArray]:
        """Each reading's field and its variance, as all the others predict them, equation (5)."""
        kernel = self._kernel[:-1]
        own = np.einsum("ij,ij->i", kernel, self._inverse[:-1].conj()) / self._precisions
        predicted = (kernel @ self._dual - own * self._dual[:-1]) * self._readings.phasors.conj()
        variances = 1 / self._precisions - self._noise - self._readings.variances
        # That difference can round to nothing.
        return predicted, np.maximum(variances, 0.1 * self._noise)

    def with_new_prior(self, mean: ChannelFit) -> ChannelFit:
        """Each variance becomes the energy explained per degree of freedom, equation (7)."""
        prior, problem = self._prior, self._problem
        degrees = problem.parts * np.vdot(problem.as_observed(self._scattered), self._inverse).real
        # Half a degree of freedom for the old value keeps a fit of nothing from collapsing.
        scattered = (4 * _energy(self._scattered_paths) + prior.scattered_power) / (2 * degrees + 1)
        noise = prior.relative_noise
        energy = noise**2 * np.abs(self._dual[:-1]) ** 2 @ problem.powers
        degrees = noise * problem.parts * self._precisions @ problem.powers
        noise = (energy + _PRIOR_READINGS * USUAL_NOISE) / (degrees + _PRIOR_READINGS)
        new = map(self._best_new_wavefront, range(len(problem.apertures)))
        return replace(
            mean,
            wavefronts=[*self._surviving_wavefronts(), *filter(None, new)],
            scattered_power=scattered,
            relative_noise=float(noise),
            noise_floor=_NOISE_FLOOR * (_energy(mean.paths) + scattered),
        )

    def _surviving_wavefronts(self) -> list[Wavefront]:
        """Those that the readings still call for, each moved to where it fits best."""
        kept = []
        slopes, curvatures = self._likelihoods(self._columns[:, 1::_TERMS])
        for number, one in enumerate(self._prior.wavefronts):
            variance = one.power / 2
            mean = variance * slopes[number]
            covariance = variance * np.eye(2) - variance**2 * curvatures[number]
            explained = mean @ np.linalg.solve(covariance, mean)
            if self._is_evident(one.board, explained / (explained + self._misfit)):
                gain, *changes = self._gains_of(number)
                shape = one.shape + np.imag(changes / gain)  # A Gauss-Newton step.
                kept.append(Wavefront(one.board, shape, abs(gain) ** 2 + np.trace(covariance)))
        return kept

    def _best_new_wavefront(self, board: int) -> Wavefront | None:
        """The one that explains the most of the scattered paths on one board, if it is evident."""
        aperture = self._problem.apertures[board]
        shapes = aperture.strongest(self._scattered_paths[self._problem.spans[board]], _CANDIDATES)
        fields = self._problem.fields(board, aperture.waves(shapes).T)
        slopes, curvatures = self._likelihoods(self._as_rows(fields))
        ridges = _NEW_GAIN_RIDGE * np.trace(curvatures, axis1=1, axis2=2) + np.finfo("f4").tiny
        gains = np.linalg.solve(curvatures + ridges[:, None, None] * np.eye(2), slopes[..., None])
        shares = (gains[..., 0] * slopes).sum(axis=1) / self._misfit
        best = shares.argmax()
        is_evident = self._is_evident(board, shares[best])
        return Wavefront(board, shapes[best], _energy(gains[best])) if is_evident else None

    def _likelihoods(self, columns: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """The slope and curvature of the log-likelihood in the two parts of each column's gain.

        (T + 1, C) -> (C, 2), (C, 2, 2).
        """
        pairs = self._problem.as_observed(columns[..., None] * [1, 1j])
        weighted = (self._inverse @ pairs.reshape(len(pairs), -1)).reshape(pairs.shape)
        curvatures = pairs.conj().transpose(1, 2, 0) @ weighted.swapaxes(0, 1)
        return np.tensordot(self._dual.conj(), pairs, 1).real, curvatures.real

    def _is_evident(self, board: int, share: float) -> bool:
        """For a wavefront that takes this share off the misfit, equation (8)."""
        numbers = self._problem.parts * len(self._problem.powers)
        directions = self._problem.apertures[board].size
        evidence = -numbers / 2 * np.log1p(-min(share, 0.999)) - np.log(directions)
        return bool(evidence > _LEAST_EVIDENCE)

    def _as_rows(self, fields: ComplexArray) -> ComplexArray:
        """Fields as the regression sees them. (T, C) -> (T + 1, C)."""
        rows = np.empty((len(fields) + 1, fields.shape[1]), complex)
        np.multiply(self._readings.phasors[:, None], fields, out=rows[:-1])
        rows[-1] = self._phase_row @ rows[:-1]
        return rows

    def _gains_of(self, wavefront: int) -> ComplexArray:
        return self._gains[1 + _TERMS * wavefront :][:_TERMS]


def _energy(values: Observed) -> float:
    return float(np.vdot(values, values).real)
