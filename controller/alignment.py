"""Tuning tiles to users: MRT and phase alignment in turn, equations (17) and (19).

With aligned phases a user receives |direct . w| + the sum over cells of |tile_user| |bs_tile . w|,
a function of the beam w alone. So the rounds here move only beams; phases follow at the end.
Where cells switch together, a group takes a cell's place, with its path for `bs_tile` and a
`tile_user` of 1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.links import TINY, Links
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from protocol.radio import mrt_beams

_FAINT = np.float32(1e-18)  # Like TINY, but a strength divided by it stays finite.
_MAX_ROUNDS = 60
_TOLERANCE = 3e-5
_STABLE_SHIFT = 0.45  # Below one half, it converges on any channel.

# Fitted on Rayleigh channels: the shifts of a sprint, and what one sprint misses of a user's
# amplitude: a factor, times the tiles' share of it to a power. n sprints miss 1/n as much.
_SPRINT = (0.95, 1.0, 0.75, 0.8)
_MISSED, _MISSED_POWER = 0.011, 11
_MAX_RATE_LOSS = 0.0008


class Batch(NamedTuple):
    """B sets of s tiles each, in rising order, and for each the P users to tune it to."""

    tiles: IntArray  # (B, s)
    users: IntArray  # (B, P)


def batches(association: IntArray) -> Iterator[Batch]:
    """The users that have tiles, batched by how many they have."""
    owned: dict[int, list[int]] = {}
    for tile, user in enumerate(association.tolist()):
        owned.setdefault(user, []).append(tile)
    for count in set(map(len, owned.values())):
        tiles = np.array([own for own in owned.values() if len(own) == count])
        yield Batch(tiles, association[tiles[:, :1]])


def sprints_needed(links: Links, association: IntArray) -> int | None:
    """How many sprints leave no sum rate worth having, or None if only converging does.

    They fall short where the tiles dwarf the direct link, and that counts most at low SNR.
    """
    if links.antennas == 1:
        return 0
    if links.beam_matters:
        return None
    reflected = [0.0] * links.users
    for tile, user in enumerate(association.tolist()):
        reflected[user] += links.first_gain.item(tile, user)
    rate = loss = 0.0
    for beta_r, beta_d in zip(reflected, links.direct_gain.tolist(), strict=True):
        if snr := (beta_r + beta_d) ** 2:
            missed = _MISSED * (beta_r / (beta_r + beta_d)) ** _MISSED_POWER
            rate, loss = rate + math.log1p(snr), loss + 2 * missed * snr / (1 + snr)
    return next((count for count in (1, 2, 3) if loss <= count * _MAX_RATE_LOSS * rate), None)


def sprint(links: Links, batch: Batch, count: int) -> ComplexArray:
    """Beams after a few long steps from the direct link's, in rich scattering. -> (B, P, M)."""
    bs_tile, strength = _cells(links, batch), _strength(links, batch)
    echo = links.first_gain[batch.tiles[:, None], batch.users[..., None]]
    echo = echo.sum(axis=-1, keepdims=True, dtype=np.float32)
    # From this start the direct path arrives at phase 0 and stays near it, as the tiles' do.
    direct, beams = links.direct[batch.users], links.first_beams[batch.users]
    for shift in _SPRINT * count:
        beams = _step(direct + _aligned_rows(bs_tile, strength, beams), beams, shift * echo)
    return beams


def converge(links: Links, batch: Batch) -> tuple[ComplexArray, FloatArray]:
    """The best beam for each set and user, and the amplitude it gives. -> (B, P, M), (B, P).

    There can be several peaks, so it starts both from the direct link and from the tiles.
    """
    sets, users = batch.users.shape
    if links.paths is not None and users > 1:  # No two users share a group's path.
        pairs = Batch(batch.tiles.repeat(users, axis=0), batch.users.reshape(-1, 1))
        beams, amplitudes = converge(links, pairs)
        return beams.reshape(sets, users, -1), amplitudes.reshape(sets, users)
    bs_tile, strength = _cells(links, batch), _strength(links, batch)
    direct = links.direct[batch.users]
    beams = np.stack(np.broadcast_arrays(links.first_beams[batch.users], _brightest_beam(bs_tile)))
    amplitude: FloatArray = np.zeros(())
    for _ in range(_MAX_ROUNDS):
        reflected = _aligned_rows(bs_tile, strength, beams)
        echo, arrival = _received(reflected, beams).real, _received(direct, beams)
        size = np.abs(arrival)
        rows = reflected + direct * (arrival.conj() / (size + _FAINT))
        beams = _step(rows, beams, _STABLE_SHIFT * echo)
        before, amplitude = amplitude, echo + size
        if (np.abs(amplitude - before) <= _TOLERANCE * amplitude).all():
            break
    return np.where(amplitude[1] > amplitude[0], beams[1], beams[0]), amplitude.max(axis=0)[..., 0]


def _cells(links: Links, batch: Batch) -> ComplexArray:
    """From the antennas to each set's n cells. -> (B, n, M)."""
    if links.paths is not None:
        return links.paths[batch.tiles, batch.users].reshape(len(batch.tiles), -1, links.antennas)
    if batch.tiles.shape == (links.tiles, 1):  # Every tile by itself: the usual case needs no copy.
        return links.bs_tile
    return links.bs_tile[batch.tiles].reshape(len(batch.tiles), -1, links.antennas)


def _strength(links: Links, batch: Batch) -> FloatArray:
    """How well each set's users hear its cells. -> (B, P, n)."""
    if links.paths is not None:
        return np.ones((), np.float32)
    strength = links.strength[batch.tiles[:, None], batch.users[..., None]]
    return strength.reshape(*batch.users.shape, -1) * links.scale


def _received(rows: ComplexArray, beams: ComplexArray) -> ComplexArray:
    return (rows[..., None, :] @ beams[..., None])[..., 0]


def _step(rows: ComplexArray, beams: ComplexArray, echo: FloatArray) -> ComplexArray:
    """MRT for rows that were aligned for `beams`, with a longer step.

    Most of a tile's row only echoes the beam that it was aligned for, so plain alternation
    crawls. Taking some of that out keeps the fixed points, as in a shifted power iteration.
    """
    return mrt_beams(rows - echo * beams.conj())


def _aligned_rows(bs_tile: ComplexArray, strength: FloatArray, beams: ComplexArray) -> ComplexArray:
    """What the cells add to each row once all arrive at phase 0 under `beams`. -> (B, P, M)."""
    incident = beams @ bs_tile.swapaxes(1, 2)
    weight = np.abs(incident)
    weight += _FAINT
    np.conjugate(incident, out=incident)
    incident *= np.divide(strength, weight, out=weight)
    return incident @ bs_tile


def _brightest_beam(bs_tile: ComplexArray) -> ComplexArray:
    """The beam that puts most power on each set's cells. (B, n, M) -> (B, 1, M)."""
    _, vectors = np.linalg.eigh(bs_tile.conj().swapaxes(1, 2) @ bs_tile)
    return vectors[:, None, :, -1]


def cell_weights(
    links: Links, batch: Batch, beams: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """What each unit and the direct link deliver to a set's one user. -> (B, s units), (B,)."""
    cells = _cells(links, batch).swapaxes(1, 2)
    if links.paths is None:
        weights = ((beams * links.scale) @ cells)[:, 0]
        weights *= links.tile_user[batch.tiles, batch.users].reshape(weights.shape)
    else:
        weights = (beams @ cells)[:, 0]
    return weights, _received(links.direct[batch.users], beams)[:, 0, 0]


def unit_phasors(values: ComplexArray) -> ComplexArray:
    """values / |values|, and 1 where there is no phase to keep."""
    size = np.abs(values)
    if size.min() < TINY:
        values, size = values + (size < TINY), size + (size < TINY)
    return values * np.reciprocal(size)


def align(weights: ComplexArray, offset: ComplexArray) -> ComplexArray:
    """Reflections that bring every cell into phase with `offset`, equation (19)."""
    return unit_phasors(weights).conj() * np.exp(1j * np.angle(offset))[..., None]
