"""Beams for K users who share a band, and the SINR that they give.

Fields, (..., K, M), are the users' rows in units of the noise amplitude. A beam of norm 1 sends the
power per user, so the budget is K. Every precoder here has the form of Bjornson, Bengtsson and
Ottersten (2014): the directions of a regularized inverse, and a power for each user.
"""

from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray

_TINY = 1e-100  # Stands for 0 in a divisor. Its square still fits double precision.
_LEAST_LOADING = 1e-13  # Of a row's power: keeps the inverse finite for rows that are parallel.
_WMMSE_ROUNDS = 200
_WMMSE_SETTLED = 1e-5  # A round that adds less than this share to the rate is the last.


class Precoding(NamedTuple):
    """What sets the beams for any fields."""

    loading: FloatArray | None
    """What is added to the diagonal of the fields' Gram matrix, (..., K). None is MRT."""
    powers: FloatArray
    """(..., K)."""

    def inverse(self, fields: ComplexArray) -> ComplexArray:
        """That of the loaded Gram matrix. -> (..., K, K)."""
        identity = np.eye(fields.shape[-2], dtype=complex)
        if self.loading is None:
            return identity
        gram = fields @ adjoint(fields)
        return np.linalg.inv(gram + identity * (_LEAST_LOADING * gram + self.loading[..., None]))

    def beams(self, fields: ComplexArray) -> ComplexArray:
        """-> (..., K, M)."""
        directions = self.inverse(fields) @ fields
        return directions.conj() * (np.sqrt(self.powers) / norms(directions))[..., None]


def equal_powers(precoder: str, users: int) -> Precoding:
    """MRT, zero forcing, or else MMSE."""
    ones = np.ones(users)
    return Precoding({"mrt": None, "zf": _TINY * ones}.get(precoder, ones), ones)


def precode(fields: ComplexArray, precoder: str, weights: FloatArray) -> ComplexArray:
    """The beams of the precoder of that name. (..., K, M) -> (..., K, M)."""
    users = fields.shape[-2]
    if precoder != "wmmse":
        return equal_powers(precoder, users).beams(fields)
    # WMMSE finds a local optimum, so it starts from each of the others, and from the best one user.
    starts = [equal_powers(name, users).beams(fields) for name in ("mrt", "zf", "mmse")]
    # At a high SNR it hardly moves power between users, so zero forcing starts with the right ones.
    gains = np.abs((fields * starts[1]).sum(axis=-1)) ** 2
    starts[1] = starts[1] * np.sqrt(_water_filling(gains, weights))[..., None]
    alone = (weights * np.log1p(users * norms(fields) ** 2)).argmax(axis=-1)
    starts.append(starts[0] * np.sqrt(users) * np.eye(users)[alone][..., None])
    beams = np.array(starts)
    before: FloatArray = np.zeros(())
    for _ in range(_WMMSE_ROUNDS):
        rates = np.log1p(sinr(fields, beams)) @ weights
        if (rates - before <= _WMMSE_SETTLED * rates).all():
            break
        (_, beams), before = wmmse_step(fields, beams, weights), rates
    best = (np.log1p(sinr(fields, beams)) @ weights).argmax(axis=0)
    return np.take_along_axis(beams, best[None, ..., None, None], axis=0)[0]


def _water_filling(gains: FloatArray, weights: FloatArray) -> FloatArray:
    """The best powers for users who do not interfere. (..., K) -> (..., K)."""
    users, floors = len(weights), 1 / (gains + _TINY)
    order = np.argsort(-weights * gains)
    filled = users + np.take_along_axis(floors, order, axis=-1).cumsum(axis=-1)
    level = (filled / (weights[order].cumsum(axis=-1) + _TINY)).min(axis=-1, keepdims=True)
    powers = np.maximum(weights * level - floors, _TINY)
    return powers * users / powers.sum(axis=-1, keepdims=True)


def wmmse_step(
    fields: ComplexArray, beams: ComplexArray, weights: FloatArray
) -> tuple[Precoding, ComplexArray]:
    """A precoding with no lower weighted sum rate, and its beams (Christensen and others, 2008)."""
    users = fields.shape[-2]
    signal, disturbance = received(fields @ beams.swapaxes(-1, -2))
    uplink = weights * signal / (disturbance * (signal + disturbance)) + _TINY
    loading = uplink.sum(axis=-1, keepdims=True) / (users * uplink)
    directions = Precoding(loading, uplink).inverse(fields) @ fields
    lengths = norms(directions)
    amplitudes = lengths * loading * weights * np.sqrt(signal) / disturbance
    amplitudes *= np.sqrt(users) / norms(amplitudes)[..., None]
    return Precoding(loading, amplitudes**2), directions.conj() * (amplitudes / lengths)[..., None]


def sinr(fields: ComplexArray, beams: ComplexArray) -> FloatArray:
    """Each user's signal over its interference and noise. -> (..., K)."""
    signal, disturbance = received(fields @ beams.swapaxes(-1, -2))
    return signal / disturbance


def received(gains: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """From what user k gets of beam j, (..., K, K): its signal, and its interference plus noise."""
    powers = np.abs(gains) ** 2
    others = 1 - np.eye(gains.shape[-1])  # Subtracting the signal would lose a weak interference.
    return powers.diagonal(axis1=-2, axis2=-1), (powers * others).sum(axis=-1) + 1


def norms(rows: np.ndarray) -> FloatArray:
    """Never 0. (..., M) -> (...)."""
    return np.hypot.reduce(np.abs(rows), axis=-1) + _TINY**2


def adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)
