"""The best association for given rates of sets, as a set partition by dynamic programming.

A set of tiles is a number whose bit i says that it holds tile i.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import FloatArray, IntArray

# A limit on time: the search visits 3^I splits for each user.
MAX_TILES = 10

# As a share of the sum rate: half the 0.1% that a decision may lose. With 0, the network would
# decide up to 8% fewer of the frames, for the same rate.
_MIN_IMPROVEMENT = 5e-4


@cache
def members(tiles: int) -> NDArray[np.bool_]:
    """Row s tells which tiles are in set number s. -> (2^I, I)."""
    return (np.arange(1 << tiles)[:, None] >> np.arange(tiles) & 1).astype(bool)


def allowed(tiles: int, quotas: IntArray) -> NDArray[np.bool_]:
    """Which sets meet a user's quota and leave enough for the others. -> (K, 2^I)."""
    extra = members(tiles).sum(axis=1) - quotas[:, None]
    return (extra >= 0) & (extra <= tiles - quotas.sum())


@cache
def _splits(tiles: int) -> tuple[IntArray, IntArray, IntArray]:
    """Every split of every set: the part (3^I,), the rest (3^I,), and each set's first split."""
    sets = np.arange(1 << tiles)
    whole, part = np.nonzero(sets[:, None] & sets == sets)
    return part, whole ^ part, np.searchsorted(whole, np.arange(len(sets) + 1))


def best_partition(rates: FloatArray) -> IntArray:
    """The user of each tile, for the highest sum rate; -inf forbids a set. (K, 2^I) -> (I,)."""
    users, sets = rates.shape
    tiles = sets.bit_length() - 1
    part, rest, starts = _splits(tiles)
    best = [rates[0]]  # best[k][s]: the highest sum rate of users 0 to k with set s.
    for user in range(1, users - 1):
        best.append(np.maximum.reduceat(rates[user][part] + best[-1][rest], starts[:-1]))

    association = np.zeros(tiles, int)
    left = sets - 1
    for user in range(users - 1, 0, -1):
        splits = slice(starts[left], starts[left + 1])
        taken = part[splits][np.argmax(rates[user][part[splits]] + best[user - 1][rest[splits]])]
        association[members(tiles)[taken]] = user
        left ^= taken
    return association


def improvable(rates: FloatArray, association: IntArray) -> bool:
    """Whether moving one tile, or swapping two, raises the sum of `rates`, (K, 2^I)."""
    users, bits = np.arange(len(rates)), 1 << np.arange(len(association))
    sets = np.bincount(association, bits, len(users)).astype(int)
    current, without = rates[users, sets], sets[association] ^ bits
    loss = current[association] - rates[association, without]
    moves = rates[users, sets | bits[:, None]] - current - loss[:, None]
    # [i, j]: the change for tile j's user if it took tile i instead.
    exchanges = rates[association, without | bits[:, None]] - current[association]
    moves[association[:, None] == users] = exchanges[association[:, None] == association] = 0
    return bool(
        max(moves.max(), (exchanges + exchanges.T).max()) > _MIN_IMPROVEMENT * current.sum()
    )
