"""Tuning sets of tiles to users, in batches of sets of equal size.

Where cells switch together, a group takes a cell's place, with its path for `bs_tile` and a
`tile_user` of 1. Each set of a batch then has one user.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.solver.alignment import (
    COMPARISON_ITERATIONS,
    MAX_ITERATIONS,
    add_in_phase,
    alternate,
    alternate_from_scratch,
)
from controller.solver.links import ScaledLinks
from controller.solver.pair_gains import Regime
from irs_core.array_types import ComplexArray, FloatArray, IntArray

# Tuned. Near the direct link's beam convergence is steady, so it can stop sooner. The usual
# tolerance costs 0.6 ms on `paper`.
_DIRECT_LINK_TOLERANCE = 4e-4


class Batch(NamedTuple):
    """B sets of s tiles each, and for each set the P users to tune it to."""

    tiles: IntArray  # (B, s)
    users: IntArray  # (B, P)


def batches(association: IntArray) -> Iterator[Batch]:
    """Each user's set of tiles under an association (I,), batched by size."""
    owned: dict[int, list[int]] = {}
    for tile, user in enumerate(association.tolist()):
        owned.setdefault(user, []).append(tile)
    for size in set(map(len, owned.values())):
        tiles = np.array([own for own in owned.values() if len(own) == size])
        yield Batch(tiles, association[tiles[:, :1]])


def tune(links: ScaledLinks, batch: Batch) -> ComplexArray:
    """Each user's row once the set is tuned to it. -> (B, P, M).

    The pairs' beams are a good start only if they agree: they are all the direct link's, or the
    set is one tile in line of sight. Starting that tile from scratch costs 0.4 ms on `lab`.
    """
    regime, set_links = links.pair_gains.regime, _links_of(links, batch)
    if regime is Regime.DIRECT_LINK:
        start = _warm_start(links, batch)
        return alternate(*set_links, start, MAX_ITERATIONS, _DIRECT_LINK_TOLERANCE)
    if regime is Regime.LINE_OF_SIGHT and batch.tiles.shape[1] == 1:
        return alternate(*set_links, _warm_start(links, batch), MAX_ITERATIONS)
    return alternate_from_scratch(*set_links, MAX_ITERATIONS)


def tune_roughly(links: ScaledLinks, batch: Batch) -> ComplexArray:
    """As `tune`, but only far enough to compare sets with each other."""
    return alternate(*_links_of(links, batch), _warm_start(links, batch), COMPARISON_ITERATIONS)


def tune_thoroughly(links: ScaledLinks, batch: Batch) -> ComplexArray:
    """As `tune`, but always from two starts, and with no assumption about the channel regime."""
    return alternate_from_scratch(*_links_of(links, batch), MAX_ITERATIONS, thorough=True)


def cell_weights(links: ScaledLinks, batch: Batch, beams: ComplexArray) -> ComplexArray:
    """The path through each cell or group to its set's one user. Beams (B, 1, M) -> (B, n)."""
    incident = (beams @ _bs_cells(links, batch).swapaxes(1, 2))[:, 0]
    if links.groups:
        return incident
    tile_user = links.tile_user[batch.tiles, batch.users].reshape(incident.shape)
    return incident * (tile_user * links.scale)


def _warm_start(links: ScaledLinks, batch: Batch) -> ComplexArray:
    """The direct link plus the row that each tile of the set would add alone. -> (B, P, M)."""
    rows = links.direct[batch.users]
    for tiles in batch.tiles.T:
        rows = add_in_phase(rows, links.pair_gains.rows(tiles[:, None], batch.users))
    return rows


def _links_of(links: ScaledLinks, batch: Batch) -> tuple[ComplexArray, FloatArray, ComplexArray]:
    """The `bs_cells` (B, n, M), `magnitudes` (B, P, n) and `direct` (B, P, M) of `alternate`."""
    bs_cells = _bs_cells(links, batch)
    shape = *batch.users.shape, bs_cells.shape[1]
    if links.groups:
        magnitudes: FloatArray = np.ones(shape, np.float32)
    else:
        magnitudes = links.magnitudes[batch.tiles[:, None], batch.users[..., None]].reshape(shape)
    return bs_cells, magnitudes, links.direct[batch.users]


def _bs_cells(links: ScaledLinks, batch: Batch) -> ComplexArray:
    """From each antenna to each set's n cells. -> (B, n, M)."""
    if links.paths is None:
        cells = links.bs_tile[batch.tiles]
    else:
        cells = links.paths[batch.tiles, batch.users]
    return cells.reshape(len(batch.tiles), -1, links.antennas)
