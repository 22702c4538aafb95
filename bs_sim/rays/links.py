"""A frame's three links, from one trace between the BS, the users and the tiles' centres."""

import functools
import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bs_sim import geometry
from bs_sim.rays.tracing import trace
from bs_sim.scenario import Scenario
from irs_core.array_types import ComplexArray, FloatArray
from protocol.tiles import Tile

log = logging.getLogger(__name__)

Links = Callable[[FloatArray], list[ComplexArray]]
"""The users' places, (K, 3) -> `direct`, `tile_user` and `bs_tile`, as `Channels` has them."""

# Rays end this far before a tile, so that a surface flush with a wall is not lost in it.
_CLEARANCE_M = 0.02


def traced_links(scene: Any, scenario: Scenario, tiles: Sequence[Tile]) -> Links:
    settings, losses, wavelength_m = scenario.scene, scenario.links, scenario.wavelength_m
    assert settings is not None
    bs, antennas = geometry.point(scenario.bs.position_m), geometry.antenna_positions(scenario)
    centers, cells = (
        geometry.tile_centers(scenario, tiles),
        geometry.cell_positions(scenario, tiles),
    )
    ahead = geometry.surface_axes(scenario)[2]
    # A path is the same in both directions, so the users send too, and one trace finds all links.
    targets = np.vstack([centers + _CLEARANCE_M * ahead, bs])
    warn_once = functools.cache(log.warning)

    def links(users: FloatArray) -> list[ComplexArray]:
        direct = np.zeros((len(users), len(antennas)), np.complex64)
        tile_user = np.zeros((len(tiles), len(users), cells.shape[1]), np.complex64)
        bs_tile = np.zeros((len(tiles), cells.shape[1], len(antennas)), np.complex64)
        for source, target, paths in trace(scene, settings, np.vstack([bs, users]), targets):
            user = source - 1
            if target < len(tiles):
                front = paths.in_front_of(centers[target], ahead)
                if source == 0:
                    bs_tile[target] = front.between(antennas, cells[target], wavelength_m)
                else:
                    tile_user[target, user] = front.between(
                        users[[user]], cells[target], wavelength_m
                    )[:, 0]
            elif source > 0:
                direct[user] = paths.between(users[[user]], antennas, wavelength_m)[:, 0]
        if not bs_tile.any():
            warn_once(
                "no path leads from the BS to the front of the surface. "
                "Check their position_m, and surface.facing_deg."
            )
        for user in np.flatnonzero(~tile_user.any(axis=(0, 2)) & ~direct.any(axis=1)).tolist():
            warn_once(f"no path reaches user {user} in a frame. Is it inside a building?")
        return [
            direct * 10 ** (-losses.direct.loss_db / 20),
            tile_user * 10 ** (-losses.tile_user.loss_db / 20),
            bs_tile * 10 ** (-losses.bs_tile.loss_db / 20),
        ]

    return links
