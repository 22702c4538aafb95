"""Problem (P1): which user gets which tile, for given gains. This is what CO solves."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from controller.solver import partitions
from controller.solver.gains import Gains
from irs_core.array_types import FloatArray, IntArray
from protocol.radio import spectral_efficiency

_MOVES_PER_TILE = 4  # A bound for contrived gains.


def is_linear(tiles: int, quotas: IntArray) -> bool:
    """Whether every tile goes to a user of its own, which makes (P1) a linear assignment."""
    return quotas.tolist().count(1) == tiles


def best_association(gains: Gains, quotas: IntArray) -> IntArray:
    """The association with the highest sum rate, if the gains of a user's tiles add up.

    Exact for a linear assignment and for up to ten tiles; beyond that, a local optimum.

    Args:
        gains: From `link_gains`: `reflected`, (I, K), and `direct`, (K,).
        quotas: The least number of tiles for each user, (K,).

    Returns:
        The user of each tile, (I,).
    """
    tiles = len(gains.reflected)
    if is_linear(tiles, quotas):
        rates = np.log1p(np.square(gains.reflected + gains.direct))
        if len(quotas) == tiles:
            return linear_sum_assignment(rates, maximize=True)[1]
        return _fill_quotas(rates, quotas)
    if tiles <= partitions.MAX_TILES:
        values = spectral_efficiency(partitions.members(tiles) @ gains.reflected + gains.direct).T
        return partitions.best_partition(
            np.where(partitions.allowed(tiles, quotas), values, -np.inf)
        )

    # Value each tile as if its user got a fair share of tiles like it, then mend that guess.
    share = np.maximum(quotas, tiles / len(quotas)).clip(min=1)
    worth = spectral_efficiency(share * gains.reflected + gains.direct)
    worth = (worth - spectral_efficiency(gains.direct)) / share
    return _climb(gains, quotas, _fill_quotas(worth, quotas))


def _fill_quotas(worth: FloatArray, quotas: IntArray) -> IntArray:
    """The best association if each pair's worth (I, K) did not depend on the other pairs."""
    association = worth.argmax(axis=1)
    seats = np.repeat(np.arange(len(quotas)), quotas)
    regret = worth.max(axis=1, keepdims=True) - worth[:, seats]
    seated, seat = linear_sum_assignment(regret)
    association[seated] = seats[seat]
    return association


def _climb(gains: Gains, quotas: IntArray, association: IntArray) -> IntArray:
    """Make the best move of one tile, or swap of two, until none raises the sum rate."""
    tiles, users = gains.reflected.shape
    reached = -np.inf
    for _ in range(_MOVES_PER_TILE * tiles):
        own = gains.reflected[np.arange(tiles), association]
        amplitude = gains.direct + np.bincount(association, own, users)
        rate = spectral_efficiency(amplitude)
        if not rate.sum() > reached:  # Beside a far stronger tile, rounding can feign a gain.
            return association
        reached = rate.sum()
        without = amplitude[association] - own  # What a tile's user would keep without it.

        loss = rate[association] - spectral_efficiency(without)
        moves = spectral_efficiency(amplitude + gains.reflected) - rate - loss[:, None]
        moves[(np.bincount(association, minlength=users) <= quotas)[association]] = 0
        moves[np.arange(tiles), association] = 0
        # [i, j]: the change for tile j's user if it took tile i instead.
        trades = spectral_efficiency(without + gains.reflected[:, association]) - rate[association]
        swaps = np.where(association[:, None] == association, 0, trades + trades.T)

        if max(moves.max(), swaps.max()) <= 1e-9 * rate.sum():
            return association
        if moves.max() > swaps.max():
            tile, user = np.unravel_index(moves.argmax(), moves.shape)
            association[tile] = user
        else:
            pair = np.array(np.unravel_index(swaps.argmax(), swaps.shape))
            association[pair] = association[pair[::-1]]
    return association
