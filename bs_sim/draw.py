"""Drawing channels from a scenario."""

from collections.abc import Iterator, Sequence

import numpy as np

from bs_sim import geometry
from bs_sim.scenario import Link, Scenario
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from protocol.channels import Channels, check_size
from protocol.tiles import Tile, check_band, describe

Seed = int | Sequence[int] | np.random.SeedSequence | None


def draw_frames(
    scenario: Scenario, *, seed: Seed = None, tiles: Sequence[Tile] | None = None
) -> Iterator[Channels]:
    """Frames without end, for a controller's `tiles` or else for the scenario's own."""
    if tiles is not None:
        _check_surface(scenario, tiles)
    if tiles is None or scenario.surface.fixed:
        tiles = geometry.own_tiles(scenario)
    return _frames(scenario, tiles, np.random.default_rng(seed))


def _check_surface(scenario: Scenario, tiles: Sequence[Tile]) -> None:
    own = geometry.own_tiles(scenario)
    if scenario.surface.fixed and [tile.cells for tile in tiles] != [tile.cells for tile in own]:
        raise InputError(
            f"the scenario needs {describe(own)}, but the controller's surface has "
            f"{describe(tiles)}. The scenario `lab` takes its tiles from the controller."
        )
    check_band(scenario.frequency_hz, tiles, "scenario")
    cells, users = max(tile.cells for tile in tiles), scenario.users.count
    check_size(tiles=len(tiles), users=users, cells=cells, antennas=scenario.bs.antennas)


def _frames(
    scenario: Scenario, tiles: Sequence[Tile], rng: np.random.Generator
) -> Iterator[Channels]:
    cells = geometry.cell_positions(scenario, tiles)
    antennas = geometry.antenna_positions(scenario)
    centers = geometry.tile_centers(scenario, tiles)[:, None, None]
    bs = antennas.mean(axis=0)
    present = np.arange(cells.shape[1]) < np.array([tile.cells for tile in tiles])[:, None, None]

    def draw(link: Link, span: FloatArray, one: FloatArray, other: FloatArray) -> ComplexArray:
        """Path loss and shadowing over the centres' `span`; fading for each pair of elements."""
        distance_m = np.linalg.norm(span, axis=-1)
        level_db = link.shadowing_db * rng.standard_normal(distance_m.shape) - link.loss_db
        amplitude = scenario.wavelength_m / (4 * np.pi * distance_m) * 10 ** (level_db / 20)
        shape = np.broadcast_shapes(one.shape[:-1], other.shape[:-1])
        fading = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        fading *= 0.5**0.5
        if link.rician_k_db is not None:
            sight = (1 + np.tanh(link.rician_k_db * np.log(10) / 20)) / 2  # K / (K + 1)
            cycles = np.linalg.norm(one - other, axis=-1) / scenario.wavelength_m
            fading = np.sqrt(1 - sight) * fading + np.sqrt(sight) * np.exp(-2j * np.pi * cycles)
        return (amplitude.astype(np.float32) * fading).astype(np.complex64, copy=False)

    links = scenario.links
    for users in geometry.user_positions(scenario, rng):
        user = users[:, None]
        yield Channels(
            draw(links.direct, user - bs, user, antennas),
            draw(links.tile_user, user - centers, user, cells[:, None]) * present,
            draw(links.bs_tile, centers - bs, cells[:, :, None], antennas),
            scenario.power_dbm,
            scenario.noise_dbm,
            scenario.bandwidth_hz,
            _equation_5(scenario, tiles, users)
            if scenario.tiles_per_user == "equation-5"
            else scenario.tiles_per_user,
            scenario.frequency_hz,
        )


def _equation_5(scenario: Scenario, tiles: Sequence[Tile], users: FloatArray) -> IntArray:
    """How many tiles make each user's reflected path as strong as an unblocked direct one."""
    bs, surface = np.array([scenario.bs.position_m, scenario.surface.position_m])
    to_bs, to_surface = (np.linalg.norm(users[:, :2] - end, axis=1) for end in (bs, surface))
    area_m2 = min(tile.cells * tile.pitch_m[0] * tile.pitch_m[1] for tile in tiles)
    span_m = np.linalg.norm(surface - bs)
    quotas = np.ceil(scenario.wavelength_m * span_m * to_surface / (area_m2 * to_bs)).astype(int)
    if quotas.sum() > len(tiles):
        raise InputError(
            f"equation (5) asks for {quotas.sum()} tiles ({quotas.tolist()}), but there are only "
            f"{len(tiles)}. Give tiles_per_user as a list, or bring the users nearer the surface."
        )
    return quotas
