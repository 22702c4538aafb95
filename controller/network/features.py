"""From gains to a network's input, and from its output to an association.

Training and the controller both come through here, so they cannot drift apart.
"""

from functools import cache
from typing import Literal

import numpy as np

from controller.network.runtime import Tensor
from controller.solver.gains import Gains
from irs_core.array_types import FloatArray, IntArray

Preprocessing = Literal["assignment", "shares", "log-gains"]
Shape = tuple[int, int]

NOBODY = -1
"""Stands in an association for a tile that a network gave to no user, or to several."""

SHARES_FEATURES = ("regret", "worth", "quota", "reflected", "direct", "per_nat")

_TINY = 1e-30
_FORBIDDEN = -4.0  # In units of the usual spread: no best answer takes such a pair.
_LEAST_AMPLITUDE = 1e-6
_FAINT_AMPLITUDE = 0.1


def preprocess(kind: Preprocessing, gains: Gains, quotas: IntArray, shape: Shape) -> Tensor:
    """A network's input, for I tiles and K users. Leading axes are kept.

    Args:
        kind: The `preprocessing` on the model's card: assignment, shares or log-gains.
        gains: In units of the noise amplitude: `reflected`, (..., I, K), and `direct`, (..., K).
        quotas: The least number of tiles for each user, (..., K).
        shape: The tiles and users that the network is padded to, also on its card.

    Returns:
        Single-precision features: (..., tiles, users, 1) for assignment, (..., tiles, users, 6)
        for shares, and (..., K + I K) for log-gains.
    """
    match kind:
        case "assignment":
            return _assignment(gains, shape)
        case "shares":
            return _shares(gains, quotas, shape)
        case "log-gains":
            return _log_gains(gains)


def read_answer(
    kind: Preprocessing, output: Tensor, tiles: int, users: int
) -> tuple[IntArray, float]:
    """The association that one finite output stands for, and a confidence from 0 to 1."""
    if kind == "log-gains":
        codes = np.rint(output).clip(0, 2**tiles - 1)
        claims = codes.astype(int) >> np.arange(tiles)[:, None] & 1
        association = np.where(claims.sum(axis=1) == 1, claims.argmax(axis=1), NOBODY)
        return association, max(0.0, 1 - 2 * float(np.abs(output - codes).max()))
    chances = output[:tiles, :users]
    return chances.argmax(axis=1), min(map(max, chances.tolist()))


def tile_codes(association: IntArray, users: int) -> IntArray:
    """The paper's targets: bit i of a user's code says that it has tile i. (..., I) -> (..., K)."""
    return (1 << np.arange(association.shape[-1])) @ (association[..., None] == np.arange(users))


def _assignment(gains: Gains, shape: Shape) -> Tensor:
    """Each pair's rate, less what cannot change a square assignment: offsets and scale."""
    size = gains.direct.shape[-1]
    rate = np.log1p(np.square(gains.reflected + gains.direct[..., None, :]))
    rate = _centering(size) @ rate @ _centering(size)
    rate *= size / np.sqrt(np.square(rate).sum(axis=(-2, -1), keepdims=True) + _TINY)
    if size == shape[0]:
        return rate.astype(np.float32)[..., None]
    padded = np.full((*rate.shape[:-2], *shape, 1), _FORBIDDEN, np.float32)
    padded[..., :size, :size, 0] = rate
    padded[..., size:, size:, 0] = 0
    return padded


def _shares(gains: Gains, quotas: IntArray, shape: Shape) -> Tensor:
    """SHARES_FEATURES for each pair. Padding is tiles and users of zero gain.

    Worth is the rate that a tile alone would add to a user, and regret its distance from that
    tile's best. Both are scaled by `per_nat`, so that they look alike at any power.
    """
    *batch, tiles, users = gains.reflected.shape
    reflected, direct = gains.reflected, gains.direct[..., None, :]
    # Far below the noise, scale no longer changes the problem, but 1 + SNR is lost in float32.
    peak = (reflected + direct).max(axis=(-2, -1), keepdims=True)
    boost = np.maximum(_FAINT_AMPLITUDE / (peak + _TINY), 1)
    reflected, direct = reflected * boost, direct * boost
    worth = np.log1p(reflected * (reflected + 2 * direct) / (1 + direct * direct))
    best = worth.max(axis=-1, keepdims=True)
    # The usual gap to a tile's best user, with a little of the best so that ties do not zero it.
    gap = (1.01 * best - worth).sum(axis=(-2, -1), keepdims=True) / (tiles * users)
    per_nat = 1 / (gap + _LEAST_AMPLITUDE**2)

    padded = np.zeros((*batch, *shape, len(SHARES_FEATURES)), np.float32)
    padded[..., :tiles, :users, 1] = worth * per_nat
    padded[..., :tiles, :, 0] = np.maximum(padded[..., :tiles, :, 1] - best * per_nat, _FORBIDDEN)
    padded[..., tiles:, :, 0] = _FORBIDDEN
    padded[..., :users, 2] = quotas[..., None, :]
    padded[..., :tiles, :users, 3] = reflected
    padded[..., :users, 4] = direct
    padded[..., 5] = per_nat
    return padded


def _log_gains(gains: Gains) -> Tensor:
    """The paper's input vector. The network's first layer standardizes it."""
    batch = gains.direct.shape[:-1]
    flat = np.concatenate([gains.direct, gains.reflected.reshape(*batch, -1)], axis=-1)
    return np.log(flat + _LEAST_AMPLITUDE).astype(np.float32)


@cache
def _centering(size: int) -> FloatArray:
    return np.eye(size) - 1 / size
