"""What a passive surface cannot do: reflect on its back, or deliver more than was sent."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from bs_sim import geometry
from bs_sim.scenario import Link, Scenario, surfaces_of
from irs_core.array_types import FloatArray
from irs_core.errors import InputError
from protocol.channels import Channels
from protocol.tiles import Tile

_PLANE_M = 1e-6  # Nearer to the surface's plane than this, a side is a matter of rounding.
_PLACEMENTS = 15


@lru_cache(1024)
def warn_once(_scenario: Scenario, message: str) -> None:
    logging.getLogger(__name__).warning("%s", message)


def warn_of_unlit_surfaces(scenario: Scenario, lit: NDArray[np.bool_]) -> None:
    for number in np.flatnonzero(~lit):
        name = f"surface {number}" if len(lit) > 1 else "the surface"
        warn_once(
            scenario,
            f"no path leads from the BS to the front of {name}. "
            "Check their position_m, and surface.facing_deg.",
        )


def bs_in_front(scenario: Scenario) -> NDArray[np.bool_]:
    """For each surface. -> (S,)."""
    return _ahead_m(scenario, geometry.point(scenario.bs.position_m)) > _PLANE_M


def users_in_front(scenario: Scenario, users: FloatArray) -> NDArray[np.bool_]:
    """(K, 3) -> (K, S). A sector of +-90 degrees ends in the plane, and a walk turns there."""
    return _ahead_m(scenario, users) > (_PLANE_M if scenario.users.positions_m else -_PLANE_M)


def path_amplitude(
    scenario: Scenario, link: Link, distance_m: FloatArray, shadows_db: FloatArray | float = 0.0
) -> FloatArray:
    """What is left after free space and the link's own loss."""
    level = 10 ** ((shadows_db - link.loss_db) / 20)
    return np.asarray(scenario.wavelength_m / (4 * np.pi * distance_m) * level)


def sight_share(link: Link) -> float:
    """The share of a link's power in its line of sight, K / (K + 1)."""
    if link.rician_k_db is None:
        return 0.0
    return (1 + np.tanh(link.rician_k_db * np.log(10) / 20)) / 2


def check_path_loss(scenario: Scenario, tiles: Sequence[Tile]) -> None:
    """Refuse a scenario whose mean losses give a user more than is sent in most of its places."""
    users, links, antennas = _placements(scenario), scenario.links, scenario.bs.antennas
    bs, centers = geometry.point(scenario.bs.position_m), geometry.tile_centers(scenario, tiles)
    to_bs_m, to_users_m, direct_m = (
        np.linalg.norm(span, axis=-1).clip(_PLANE_M)
        for span in (centers - bs, users[:, :, None] - centers, users - bs)
    )

    amplitude = partial(path_amplitude, scenario)
    # One beam serves all cells only as far as they share a line of sight.
    array_gain = 1 + (antennas - 1) * sight_share(links.bs_tile)
    lit = amplitude(links.bs_tile, to_bs_m) * np.sqrt(array_gain) * [one.cells for one in tiles]
    served = users_in_front(scenario, users) & bs_in_front(scenario)
    served = served[..., geometry.surface_numbers(scenario, len(tiles))]
    reflected = (served * amplitude(links.tile_user, to_users_m)) @ lit
    typical = np.median(reflected + np.sqrt(antennas) * amplitude(links.direct, direct_m), axis=0)
    if typical.max() > 1:
        raise InputError(
            f"user {typical.argmax()} would receive {20 * np.log10(typical.max()):.1f} dB more "
            "than the BS sends. The model gives every cell the free-space loss of its tile's "
            "centre, which holds only far from the tile. Move the BS and the users away from the "
            "surface and from each other, use fewer cells, or raise a negative loss_db."
        )
    widths_m = [max(one.columns * one.pitch_m[0], one.rows * one.pitch_m[1]) for one in tiles]
    if (np.vstack([to_bs_m, np.median(to_users_m, axis=0)]) < np.divide(widths_m, 2)).any():
        warn_once(
            scenario,
            "the BS or a user is nearer to a tile than half its width. Every cell has the loss of "
            "the tile's centre, so the rates are too high. Use smaller tiles.",
        )


def capped(channels: Channels, scenario: Scenario) -> Channels:
    """The frame, weakened for any user to whom some table and beam could bring more than is sent.

    A sound scenario has such frames too, if rarely: by shadowing, or as a user passes the BS.
    """
    direct, tile_user, bs_tile = channels.direct, channels.tile_user, channels.bs_tile
    # This looser bound takes microseconds, and settles nearly every frame.
    powers = [abs(complex(np.vdot(link, link))) for link in (direct, tile_user, bs_tile)]
    if powers[0] ** 0.5 + (powers[1] * powers[2]) ** 0.5 <= 1:
        return channels
    # By Cauchy-Schwarz, a tile adds at most |tile_user| times the spectral norm of its bs_tile.
    present = np.any(tile_user[..., None], axis=1)
    reaching = np.linalg.norm(bs_tile * present, 2, axis=(1, 2))
    most = reaching @ np.linalg.norm(tile_user.astype(complex), axis=2)
    most += np.linalg.norm(direct.astype(complex), axis=1)
    if most.max() <= 1:
        return channels
    warn_once(
        scenario,
        "in a frame, a user could have received more than the BS sends, so its links were "
        "weakened to that limit. It is too near an antenna or a cell for the model, or "
        "shadowing_db or a negative loss_db is too large.",
    )
    scale = (1 / most.clip(1)).astype(np.float32)[:, None]
    return replace(channels, direct=direct * scale, tile_user=tile_user * scale)


@lru_cache(256)
def _placements(scenario: Scenario) -> FloatArray:
    """A fixed sample of the users' places, so that no verdict depends on a seed. -> (P, K, 3)."""
    rng = np.random.default_rng(0)
    return np.array([next(geometry.user_positions(scenario, rng)) for _ in range(_PLACEMENTS)])


def _ahead_m(scenario: Scenario, places: FloatArray) -> FloatArray:
    """How far they are in front of each surface's plane. (..., 3) -> (..., S)."""
    ahead_m = [
        (places - geometry.point(one.position_m)) @ geometry.surface_axes(one)[2]
        for one in surfaces_of(scenario)
    ]
    return np.stack(ahead_m, axis=-1)
