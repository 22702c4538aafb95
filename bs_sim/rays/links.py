"""A frame's three links, from one trace between the BS, the users and the tiles' centres."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bs_sim import geometry
from bs_sim.limits import warn_of_unlit_surfaces, warn_once
from bs_sim.rays.tracing import trace
from bs_sim.scenario import Scenario
from irs_core.array_types import ComplexArray, FloatArray
from protocol.tiles import Tile

# Rays end this far before a tile, so that a surface flush with a wall is not lost in it.
_CLEARANCE_M = 0.02


def trace_links(
    scene: Any, scenario: Scenario, tiles: Sequence[Tile], users: FloatArray
) -> list[ComplexArray]:
    """`direct`, `tile_user` and `bs_tile`, as `Channels` has them, for users at (K, 3)."""
    assert scenario.scene
    bs, antennas = geometry.point(scenario.bs.position_m), geometry.antenna_positions(scenario)
    centers = geometry.tile_centers(scenario, tiles)
    cells = geometry.cell_positions(scenario, tiles)
    ahead, wavelength_m = geometry.tile_axes(scenario, len(tiles))[:, 2], scenario.wavelength_m
    direct = np.zeros((len(users), len(antennas)), np.complex64)
    tile_user = np.zeros((len(tiles), len(users), cells.shape[1]), np.complex64)
    bs_tile = np.zeros((len(tiles), cells.shape[1], len(antennas)), np.complex64)

    # A path is the same in both directions, so the users send too, and one trace finds all links.
    sources, targets = np.vstack([bs, users]), np.vstack([centers + _CLEARANCE_M * ahead, bs])
    for source, tile, paths in trace(scene, scenario.scene, sources, targets):
        user = source - 1
        if tile < len(tiles):
            front = paths.in_front_of(centers[tile], ahead[tile])
            if source == 0:
                bs_tile[tile] = front.between(antennas, cells[tile], wavelength_m)
            else:
                tile_user[tile, user] = front.between(users[[user]], cells[tile], wavelength_m).T
        elif source > 0:
            direct[user] = paths.between(users[[user]], antennas, wavelength_m).T

    numbers = geometry.surface_numbers(scenario, len(tiles))
    warn_of_unlit_surfaces(scenario, np.bincount(numbers, bs_tile.any(axis=(1, 2))) > 0)
    for lost in np.flatnonzero(~tile_user.any(axis=(0, 2)) & ~direct.any(axis=1)):
        warn_once(scenario, f"no path reaches user {lost} in a frame. Is it inside a building?")
    losses = scenario.links
    return [
        direct * 10 ** (-losses.direct.loss_db / 20),
        tile_user * 10 ** (-losses.tile_user.loss_db / 20),
        bs_tile * 10 ** (-losses.bs_tile.loss_db / 20),
    ]
