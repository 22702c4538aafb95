"""From the fit of a band's middle point to all of its F points, equations (15) and (16).

An echo comes from the same place at every frequency, so the middle point's prior holds for all, and
one matrix regresses them all. Each delay turns its paths alike across the band, so few delays
leave few principal components, and only those are fitted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray
from irs_measure.learning.model import ChannelFit, Design, Observed, mean_power, predict
from irs_measure.learning.outliers import Mask, trusted_by
from irs_measure.learning.retrieval import retrieve
from irs_measure.learning.selection import UserFits
from irs_measure.learning.wavefronts import BASIS_VARIANCES, Aperture

_Matrix = NDArray[np.complex64]

_ALIKE = 0.75  # Points whose amplitudes correlate so well can start each other's phases.
_MAX_STEPS = 40  # At one point.
_SETTLED = 0.02  # A step that takes a smaller share off the error is the last.
_LOST = 2  # A point with so many times the middle's error is in a local minimum.
_MAX_ROUNDS = 12  # Over the whole band.
_LEAST_EVIDENCE = 3  # A component must be predicted so many standard deviations over chance.


class BandFit(NamedTuple):
    """One user's channel at each point. Power readings leave each point's common phase open."""

    direct: ComplexArray  # (F,)
    paths: ComplexArray  # (F, N)
    kept: Mask  # (T, F): the values that are no outliers.


def fit_band(
    design: Design, observed: Observed, apertures: Sequence[Aperture], middle: UserFits
) -> BandFit:
    """`middle` is the fit of the column F // 2 of `observed`, (T, F)."""
    design, observed = design[middle.kept], observed[middle.kept]
    # The antennas' own response would otherwise set each point's weight.
    scales = np.median(np.abs(observed), axis=0)
    scales /= scales[scales.size // 2]
    observed = (observed / scales).astype(np.complex64 if np.iscomplexobj(observed) else "f4")
    sizes = np.abs(observed)
    regression = _Regression(design, sizes[:, scales.size // 2], apertures, middle.best)
    if middle.uses_phase:
        # A spike must not become a component before it can be told from one.
        fields = observed * np.minimum(1, 4 * np.median(sizes, axis=1)[:, None] / sizes)
    else:
        fields = _continue_phases(design, sizes, regression, middle.best)

    error, components = np.inf, None
    for _ in range(_MAX_ROUNDS):
        components, predicted = _predictable_components(fields, regression, components)
        kept = trusted_by(sizes, np.abs(predicted))
        read = observed if middle.uses_phase else sizes * _phasors(predicted)
        fields = np.where(kept, read, predicted)
        error, before = mean_power(fields - predicted), error
        if error > (1 - _SETTLED) * before:
            break
    assert components is not None
    paths = (
        regression.paths(fields @ components.basis) * components.gains
    ) @ components.basis.conj().T
    everywhere = np.zeros((len(middle.kept), scales.size), bool)
    everywhere[middle.kept] = kept
    direct = fields.mean(axis=0) - regression.mean_row @ paths
    return BandFit(scales * direct.astype(complex), (scales * paths.astype(complex)).T, everywhere)


class _Regression:
    """The posterior mean under one fit's prior, as a matrix, equation (15)."""

    def __init__(
        self, design: Design, sizes: FloatArray, apertures: Sequence[Aperture], prior: ChannelFit
    ) -> None:
        dense = design.dense()
        self.mean_row = dense.mean(axis=0)
        self._design = dense = dense - self.mean_row
        ends = np.cumsum([0, *(one.size for one in apertures)])
        spread = np.float32(prior.scattered_power) * dense.conj().T  # V A^H
        for one in prior.wavefronts:
            span, basis = slice(*ends[one.board :][:2]), apertures[one.board].basis(one.shape)
            basis = (basis * np.sqrt(one.power * BASIS_VARIANCES)).astype(np.complex64)
            spread[span] += basis @ (dense[:, span] @ basis).conj().T
        noise = np.float32(2 * (prior.relative_noise * mean_power(sizes) + prior.noise_floor))
        if design.units < len(design):
            normal = spread @ dense + noise * np.eye(design.units, dtype="f4")
            self._solver = np.linalg.inv(normal) @ spread
        else:
            kernel = dense @ spread + noise * np.eye(len(design), dtype="f4")
            self._solver = spread @ np.linalg.inv(kernel)
        self._leverages = np.einsum("tn,nt->t", dense, self._solver).real[:, None]

    def paths(self, fields: _Matrix) -> _Matrix:
        """(T, C) -> (N, C)."""
        return self._solver @ (fields - fields.mean(axis=0))

    def left_out(self, fields: _Matrix) -> _Matrix:
        """Each field as all the others predict it. (T, C) -> (T, C)."""
        mean = fields.mean(axis=0)
        own = self._leverages * (fields - mean)
        return mean + (self._design @ self.paths(fields) - own) / (1 - self._leverages)


class _Components(NamedTuple):
    basis: _Matrix  # (F, R), orthonormal.
    gains: NDArray[np.float32]  # (R,): the share of each that is no noise.


def _predictable_components(
    fields: _Matrix, regression: _Regression, before: _Components | None
) -> tuple[_Components, _Matrix]:
    """Those that the tables foretell, and the fields that they give, equation (16)."""
    mean = fields.mean(axis=0)
    varying = fields - mean
    if before is None:
        basis = np.linalg.eigh(varying.conj().T @ varying)[1][:, -len(fields) :]
    else:  # One step of subspace iteration, since the fields have changed little.
        basis = np.linalg.qr(varying.conj().T @ (varying @ before.basis))[0]
    own = varying @ basis
    predicted = regression.left_out(own)
    agreement = np.sum(own.conj() * predicted, axis=0).real
    energies = [np.sum(np.abs(one) ** 2, axis=0) + np.float32(1e-20) for one in (own, predicted)]
    evidence = agreement / np.sqrt(energies[0]) / np.sqrt(energies[1]) * np.sqrt(2 * len(fields))
    chosen = np.argsort(-energies[0] * (evidence > _LEAST_EVIDENCE))[
        : max(1, (evidence > _LEAST_EVIDENCE).sum())
    ]
    found = _Components(basis[:, chosen], np.clip(agreement / energies[1], 0, 1)[chosen])
    return found, mean + (predicted[:, chosen] * found.gains) @ found.basis.conj().T


def _continue_phases(
    design: Design, sizes: FloatArray, regression: _Regression, middle: ChannelFit
) -> _Matrix:
    """Fields with these magnitudes, from the middle outwards. (T, F) -> (T, F)."""
    points = sizes.shape[1]
    centred = (sizes - sizes.mean(axis=0)).T
    centred /= np.linalg.norm(centred, axis=1)[:, None] + 1e-20
    fields = np.empty(sizes.shape, np.complex64)
    first, usual_error = _settle(regression, sizes[:, points // 2], predict(design, middle))
    for outwards in range(points // 2, points), range(points // 2, -1, -1):
        predicted, last = first, points // 2
        for point in outwards:
            if centred[point] @ centred[last] < _ALIKE:
                predicted, error = _settle(regression, sizes[:, point], predicted)
                if error > _LOST * usual_error and len(design) > 2 * design.units:
                    anew = predict(design, retrieve(design, sizes[:, point].astype(float)))
                    again = _settle(regression, sizes[:, point], anew)
                    predicted = again[0] if again[1] < error else predicted
                last = point
            fields[:, point] = predicted
    return np.where(trusted_by(sizes, np.abs(fields)), sizes * _phasors(fields), fields)


def _settle(
    regression: _Regression, sizes: FloatArray, start: ComplexArray
) -> tuple[ComplexArray, float]:
    """Give each reading the phase that the others predict, until the error settles. (T,), (T,)."""
    predicted, error = start.astype(np.complex64), np.inf
    for _ in range(_MAX_STEPS):
        kept = trusted_by(sizes, np.abs(predicted))
        fields = np.where(kept, sizes * _phasors(predicted), predicted)
        predicted = regression.left_out(fields[:, None])[:, 0]
        error, before = mean_power(np.abs(fields) - np.abs(predicted)), error
        if error > (1 - _SETTLED) * before:
            break
    return predicted, error


def _phasors(fields: _Matrix) -> _Matrix:
    return fields / (np.abs(fields) + np.float32(1e-20))
