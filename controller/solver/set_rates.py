"""The value of every set of tiles to every user. The best deal of those solves problem (P)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from controller.solver import partitions
from controller.solver.alignment import power, rounds_for
from controller.solver.association import is_linear
from controller.solver.links import ScaledLinks
from controller.solver.tile_sets import Batch, tune_on, tune_thoroughly
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from protocol.radio import spectral_efficiency

MAX_WORK = 50_000_000
_AFFORDABLE_WORK = 2**29  # Rounds times cells times antennas: a few seconds.
_CELL_COST = 64  # Aligning a cell takes as long as the products for so many antennas.
_USUAL_PAIRS = 16
_BATCH_CELLS = 2**20


def check_work(links: ScaledLinks, quotas: IntArray) -> None:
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
    return partitions.best_partition(_tuned_values(links, quotas, tune_thoroughly))


def set_values(links: ScaledLinks, quotas: IntArray) -> FloatArray | None:
    """What each set of tiles is worth to each user, or None if single tiles' gains must do.

    A user's tiles share one beam, so their gains add up only where the direct link holds it.
    """
    holder = links.look.holder
    if holder == "direct" or links.tiles > partitions.MAX_TILES or is_linear(links.tiles, quotas):
        return None
    if holder:
        return _joint_values(links, quotas)
    # Sets are many, but luck depends on a tile's size alone: it gets the effort of a usual frame.
    rounds = rounds_for(_USUAL_PAIRS * links.units)
    if _work(links, quotas) * (links.antennas + _CELL_COST) * rounds > _AFFORDABLE_WORK:
        return None
    return _tuned_values(links, quotas, partial(tune_on, rounds=rounds))


def _work(links: ScaledLinks, quotas: IntArray) -> float:
    """How many cells or groups the search would tune, counting each once per set and user."""
    tiles, users, cells = links.tiles, links.users, links.units
    if tiles > partitions.MAX_TILES:
        return np.inf
    return (
        users
        * cells
        * partitions.members(tiles)[partitions.allowed(tiles, quotas).any(axis=0)].sum()
    )


def _tuned_values(
    links: ScaledLinks, quotas: IntArray, tune: Callable[[ScaledLinks, Batch], ComplexArray]
) -> FloatArray:
    """Each user's rate with each set that the quotas allow, and else -inf. -> (K, 2^I)."""
    members, allowed = partitions.members(links.tiles), partitions.allowed(links.tiles, quotas)
    sizes = members.sum(axis=1)
    values = np.full(allowed.shape, -np.inf)
    values[allowed[:, 0], 0] = spectral_efficiency(links.direct_gain[allowed[:, 0]])
    for size in range(1, links.tiles + 1):
        sets = np.flatnonzero(sizes == size)
        takers = np.flatnonzero(allowed[:, sets[0]])
        if not takers.size:
            continue
        users = np.broadcast_to(takers, (sets.size, takers.size))
        if links.wiring:  # No two users share a group's path.
            sets, users = sets.repeat(takers.size), users.reshape(-1, 1)
        load = size * (links.units + users.shape[1]) * (links.antennas + users.shape[1])
        step = max(_BATCH_CELLS // load, 1)
        for start in range(0, sets.size, step):
            some = sets[start : start + step]
            batch = Batch(members[some].nonzero()[1].reshape(-1, size), users[start : start + step])
            amplitude = np.sqrt(power(tune(links, batch)), dtype=float)
            values[batch.users, some[:, None]] = spectral_efficiency(amplitude)
    return values


def _joint_values(links: ScaledLinks, quotas: IntArray) -> FloatArray:
    """The same in line of sight, where each tile adds a fixed row, in a phase of our choice."""
    rows = links.look.rows(np.arange(links.tiles), np.arange(links.users)[:, None])  # (K, I, M)
    rows = np.concatenate([rows, links.direct[:, None]], axis=1)
    overlaps = np.abs(rows @ rows.conj().swapaxes(1, 2))
    members = partitions.members(links.tiles + 1)[2**links.tiles :]  # The direct link is in each.
    snr = ((members @ overlaps) * members).sum(axis=-1)
    return np.where(partitions.allowed(links.tiles, quotas), np.log1p(snr) / np.log(2), -np.inf)
