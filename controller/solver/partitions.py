"""The best way to deal a few tiles out to users, given a value for every user and set of tiles."""

from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import FloatArray, IntArray

MAX_TILES = 10
"""The search visits 3^I pairs of sets for each user."""

_LEAST_GAIN = 5e-4  # Of the sum rate. Values are no more exact than that.


@cache
def members(tiles: int) -> NDArray[np.bool_]:
    """Row s tells which tiles are in set number s. -> (2^I, I)."""
    return (np.arange(1 << tiles)[:, None] >> np.arange(tiles) & 1).astype(bool)


def allowed(tiles: int, quotas: IntArray) -> NDArray[np.bool_]:
    """Which sets meet a user's quota and leave enough for the others. -> (K, 2^I)."""
    return _allowed(tiles, tuple(quotas.tolist()))


@lru_cache(maxsize=64)
def _allowed(tiles: int, quotas: tuple[int, ...]) -> NDArray[np.bool_]:
    extra = members(tiles).sum(axis=1) - np.array(quotas)[:, None]
    return (extra >= 0) & (extra <= tiles - sum(quotas))


@cache
def _splits(tiles: int) -> tuple[IntArray, IntArray, IntArray]:
    """Every way to cut every set into a part and the rest, and where each set's ways start."""
    sets = np.arange(1 << tiles)
    whole, part = np.nonzero(sets[:, None] & sets == sets)
    return part, whole ^ part, np.searchsorted(whole, np.arange(len(sets) + 1))


def best_partition(values: FloatArray) -> IntArray:
    """The user of each tile, by dynamic programming; -inf forbids a set. (K, 2^I) -> (I,)."""
    users, sets = values.shape
    tiles = sets.bit_length() - 1
    part, rest, starts = _splits(tiles)
    best = [values[0]]  # best[k][s]: the most that users 0 to k can make of set s.
    for user in range(1, users - 1):
        best.append(np.maximum.reduceat(values[user][part] + best[-1][rest], starts[:-1]))

    association = np.zeros(tiles, int)
    left = sets - 1
    for user in range(users - 1, 0, -1):
        ways = slice(starts[left], starts[left + 1])
        taken = part[ways][np.argmax(values[user][part[ways]] + best[user - 1][rest[ways]])]
        association[members(tiles)[taken]] = user
        left ^= taken
    return association


def improvable(values: FloatArray, association: IntArray) -> bool:
    """Whether moving one tile, or swapping two, raises the sum of `values`, (K, 2^I)."""
    users, bits = np.arange(len(values)), 1 << np.arange(len(association))
    sets = np.bincount(association, bits, len(users)).astype(int)
    held, without = values[users, sets], sets[association] ^ bits
    loss = held[association] - values[association, without]
    moves = values[users, sets | bits[:, None]] - held - loss[:, None]
    # [i, j]: the change for tile j's user if it took tile i instead.
    trades = values[association, without | bits[:, None]] - held[association]
    moves[association[:, None] == users] = trades[association[:, None] == association] = 0
    return bool(max(moves.max(), (trades + trades.T).max()) > _LEAST_GAIN * held.sum())
