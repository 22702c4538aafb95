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
    return point(scenario.surface.position_m) + front @ surface_axes(scenario)[:2]


def cell_positions(scenario: Scenario, tiles: Sequence[Tile]) -> FloatArray:
    """-> (I, N, 3). The cells that a smaller tile lacks sit at its centre."""
    front = np.zeros((len(tiles), max(tile.cells for tile in tiles), 2))
    for cells, tile in zip(front, tiles, strict=True):
        x, y = np.meshgrid(_centered(tile.columns), -_centered(tile.rows))
        cells[: tile.cells] = np.column_stack([x.ravel(), y.ravel()]) * tile.pitch_m
    return tile_centers(scenario, tiles)[:, None] + front @ surface_axes(scenario)[:2]


def antenna_positions(scenario: Scenario) -> FloatArray:
    """A level line of antennas half a wavelength apart, broadside to the surface. -> (M, 3)."""
    bs = point(scenario.bs.position_m)
    dx, dy, _ = point(scenario.surface.position_m) - bs
    if dx == dy == 0:  # Straight above or below, every level line is broadside.
        dx = 1
    along = np.array([-dy, dx, 0]) / np.hypot(dx, dy) * scenario.wavelength_m / 2
    return bs + _centered(scenario.bs.antennas)[:, None] * along


def user_positions(scenario: Scenario, rng: np.random.Generator) -> Iterator[FloatArray]:
    """Each frame's users, (K, 3): placed anew, or walking `step_m` within their sector or disc."""
    users, height_m = scenario.users, scenario.users.height_m or 0
    if users.positions_m is None:
        centers = point(scenario.surface.position_m[:2], height_m)
        bounds = np.array([users.distance_m, np.radians(users.azimuth_deg)])
    else:
        centers = np.array([point(each, height_m) for each in users.positions_m[: users.count]])
        bounds = np.array([[0, users.radius_m], [-np.pi, np.pi]])
    low, high = bounds.T[..., None]

    def place() -> FloatArray:
        polar = rng.uniform(low, high, (2, users.count))
        if users.positions_m:  # Evenly over a disc's area.
            polar[0] = np.sqrt(polar[0] * users.radius_m)
        return polar

    distance, azimuth = place()
    heading = None if users.step_m is None else rng.uniform(0, 2 * np.pi, users.count)
    across, _, ahead = _axes(scenario.surface.facing_deg, 0)
    while True:
        spot = distance * np.exp(1j * azimuth)
        yield centers + np.outer(spot.real, ahead) + np.outer(spot.imag, across)
        if heading is None:
            distance, azimuth = place()
            continue
        heading += rng.normal(0, _TURN_PER_STEP_RAD, users.count)
        spot += users.step_m * np.exp(1j * heading)
        wanted = np.array([np.abs(spot), np.angle(spot)])
        distance, azimuth = inside = wanted.clip(low, high)
        heading += np.pi * (inside != wanted).any(axis=0)  # Turn round at the edge.


def point(position_m: Sequence[float], height_m: float = 0) -> FloatArray:
    """[x, y, z], or [x, y] at `height_m`. -> (3,)."""
    return np.array([*position_m, height_m][:3], float)


def surface_axes(scenario: Scenario) -> FloatArray:
    """Unit vectors towards higher columns, towards row 0, and straight ahead. -> (3, 3)."""
    return _axes(scenario.surface.facing_deg, scenario.surface.tilt_deg)


def _axes(facing_deg: float, tilt_deg: float) -> FloatArray:
    facing, tilt = np.radians([facing_deg, tilt_deg])
    cos, sin = np.cos(facing), np.sin(facing)
    across = np.array([-sin, cos, 0])
    ahead = np.array([cos * np.cos(tilt), sin * np.cos(tilt), -np.sin(tilt)])
    up = np.array([cos * np.sin(tilt), sin * np.sin(tilt), np.cos(tilt)])
    return np.array([across, up, ahead])


def _centered(count: int) -> FloatArray:
    return np.arange(count) - (count - 1) / 2
