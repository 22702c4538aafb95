"""Each user's rate with each set of tiles. The best partition by these solves problem (P)."""

from collections.abc import Callable

import numpy as np

from controller.solver import partitions
from controller.solver.alignment import squared_norm
from controller.solver.association import is_linear
from controller.solver.links import ScaledLinks
from controller.solver.pair_gains import Regime
from controller.solver.tile_sets import Batch, tune_roughly, tune_thoroughly
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from protocol.radio import spectral_efficiency

# A limit on time: the cells that exhaustive search may tune, over all sets and users.
MAX_WORK = 50_000_000

# A limit on time: the complex products in one iteration over all sets, so that comparing them takes
# a few seconds at most.
_MAX_PRODUCTS = 200_000_000

# Aligning a cell's phase takes roughly as long as this many products.
_PRODUCTS_PER_ALIGNMENT = 64

# A limit on memory: the arrays of one batch hold about 8 MiB.
_BATCH_ENTRIES = 2**20


def check_work(links: ScaledLinks, quotas: IntArray) -> None:
    """Refuse a frame that is too large for exhaustive search."""
    if _work(links, quotas) > MAX_WORK:
        users = f" for {links.users} users" * (links.users > 1)
        raise InputError(
            f"exhaustive search cannot finish {links.tiles} tiles of {links.units} cells{users}: "
            f"it takes at most {partitions.MAX_TILES} tiles, and {MAX_WORK:,} cells over all sets "
            "of tiles and users. Use `policy='co'`."
        )


def exhaustive_association(links: ScaledLinks, quotas: IntArray) -> IntArray:
    """The best of all associations that meet the quotas, each fully tuned. -> (I,)."""
    check_work(links, quotas)
    return partitions.best_partition(_tuned_rates(links, quotas, tune_thoroughly))


def set_rates(links: ScaledLinks, quotas: IntArray) -> FloatArray | None:
    """Each user's rate in bit/s/Hz with each set, or -inf if the quotas forbid it. -> (K, 2^I).

    A user's tiles share one beam, so their gains add up only if the direct link determines it.
    Elsewhere adding them costs up to 3% of the rate. The result is None if adding gains is right,
    or if the sets would take too long.
    """
    regime = links.pair_gains.regime
    if (
        regime is Regime.DIRECT_LINK
        or is_linear(links.tiles, quotas)
        or links.tiles > partitions.MAX_TILES
    ):
        return None
    if regime is Regime.LINE_OF_SIGHT:
        return _line_of_sight_rates(links, quotas)
    if _work(links, quotas) * (links.antennas + _PRODUCTS_PER_ALIGNMENT) > _MAX_PRODUCTS:
        return None
    return _tuned_rates(links, quotas, tune_roughly)


def _work(links: ScaledLinks, quotas: IntArray) -> float:
    """How many cells or groups there are to tune, counting each once per set and user."""
    if links.tiles > partitions.MAX_TILES:
        return np.inf
    sets = partitions.members(links.tiles)[partitions.allowed(links.tiles, quotas).any(axis=0)]
    return links.users * links.units * sets.sum()


def _tuned_rates(
    links: ScaledLinks, quotas: IntArray, tune: Callable[[ScaledLinks, Batch], ComplexArray]
) -> FloatArray:
    """`set_rates`, by tuning every allowed set to every user."""
    members, allowed = partitions.members(links.tiles), partitions.allowed(links.tiles, quotas)
    sizes = members.sum(axis=1)
    rates = np.full(allowed.shape, -np.inf)
    rates[allowed[:, 0], 0] = spectral_efficiency(links.direct_gain[allowed[:, 0]])
    for size in range(1, links.tiles + 1):
        sets = np.flatnonzero(sizes == size)
        eligible = np.flatnonzero(allowed[:, sets[0]])
        if not eligible.size:
            continue
        users = np.broadcast_to(eligible, (sets.size, eligible.size))
        if links.groups:  # No two users share a group's path.
            sets, users = sets.repeat(eligible.size), users.reshape(-1, 1)
        entries = size * (links.units + users.shape[1]) * (links.antennas + users.shape[1])
        step = max(_BATCH_ENTRIES // entries, 1)
        for start in range(0, sets.size, step):
            some = sets[start : start + step]
            batch = Batch(members[some].nonzero()[1].reshape(-1, size), users[start : start + step])
            amplitude = np.sqrt(squared_norm(tune(links, batch)), dtype=float)
            rates[batch.users, some[:, None]] = spectral_efficiency(amplitude)
    return rates


def _line_of_sight_rates(links: ScaledLinks, quotas: IntArray) -> FloatArray:
    """`set_rates` where each tile adds a fixed row, in any phase.

    The SNR is taken as the sum of |<a, b>| over all rows a and b of the set and the direct link.
    That is exact for two rows, and an upper bound for more. Tuning the sets instead costs 4 ms on
    `lab` with 8 tiles and 3 users.
    """
    rows = links.pair_gains.rows(np.arange(links.tiles), np.arange(links.users)[:, None])
    rows = np.concatenate([rows, links.direct[:, None]], axis=1)  # (K, I + 1, M)
    overlaps = np.abs(rows @ rows.conj().swapaxes(1, 2))
    members = partitions.members(links.tiles + 1)[2**links.tiles :]  # The direct link is in each.
    snr = ((members @ overlaps) * members).sum(axis=-1)
    return np.where(partitions.allowed(links.tiles, quotas), np.log1p(snr) / np.log(2), -np.inf)
