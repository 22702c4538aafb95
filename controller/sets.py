"""Tuning sets of tiles to users, many at once.

Where cells switch together, a group takes a cell's place, with its path for `bs_tile` and a
`tile_user` of 1.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.alignment import COARSE, FINE, climb, search, unit_phasors, vecdot
from controller.links import Links
from irs_core.array_types import ComplexArray, FloatArray, IntArray

_MAX_ROUNDS = 60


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


def tune(links: Links, batch: Batch) -> ComplexArray:
    """Each user's row once the set is tuned to it, going on from the look. -> (B, P, M)."""
    direct, look = links.direct.take(batch.users, axis=0), links.look
    if batch.tiles.shape[1] == 1:
        rows = direct + look.rows(batch.tiles, batch.users)
    elif look.holder in ("direct", "sight"):
        parts = look.rows(batch.tiles[:, None], batch.users[..., None])  # (B, P, s, M)
        turns = unit_phasors(vecdot(parts, direct[:, :, None] + parts[:, :, :1]))
        rows = direct + (turns[:, :, None] @ parts)[:, :, 0]
    else:
        return tune_afresh(links, batch, tolerance=COARSE if look.holder else FINE)
    if look.holder == "sight":  # In line of sight there is nothing left to gain.
        return rows
    given = _cells(links, batch), _strength(links, batch), direct, rows
    return climb(*given, _MAX_ROUNDS, COARSE if look.holder else FINE, look.rounds)


def tune_afresh(
    links: Links,
    batch: Batch,
    rounds: int = _MAX_ROUNDS,
    tolerance: float = FINE,
    *,
    thorough: bool = False,
) -> ComplexArray:
    """As `tune`, but relying on no look."""
    given = _cells(links, batch), _strength(links, batch), links.direct[batch.users]
    return search(*given, rounds, tolerance, thorough=thorough)


def cell_weights(links: Links, batch: Batch, beams: ComplexArray) -> ComplexArray:
    """What each unit delivers to its set's one user. (B, 1, M) -> (B, s units)."""
    cells = _cells(links, batch).swapaxes(1, 2)
    if links.paths is not None:
        return (beams @ cells)[:, 0]
    weights = ((beams * links.scale) @ cells)[:, 0]
    weights *= links.tile_user[batch.tiles, batch.users].reshape(weights.shape)
    return weights


def _cells(links: Links, batch: Batch) -> ComplexArray:
    """From the antennas to each set's n cells. With groups, P must be 1. -> (B, n, M)."""
    if links.paths is not None:
        return links.paths[batch.tiles, batch.users].reshape(len(batch.tiles), -1, links.antennas)
    if batch.tiles.shape == (links.tiles, 1):  # Every tile by itself: the usual case needs no copy.
        return links.bs_tile
    return links.bs_tile[batch.tiles].reshape(len(batch.tiles), -1, links.antennas)


def _strength(links: Links, batch: Batch) -> FloatArray:
    """How well each set's users hear its cells. -> (B, P, n)."""
    if links.paths is not None:
        return np.ones((len(batch.tiles), 1, batch.tiles.shape[1] * links.units), np.float32)
    strength = links.strength[batch.tiles[:, None], batch.users[..., None]]
    return strength.reshape(*batch.users.shape, -1)
