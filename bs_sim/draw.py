"""Drawing channels from a scenario."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bs_sim import geometry, limits
from bs_sim.fading import FadedLinks
from bs_sim.motion import Origin, Walk
from bs_sim.rays.links import trace_links
from bs_sim.rays.scenes import check_scene, open_scene
from bs_sim.scenario import Scenario, surfaces_of
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from protocol.channels import Channels, check_size
from protocol.tiles import MountedTile, Tile, as_tile, check_band, describe

Seed = int | Sequence[int] | np.random.SeedSequence | None
_LinksAt = Callable[[FloatArray, float], list[ComplexArray]]
"""The users' places, (K, 3), and how far they have walked -> `direct`, `tile_user`, `bs_tile`."""


def draw_frames(
    scenario: Scenario, *, seed: Seed = None, tiles: Sequence[Tile | MountedTile] | None = None
) -> Iterator[Channels]:
    """Frames without end, traced if the scenario names a scene, and else drawn at random.

    With `users.speed_m_s` they are `frame_s` apart, and `channels_after` gives any other time.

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
        return _frames(scenario, surface, rng, FadedLinks(scenario, surface, rng))
    scene = open_scene(scenario.scene.name, scenario.frequency_hz)

    def links(users: FloatArray, _walked_m: float) -> list[ComplexArray]:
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

    def links(users: FloatArray, _walked_m: float) -> list[ComplexArray]:
        return trace_links(scene, scenario, surface, users)

    return _frames(scenario, surface, np.random.default_rng(seed), links)


def _surface(scenario: Scenario, given: Sequence[Tile | MountedTile] | None) -> Sequence[Tile]:
    own = geometry.own_tiles(scenario)
    if given is None:
        return own
    tiles, surfaces = list(map(as_tile, given)), surfaces_of(scenario)
    if any(surface.fixed for surface in surfaces):
        fixed = [surface.fixed for surface in surfaces for _ in range(surface.tiles)]
        pairs = list(zip(own, tiles, fixed, strict=False))
        if len(own) != len(tiles) or any(kept and a.cells != b.cells for a, b, kept in pairs):
            raise InputError(
                f"the scenario needs {describe(own)}, but the controller's surface has "
                f"{describe(tiles)}. The scenario `lab` takes its tiles from the controller."
            )
        used = [ours if kept else theirs for ours, theirs, kept in pairs]
    else:
        used = tiles
    check_band(scenario.frequency_hz, tiles, "scenario")
    cells, users = max(tile.cells for tile in tiles), scenario.users.count
    check_size(tiles=len(tiles), users=users, cells=cells, antennas=scenario.bs.antennas)
    return used


def _frames(
    scenario: Scenario, tiles: Sequence[Tile], rng: np.random.Generator, links: _LinksAt
) -> Iterator[Channels]:
    cells = np.array([tile.cells for tile in tiles])
    present = np.arange(cells.max()) < cells[:, None, None]

    def frame(users: FloatArray, walked_m: float = 0.0) -> Channels:
        direct, tile_user, bs_tile = links(users, walked_m)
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
        return limits.capped(channels, scenario)

    if (speed_m_s := scenario.users.speed_m_s) is None:
        frames = map(frame, geometry.user_positions(scenario, rng))
        yield from map(Origin(scenario).mark, frames) if scenario.surfaces else frames
        return
    # Frames and the times after them can lie far apart, so each keeps its own place in the walk.
    walk_seed = int(rng.integers(2**63))
    for_frames, for_later = Walk(scenario, walk_seed), Walk(scenario, walk_seed)

    def at(time_s: float, walk: Walk) -> Channels:
        channels = frame(walk.places(speed_m_s * time_s), speed_m_s * time_s)
        return Origin(scenario, lambda later_s: at(time_s + later_s, for_later)).mark(channels)

    yield from (at(number * scenario.frame_s, for_frames) for number in itertools.count())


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
