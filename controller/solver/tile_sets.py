"""Tuning sets of tiles to users, many at once.

Where cells switch together, a group takes a cell's place, with its path for `bs_tile` and a
`tile_user` of 1.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.solver.alignment import COARSE, FINE, climb, power, search, unit_phasors, vecdot
from controller.solver.links import ScaledLinks
from irs_core.array_types import ComplexArray, FloatArray, IntArray

_MAX_ROUNDS = 60
_TOGETHER = 0.7  # Of the power.


class Batch(NamedTuple):
    """B sets of s tiles each, in rising order, and for each the P users to tune it to."""

    tiles: IntArray  # (B, s)
    users: IntArray  # (B, P)


def batches(association: IntArray) -> Iterator[Batch]:
    """The users that have tiles, batched by how many they have."""
    users = association.tolist()
    if len(set(users)) == len(users):
        yield Batch(np.arange(len(users))[:, None], association[:, None])
        return
    owned: dict[int, list[int]] = {}
    for tile, user in enumerate(users):
        owned.setdefault(user, []).append(tile)
    for count in set(map(len, owned.values())):
        tiles = np.array([own for own in owned.values() if len(own) == count])
        yield Batch(tiles, association[tiles[:, :1]])


def tune(links: ScaledLinks, batch: Batch) -> ComplexArray:
    """Each user's row once the set is tuned to it. -> (B, P, M)."""
    holder = links.look.holder
    if batch.tiles.shape[1] == 1 or holder == "direct":
        return tune_on(links, batch, _MAX_ROUNDS, COARSE if holder else FINE)
    if holder == "sight" and _add_up(links, batch, rows := tune_on(links, batch, 0)):
        return rows
    return search(*_paths(links, batch), _MAX_ROUNDS, FINE)


def tune_on(
    links: ScaledLinks, batch: Batch, rounds: int, tolerance: float = COARSE
) -> ComplexArray:
    """As `tune`, but always going on from the look, though a set may have a higher peak."""
    look = links.look
    rows = links.direct.take(batch.users, axis=0) + look.rows(batch.tiles[:, :1], batch.users)
    for place in range(1, batch.tiles.shape[1]):
        part = look.rows(batch.tiles[:, place, None], batch.users)
        rows += part * unit_phasors(vecdot(part, rows))[..., None]
    if look.holder == "sight":  # There is nothing left to gain.
        return rows
    return climb(*_paths(links, batch), rows, rounds, tolerance, look.rounds)


def tune_thoroughly(links: ScaledLinks, batch: Batch) -> ComplexArray:
    """As `tune`, but relying on no look."""
    return search(*_paths(links, batch), _MAX_ROUNDS, FINE, thorough=True)


def cell_weights(links: ScaledLinks, batch: Batch, beams: ComplexArray) -> ComplexArray:
    """What each unit delivers to its set's one user. (B, 1, M) -> (B, s units)."""
    cells = _cells(links, batch).swapaxes(1, 2)
    if links.paths is not None:
        return (beams @ cells)[:, 0]
    weights = ((beams * links.scale) @ cells)[:, 0]
    weights *= links.tile_user[batch.tiles, batch.users].reshape(weights.shape)
    return weights


def _add_up(links: ScaledLinks, batch: Batch, rows: ComplexArray) -> bool:
    """Whether each set gives its one user nearly what its parts would under a beam each.

    No tuning can give more. Otherwise it takes a search to find the phases between the parts.
    """
    tiles = np.sqrt(power(links.look.rows(batch.tiles, batch.users))).sum(axis=1, keepdims=True)
    return bool((power(rows) >= _TOGETHER * (tiles + links.direct_gain[batch.users]) ** 2).all())


def _paths(links: ScaledLinks, batch: Batch) -> tuple[ComplexArray, FloatArray, ComplexArray]:
    """The `cells`, `strength` and `direct` of `climb`."""
    return _cells(links, batch), _strength(links, batch), links.direct.take(batch.users, axis=0)


def _cells(links: ScaledLinks, batch: Batch) -> ComplexArray:
    """From the antennas to each set's n cells. With groups, P must be 1. -> (B, n, M)."""
    if links.paths is not None:
        return links.paths[batch.tiles, batch.users].reshape(len(batch.tiles), -1, links.antennas)
    if batch.tiles.shape == (links.tiles, 1):  # Every tile by itself: the usual case needs no copy.
        return links.bs_tile
    return links.bs_tile[batch.tiles].reshape(len(batch.tiles), -1, links.antennas)


def _strength(links: ScaledLinks, batch: Batch) -> FloatArray:
    """How well each set's users hear its cells. -> (B, P, n)."""
    if links.paths is not None:
        return np.ones((len(batch.tiles), 1, batch.tiles.shape[1] * links.units), np.float32)
    strength = links.strength[batch.tiles[:, None], batch.users[..., None]]
    return strength.reshape(*batch.users.shape, -1)
