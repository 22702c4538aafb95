"""The optimum of problem (P): tune every set of tiles to every user, then pick the best deal."""

import numpy as np

from controller import subsets
from controller.alignment import Batch, converge
from controller.links import Links
from irs_core.array_types import IntArray
from irs_core.errors import InputError
from protocol.radio import spectral_efficiency

MAX_WORK = 50_000_000
_BATCH_CELLS = 2**20


def work(links: Links, quotas: IntArray) -> float:
    """How many cells or groups the search would tune, counting each once per set and user."""
    tiles, users, cells = links.tiles, links.users, links.units
    if tiles > subsets.MAX_TILES:
        return np.inf
    return users * cells * subsets.members(tiles)[subsets.allowed(tiles, quotas).any(axis=0)].sum()


def exhaustive_association(links: Links, quotas: IntArray) -> IntArray:
    """The best of all associations that meet the quotas, each fully tuned. -> (I,)."""
    tiles, users, cells = links.tiles, links.users, links.units
    if work(links, quotas) > MAX_WORK:
        raise InputError(
            f"exhaustive search cannot finish {tiles} tiles of {cells} cells for {users} users: it "
            f"takes at most {subsets.MAX_TILES} tiles, and {MAX_WORK:,} cells over all sets of "
            "tiles and users. Use `policy='co'`."
        )
    members, allowed = subsets.members(tiles), subsets.allowed(tiles, quotas)
    sizes = members.sum(axis=1)
    values = np.full(allowed.shape, -np.inf)
    values[allowed[:, 0], 0] = spectral_efficiency(links.direct_gain[allowed[:, 0]])
    for size in range(1, tiles + 1):
        sets = np.flatnonzero(sizes == size)
        takers = np.flatnonzero(allowed[:, sets[0]])
        if not takers.size:
            continue
        load = size * cells * (takers.size + links.antennas)
        if links.wiring:  # Then each pair of a set and a user has its own paths and first beam.
            load = (size * cells + links.antennas) * takers.size * links.antennas
        for some in np.array_split(sets, min(sets.size, 1 + sets.size * load // _BATCH_CELLS)):
            batch = Batch(
                np.nonzero(members[some])[1].reshape(-1, size),
                np.broadcast_to(takers, (some.size, takers.size)),
            )
            _, amplitude = converge(links, batch)
            values[np.ix_(takers, some)] = spectral_efficiency(amplitude).T
    return subsets.best_partition(values)
