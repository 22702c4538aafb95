"""Drawing channels from a scenario."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from bs_sim import geometry, limits
from bs_sim.rays.links import trace_links
from bs_sim.rays.scenes import check_scene, open_scene
from bs_sim.scenario import Link, Scenario
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from protocol.channels import Channels, check_size
from protocol.tiles import MountedTile, Tile, as_tile, check_band, describe

Seed = int | Sequence[int] | np.random.SeedSequence | None
_LinksAt = Callable[[FloatArray], list[ComplexArray]]
"""The users' places, (K, 3) -> `direct`, `tile_user` and `bs_tile`."""


def draw_frames(
    scenario: Scenario, *, seed: Seed = None, tiles: Sequence[Tile | MountedTile] | None = None
) -> Iterator[Channels]:
    """Frames without end, traced if the scenario names a scene, and else drawn at random.

    Args:
        scenario: From `load_scenario`.
        seed: The same seed gives the same frames.
        tiles: From `Plan.tiles` or `Client.tiles`. By default the scenario's own.

    Returns:
        An endless iterator of `Channels`. Take some with `next` or `itertools.islice`.

    Raises:
        InputError: The tiles do not fit the scenario, a user would receive more than is sent,
            the scene cannot be read, or what ray tracing needs is not installed.

    Example:
        >>> import irs_lab as irs
        >>> frame = next(irs.draw_frames(irs.load_scenario("paper"), seed=1))
        >>> frame.tile_user.shape  # tiles, users, cells
        (4, 4, 400)
    """
    surface, rng = _surface(scenario, tiles), np.random.default_rng(seed)
    if scenario.scene is None:
        limits.check_path_loss(scenario, surface)
        return _frames(scenario, surface, rng, _faded_links(scenario, surface, rng))
    scene = open_scene(scenario.scene.name, scenario.frequency_hz)

    def links(users: FloatArray) -> list[ComplexArray]:
        return [link.copy() for link in _trace_once(scene, scenario, (*surface,), users.tobytes())]

    return _frames(scenario, surface, rng, links)


def trace_frames(
    scene: Any,
    scenario: Scenario,
    *,
    seed: Seed = None,
    tiles: Sequence[Tile | MountedTile] | None = None,
) -> Iterator[Channels]:
    """Frames without end, traced in a Sionna scene that you have loaded, which stays as it is.

    Each frame sees the scene as it is by then, so objects may move between frames.

    Args:
        scene: A `sionna.rt.Scene` at the scenario's frequency. Its own transmitters, receivers
            and arrays play no part.
        scenario: Places the BS, the surface and the users, with their heights. Its `scene` table
            says how to trace, and needs no name. Its `links` count only beside such a table.
        seed: The same seed places the users in the same way.
        tiles: From `Plan.tiles` or `Client.tiles`. By default the scenario's own.

    Returns:
        An endless iterator of `Channels`. Each is traced when it is asked for.

    Raises:
        InputError: The frequencies differ, a height is missing, the tiles do not fit the
            scenario, or Sionna runs on an LLVM that cannot trace.
    """
    scenario = scenario.changed(scene={})
    surface = _surface(scenario, tiles)
    check_scene(scene, scenario.frequency_hz)
    links = partial(trace_links, scene, scenario, surface)
    return _frames(scenario, surface, np.random.default_rng(seed), links)


def _surface(scenario: Scenario, given: Sequence[Tile | MountedTile] | None) -> Sequence[Tile]:
    if given is None:
        return geometry.own_tiles(scenario)
    _check_surface(scenario, tiles := list(map(as_tile, given)))
    return geometry.own_tiles(scenario) if scenario.surface.fixed else tiles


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
    scenario: Scenario, tiles: Sequence[Tile], rng: np.random.Generator, links: _LinksAt
) -> Iterator[Channels]:
    cells = np.array([tile.cells for tile in tiles])
    present = np.arange(cells.max()) < cells[:, None, None]
    for users in geometry.user_positions(scenario, rng):
        direct, tile_user, bs_tile = links(users)
        channels = Channels(
            direct,
            tile_user * present,
            bs_tile,
            scenario.power_dbm,
            scenario.noise_dbm,
            scenario.bandwidth_hz,
            _equation_5(scenario, tiles, users)
            if scenario.tiles_per_user == "equation-5"
            else scenario.tiles_per_user,
            scenario.frequency_hz,
        )
        yield limits.capped(channels, scenario)


def _faded_links(scenario: Scenario, tiles: Sequence[Tile], rng: np.random.Generator) -> _LinksAt:
    cells = geometry.cell_positions(scenario, tiles)
    antennas = geometry.antenna_positions(scenario)
    centers = geometry.tile_centers(scenario, tiles)[:, None, None]
    bs = antennas.mean(axis=0)
    if not (is_lit := limits.bs_in_front(scenario)):
        limits.warn_of_unlit_surface(scenario)

    def draw(link: Link, span: FloatArray, one: FloatArray, other: FloatArray) -> ComplexArray:
        """Path loss and shadowing over the centres' `span`; fading for each pair of elements."""
        distance_m = np.linalg.norm(span, axis=-1)
        level_db = link.shadowing_db * rng.standard_normal(distance_m.shape) - link.loss_db
        amplitude = scenario.wavelength_m / (4 * np.pi * distance_m) * 10 ** (level_db / 20)
        shape = np.broadcast_shapes(one.shape[:-1], other.shape[:-1])
        fading = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        fading *= 0.5**0.5
        if link.rician_k_db is not None:
            sight = limits.sight_share(link)
            cycles = np.linalg.norm(one - other, axis=-1) / scenario.wavelength_m
            fading = np.sqrt(1 - sight) * fading + np.sqrt(sight) * np.exp(-2j * np.pi * cycles)
        return (amplitude.astype(np.float32) * fading).astype(np.complex64, copy=False)

    def draw_all(users: FloatArray) -> list[ComplexArray]:
        links, user = scenario.links, users[:, None]
        direct = draw(links.direct, user - bs, user, antennas)
        tile_user = draw(links.tile_user, user - centers, user, cells[:, None])
        bs_tile = draw(links.bs_tile, centers - bs, cells[:, :, None], antennas)
        # Links to the back are drawn all the same, so that a seed's other links do not change.
        for behind in np.flatnonzero(~limits.users_in_front(scenario, users)):
            tile_user[:, behind] = 0
            limits.warn_once(
                scenario,
                f"user {behind} is behind the surface in a frame, and gets nothing from it. "
                "Check its place, and the surface's facing_deg and tilt_deg.",
            )
        return [direct, tile_user, bs_tile if is_lit else np.zeros_like(bs_tile)]

    return draw_all


@lru_cache(1)
def _trace_once(
    scene: Any, scenario: Scenario, tiles: tuple[Tile, ...], users: bytes
) -> list[ComplexArray]:
    """In a scene that no caller holds, the channels change only when a user moves."""
    return trace_links(scene, scenario, tiles, np.frombuffer(users).reshape(-1, 3))


def _equation_5(scenario: Scenario, tiles: Sequence[Tile], users: FloatArray) -> IntArray:
    """How many tiles make each user's reflected path as strong as an unblocked direct one."""
    bs, surface = map(geometry.point, (scenario.bs.position_m, scenario.surface.position_m))
    to_bs, to_surface = (np.linalg.norm(users - end, axis=1) for end in (bs, surface))
    area_m2 = min(tile.cells * tile.pitch_m[0] * tile.pitch_m[1] for tile in tiles)
    span_m = np.linalg.norm(surface - bs)
    quotas = np.ceil(scenario.wavelength_m * span_m * to_surface / (area_m2 * to_bs)).astype(int)
    if quotas.sum() > len(tiles):
        raise InputError(
            f"equation (5) asks for {quotas.sum()} tiles ({quotas.tolist()}), but there are only "
            f"{len(tiles)}. Give tiles_per_user as a list, or bring the users nearer the surface."
        )
    return quotas
