"""Where cells, antennas and users are. The floor is the x-y plane, and z points up."""

from collections.abc import Iterator, Sequence

import numpy as np

from bs_sim.scenario import Scenario
from irs_core.array_types import FloatArray
from protocol.tiles import Tile

_TURN_PER_STEP_RAD = 0.3


def own_tiles(scenario: Scenario) -> list[Tile]:
    """The row of tiles that the scenario describes. No state matters to a channel."""
    surface = scenario.surface
    pitch_m = surface.pitch_m or (scenario.wavelength_m / 2, scenario.wavelength_m / 2)
    return [
        Tile(
            rows=surface.tile_rows,
            columns=surface.tile_columns,
            pitch_m=pitch_m,
            center_m=(float(x_m), 0.0),
            states=(),
        )
        for x_m in _centered(surface.tiles) * surface.tile_columns * pitch_m[0]
    ]


def tile_centers(scenario: Scenario, tiles: Sequence[Tile]) -> FloatArray:
    """-> (I, 3), with the middle of the surface at the scenario's position."""
    front = np.array([tile.center_m for tile in tiles], float)
    front -= (front.min(axis=0) + front.max(axis=0)) / 2
    return _origin(scenario) + front @ _axes(scenario)[:2]


def cell_positions(scenario: Scenario, tiles: Sequence[Tile]) -> FloatArray:
    """-> (I, N, 3). The cells that a smaller tile lacks sit at its centre."""
    front = np.zeros((len(tiles), max(tile.cells for tile in tiles), 2))
    for cells, tile in zip(front, tiles, strict=True):
        x, y = np.meshgrid(_centered(tile.columns), -_centered(tile.rows))
        cells[: tile.cells] = np.column_stack([x.ravel(), y.ravel()]) * tile.pitch_m
    return tile_centers(scenario, tiles)[:, None] + front @ _axes(scenario)[:2]


def antenna_positions(scenario: Scenario) -> FloatArray:
    """A line of antennas half a wavelength apart, broadside to the surface. -> (M, 3)."""
    dx, dy = np.subtract(scenario.surface.position_m, scenario.bs.position_m)
    along = np.array([-dy, dx, 0]) / np.hypot(dx, dy) * scenario.wavelength_m / 2
    return [*scenario.bs.position_m, 0] + _centered(scenario.bs.antennas)[:, None] * along


def user_positions(scenario: Scenario, rng: np.random.Generator) -> Iterator[FloatArray]:
    """Each frame's users, (K, 3): placed anew, or walking `step_m` within their sector."""
    users = scenario.users
    low, high = np.array([users.distance_m, np.radians(users.azimuth_deg)]).T[..., None]
    distance, azimuth = rng.uniform(low, high, (2, users.count))
    heading = None if users.step_m is None else rng.uniform(0, 2 * np.pi, users.count)
    across, _, ahead = _axes(scenario)
    while True:
        spot = distance * np.exp(1j * azimuth)
        yield _origin(scenario) + np.outer(spot.real, ahead) + np.outer(spot.imag, across)
        if heading is None:
            distance, azimuth = rng.uniform(low, high, (2, users.count))
            continue
        heading += rng.normal(0, _TURN_PER_STEP_RAD, users.count)
        spot += users.step_m * np.exp(1j * heading)
        wanted = np.array([np.abs(spot), np.angle(spot)])
        distance, azimuth = inside = wanted.clip(low, high)
        heading += np.pi * (inside != wanted).any(axis=0)  # Turn round at the edge.


def _origin(scenario: Scenario) -> FloatArray:
    return np.array([*scenario.surface.position_m, 0])


def _axes(scenario: Scenario) -> FloatArray:
    """Unit vectors towards higher columns, towards row 0, and straight ahead."""
    facing = np.radians(scenario.surface.facing_deg)
    cos, sin = np.cos(facing), np.sin(facing)
    return np.array([[-sin, cos, 0], [0, 0, 1], [cos, sin, 0]])


def _centered(count: int) -> FloatArray:
    return np.arange(count) - (count - 1) / 2
