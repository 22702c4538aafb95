"""Many points of a band under one prior, by their few principal components.

An echo comes from the same place at every frequency, so one matrix regresses all F points. Each
delay turns its paths alike across the band, so few delays leave few components.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_measure.learning.model import ChannelFit, Design
from irs_measure.learning.wavefronts import BASIS_VARIANCES, Aperture

Matrix = NDArray[Any]
"""Real or complex, in single precision."""

_FIRST_RANK = 24  # Twice what 200 MHz and 60 ns can hold. It doubles while that is too few.
_LEAST_EVIDENCE = 3  # A component must be predicted so many standard deviations over chance.
_TINY = np.float32(1e-20)


class SharedRegression:
    """The posterior mean under one fit's prior, as a matrix, equation (15)."""

    def __init__(
        self, design: Design, power: float, apertures: Sequence[Aperture], prior: ChannelFit
    ) -> None:
        """`power` is the mean one of the readings that `prior` was fitted to."""
        dense: Matrix = design.dense().real if design.is_real else design.dense()
        self.mean_row = dense.mean(axis=0)
        self.centred = dense = dense - self.mean_row
        spread = np.float32(prior.scattered_power) * dense.conj().T  # V A^H
        ends = np.cumsum([0, *(one.size for one in apertures)])
        for one in prior.wavefronts:
            span, basis = slice(*ends[one.board :][:2]), apertures[one.board].basis(one.shape)
            basis = (basis * np.sqrt(one.power * BASIS_VARIANCES)).astype(np.complex64)
            own = basis @ (dense[:, span] @ basis).conj().T
            # Two states cannot tell a wavefront from its mirror image, so they get both.
            spread[span] += own.real if design.is_real else own
        noise = np.float32(2 * (prior.relative_noise * power + prior.noise_floor))
        ridge = noise * np.eye(min(dense.shape), dtype=np.float32)
        if design.units < len(design):
            self._solver = np.linalg.inv(spread @ dense + ridge) @ spread
        else:
            self._solver = spread @ np.linalg.inv(dense @ spread + ridge)
        self._leverages = np.einsum("tn,nt->t", dense, self._solver).real[:, None]

    def paths(self, fields: Matrix) -> Matrix:
        """(T, C) -> (N, C)."""
        return _product(self._solver, fields - fields.mean(axis=0))

    def left_out(self, fields: Matrix) -> Matrix:
        """Each field as all the others predict it. (T, C) -> (T, C)."""
        mean, fitted = fields.mean(axis=0), _product(self.centred, self.paths(fields))
        return mean + (fitted - self._leverages * (fields - mean)) / (1 - self._leverages)


class Components(NamedTuple):
    """R components of fields, (T, F), equation (16)."""

    basis: Matrix  # (F, R), orthonormal.
    paths: Matrix  # (N, R)
    left_out: Matrix  # (T, F): the fields, each as the other readings predict it.


def components_of(
    fields: Matrix, regression: SharedRegression, start: Matrix | None = None
) -> Components:
    """Those that the tables foretell. `start` is the `basis` of nearly the same fields."""
    mean, most = fields.mean(axis=0), min(fields.shape)
    varying = fields - mean
    rank = min(_FIRST_RANK if start is None else start.shape[1] + _FIRST_RANK // 4, most)
    while True:
        basis = _leading_basis(varying, rank, start)
        own = varying @ basis
        predicted = regression.left_out(own)
        agreement = np.sum(own.conj() * predicted, axis=0).real
        size, predicted_size = (np.linalg.norm(one, axis=0) + _TINY for one in (own, predicted))
        evidence = agreement / size / predicted_size * np.sqrt(2 * len(fields))
        chosen = evidence >= min(_LEAST_EVIDENCE, evidence.max())
        if rank == most or not chosen[0]:  # The weakest is noise, so no more are needed.
            break
        rank = min(2 * rank, most)
    gains = np.clip(agreement / predicted_size / predicted_size, 0, 1)[chosen]
    basis, paths = basis[:, chosen], regression.paths(own[:, chosen]) * gains
    return Components(basis, paths, mean + (predicted[:, chosen] * gains) @ basis.conj().T)


def _leading_basis(matrix: Matrix, rank: int, start: Matrix | None) -> Matrix:
    """Its leading right singular vectors, the weakest first, by a step of subspace iteration."""
    trial = np.random.default_rng(0).standard_normal((matrix.shape[1], rank), np.float32)
    if start is not None:
        trial = np.hstack([start, trial])[:, :rank]
    basis = np.linalg.qr(((matrix @ trial).conj().T @ matrix).conj().T)[0]
    images = matrix @ basis
    return np.asarray(basis @ np.linalg.eigh(images.conj().T @ images)[1])


def _product(matrix: Matrix, columns: Matrix) -> Matrix:
    """NumPy would copy a real matrix into a complex one, and take four times as long."""
    if np.iscomplexobj(matrix) or not np.iscomplexobj(columns):
        return matrix @ columns
    if columns.shape[1] == 1:  # Two products with a vector are quicker than one with a matrix.
        return matrix @ columns.real.copy() + 1j * (matrix @ columns.imag.copy())
    return (matrix @ np.ascontiguousarray(columns, np.complex64).view("f4")).view(np.complex64)
