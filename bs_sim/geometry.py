"""Where cells, antennas and users are. The floor is the x-y plane, and z points up."""

from collections.abc import Iterator, Sequence

import numpy as np

from bs_sim.scenario import Scenario, Surface, surfaces_of
from irs_core.array_types import FloatArray, IntArray
from irs_core.errors import InputError
from protocol.tiles import Tile

_TURN_PER_STEP_RAD = 0.3


def own_tiles(scenario: Scenario) -> list[Tile]:
    """The row of tiles on each of the scenario's surfaces. No state matters to a channel."""
    tiles = []
    for surface in surfaces_of(scenario):
        pitch_m = surface.pitch_m or (scenario.wavelength_m / 2, scenario.wavelength_m / 2)
        tiles += [
            Tile(
                rows=surface.tile_rows,
                columns=surface.tile_columns,
                pitch_m=pitch_m,
                center_m=(float(x_m), 0.0),
                states=(),
            )
            for x_m in _centered(surface.tiles) * surface.tile_columns * pitch_m[0]
        ]
    return tiles


def surface_numbers(scenario: Scenario, tiles: int) -> IntArray:
    """The surface of each of so many tiles, which they share as they do their own. -> (I,)."""
    own = np.array([surface.tiles for surface in surfaces_of(scenario)])
    counts, rests = np.divmod(own * tiles, own.sum())
    if rests.any():
        raise InputError(
            f"the scenario's {len(own)} surfaces have {' + '.join(map(str, own))} tiles, and "
            f"cannot share the controller's {tiles} in that ratio. Set each surface's `tiles`."
        )
    return np.repeat(np.arange(len(own)), counts)


def tile_axes(scenario: Scenario, tiles: int) -> FloatArray:
    """`surface_axes` for each of so many tiles. -> (I, 3, 3)."""
    axes = np.array(list(map(surface_axes, surfaces_of(scenario))))
    return axes[surface_numbers(scenario, tiles)]


def tile_centers(scenario: Scenario, tiles: Sequence[Tile]) -> FloatArray:
    """-> (I, 3), with the middle of each surface at its position."""
    numbers, centers = surface_numbers(scenario, len(tiles)), []
    for number, surface in enumerate(surfaces_of(scenario)):
        front = np.array([tile.center_m for tile in tiles], float)[numbers == number]
        front -= (front.min(axis=0) + front.max(axis=0)) / 2
        centers.append(point(surface.position_m) + front @ surface_axes(surface)[:2])
    return np.concatenate(centers)


def cell_positions(scenario: Scenario, tiles: Sequence[Tile]) -> FloatArray:
    """-> (I, N, 3). The cells that a smaller tile lacks sit at its centre."""
    front = np.zeros((len(tiles), max(tile.cells for tile in tiles), 2))
    for cells, tile in zip(front, tiles, strict=True):
        x, y = np.meshgrid(_centered(tile.columns), -_centered(tile.rows))
        cells[: tile.cells] = np.column_stack([x.ravel(), y.ravel()]) * tile.pitch_m
    return tile_centers(scenario, tiles)[:, None] + front @ tile_axes(scenario, len(tiles))[:, :2]


def antenna_positions(scenario: Scenario) -> FloatArray:
    """A level line of antennas half a wavelength apart, broadside to surface 0. -> (M, 3)."""
    bs = point(scenario.bs.position_m)
    dx, dy, _ = point(scenario.surface.position_m) - bs
    if dx == dy == 0:  # Straight above or below, every level line is broadside.
        dx = 1
    along = np.array([-dy, dx, 0]) / np.hypot(dx, dy) * scenario.wavelength_m / 2
    return bs + _centered(scenario.bs.antennas)[:, None] * along


def user_positions(
    scenario: Scenario, rng: np.random.Generator, step_m: float | None = None
) -> Iterator[FloatArray]:
    """Each frame's users, (K, 3): placed anew, or walking `step_m` within their sector or disc."""
    step_m = step_m or scenario.users.step_m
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
    heading = None if step_m is None else rng.uniform(0, 2 * np.pi, users.count)
    across, _, ahead = _axes(scenario.surface.facing_deg, 0)
    while True:
        spot = distance * np.exp(1j * azimuth)
        yield centers + np.outer(spot.real, ahead) + np.outer(spot.imag, across)
        if heading is None:
            distance, azimuth = place()
            continue
        heading += rng.normal(0, _TURN_PER_STEP_RAD, users.count)
        spot += step_m * np.exp(1j * heading)
        wanted = np.array([np.abs(spot), np.angle(spot)])
        distance, azimuth = inside = wanted.clip(low, high)
        heading += np.pi * (inside != wanted).any(axis=0)  # Turn round at the edge.


def point(position_m: Sequence[float], height_m: float = 0) -> FloatArray:
    """[x, y, z], or [x, y] at `height_m`. -> (3,)."""
    return np.array([*position_m, height_m][:3], float)


def surface_axes(surface: Surface) -> FloatArray:
    """Unit vectors towards higher columns, towards row 0, and straight ahead. -> (3, 3)."""
    return _axes(surface.facing_deg, surface.tilt_deg)


def _axes(facing_deg: float, tilt_deg: float) -> FloatArray:
    facing, tilt = np.radians([facing_deg, tilt_deg])
    cos, sin = np.cos(facing), np.sin(facing)
    across = np.array([-sin, cos, 0])
    ahead = np.array([cos * np.cos(tilt), sin * np.cos(tilt), -np.sin(tilt)])
    up = np.array([cos * np.sin(tilt), sin * np.sin(tilt), np.cos(tilt)])
    return np.array([across, up, ahead])


def _centered(count: int) -> FloatArray:
    return np.arange(count) - (count - 1) / 2
