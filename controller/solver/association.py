"""Problem (P1): which user gets which tile, for given gains. This is what CO solves."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from controller.solver import partitions
from controller.solver.gains import Gains
from irs_core.array_types import IntArray
from protocol.radio import spectral_efficiency

# A limit on time, for gains that are contrived to make the local search slow.
_MAX_STEPS_PER_TILE = 4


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
    if tiles == len(quotas) and is_linear(tiles, quotas):  # The paper's case, timed in Table II.
        rates = np.log1p(np.square(gains.reflected + gains.direct))
        return linear_sum_assignment(rates, maximize=True)[1]
    if tiles <= partitions.MAX_TILES:
        rates = spectral_efficiency(partitions.members(tiles) @ gains.reflected + gains.direct).T
        return partitions.best_partition(
            np.where(partitions.allowed(tiles, quotas), rates, -np.inf)
        )
    return _local_search(gains, quotas, _linear_association(gains, quotas))


def _linear_association(gains: Gains, quotas: IntArray) -> IntArray:
    """A start for the local search, from a linear approximation of the sum rate. -> (I,).

    Each pair is valued as if the user got its fair number of tiles, all like this one; valuing
    tiles singly costs up to 0.2% of the rate. A linear assignment then fills the quotas with the
    least regret, and the other tiles go to their best users.
    """
    fair = np.maximum(quotas, len(gains.reflected) / len(quotas)).clip(min=1)
    rates = spectral_efficiency(fair * gains.reflected + gains.direct)
    added = (rates - spectral_efficiency(gains.direct)) / fair
    association = added.argmax(axis=1)
    slot_users = np.repeat(np.arange(len(quotas)), quotas)
    regret = added.max(axis=1, keepdims=True) - added[:, slot_users]
    tiles, slots = linear_sum_assignment(regret)
    association[tiles] = slot_users[slots]
    return association


def _local_search(gains: Gains, quotas: IntArray, association: IntArray) -> IntArray:
    """Make the best move of one tile, or swap of two, until none raises the sum rate. -> (I,)."""
    tiles, users = gains.reflected.shape
    previous = -np.inf
    for _ in range(_MAX_STEPS_PER_TILE * tiles):
        own = gains.reflected[np.arange(tiles), association]
        amplitude = gains.direct + np.bincount(association, own, users)
        rate = spectral_efficiency(amplitude)
        if not rate.sum() > previous:  # The last step's gain was a rounding error.
            return association
        previous = rate.sum()
        without = amplitude[association] - own  # What a tile's user would keep without it.

        loss = rate[association] - spectral_efficiency(without)
        moves = spectral_efficiency(amplitude + gains.reflected) - rate - loss[:, None]
        moves[(np.bincount(association, minlength=users) <= quotas)[association]] = 0
        moves[np.arange(tiles), association] = 0
        # [i, j]: the change for tile j's user if it took tile i instead.
        exchanges = spectral_efficiency(without + gains.reflected[:, association])
        exchanges -= rate[association]
        swaps = np.where(association[:, None] == association, 0, exchanges + exchanges.T)

        if max(moves.max(), swaps.max()) <= 0:
            return association
        if moves.max() > swaps.max():
            tile, user = np.unravel_index(moves.argmax(), moves.shape)
            association[tile] = user
        else:
            pair = np.array(np.unravel_index(swaps.argmax(), swaps.shape))
            association[pair] = association[pair[::-1]]
    return association
