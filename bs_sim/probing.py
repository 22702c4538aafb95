"""Learning a frame's channels from pilots: the tables to probe with, and what the BS then hears."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bs_sim.draw import Seed
from bs_sim.geometry import own_tiles, surface_numbers
from bs_sim.motion import origin_of
from bs_sim.scenario import Scenario
from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError
from protocol.channels import Channels
from protocol.radio import rows
from protocol.tiles import MountedTile, Tile, as_tile, check_fit, group_of, reflections_of

if TYPE_CHECKING:
    from irs_measure.learning.doppler import PilotWindow
    from irs_measure.learning.panels import Panel

PILOT_SYMBOLS = 64
MAX_PROBES = 4096
LEAST_LATER_PROBES = 4  # The direct link and the common phase take one each.
_LEAST_FIRST_PROBES = 8  # Then two come again.

_Pair = tuple[float, float]
_MAX_VALUES = 2**23  # In any one array of the estimate.
_STREAM = 0x70726F62  # Sets the probes' random numbers apart from the channels' of the same seed.
_ANY_PHASE = np.exp(2j * np.pi * np.arange(256) / 256)


def estimate_channels(
    channels: Channels,
    tiles: Sequence[Tile | MountedTile] | Scenario,
    *,
    probes: int,
    states: ArrayLike | None = None,
    group: tuple[int, int] | None = None,
    seed: Seed = None,
) -> Channels:
    """What a BS learns of a frame from noisy pilots, as with `irs bs --probes` on faultless boards.

    Args:
        channels: The truth. It makes the pilots, and the estimate is made from those alone.
        tiles: From `Plan.tiles` or `Client.tiles`; or a scenario, for its own.
        probes: How many random tables to take a pilot under, 2 to 4,096.
        states: What each state reflects, (S,), in place of the tiles' own. A scenario's tiles can
            otherwise take any phase.
        group: The rows and columns of each block of cells that switch together, in place of
            a plan's own.
        seed: For the tables and the noise. Give each frame its own, such as `(seed, frame)`.

    Returns:
        Channels to decide on. Only the products of `tile_user` and `bs_tile` mean anything, and in
        a group only their sum.

    Raises:
        InputError: The channels do not fit the tiles, or a limit is passed.

    Example:
        >>> import irs_lab as irs
        >>> lab = irs.load_scenario("lab")
        >>> truth = next(irs.draw_frames(lab, seed=1))
        >>> irs.estimate_channels(truth, lab, probes=32, seed=1).tile_user.shape
        (4, 4, 256)
    """
    scenario = None
    if isinstance(tiles, Scenario):
        scenario, tiles = tiles, own_tiles(tiles)
    groups = [group or group_of(tile) for tile in tiles]
    prober = PilotProber(list(map(as_tile, tiles)), groups, probes, seed, states)
    prober.prepare(channels, scenario)
    held = prober.reflections(prober.draw_tables())
    return prober.estimate(held, prober.pilots(channels, held), channels)


def check_probes(probes: int | None, later_probes: int | None) -> int:
    def is_within(count: int | None, least: int, most: int) -> bool:
        return isinstance(count, int | np.integer) and least <= count <= most

    if probes is None:
        raise InputError("`later_probes=` builds on a first frame, so it needs `probes=` for that.")
    if not is_within(probes, 2, MAX_PROBES):
        raise InputError(f"`probes=` takes 2 to {MAX_PROBES} tables, not {probes}.")
    if later_probes is not None and probes < _LEAST_FIRST_PROBES:
        raise InputError(f"with `later_probes=`, `probes=` takes {_LEAST_FIRST_PROBES} or more.")
    if later_probes is not None and not is_within(later_probes, LEAST_LATER_PROBES, probes):
        raise InputError(
            f"`later_probes=` takes from {LEAST_LATER_PROBES} tables to the {probes} of "
            f"`probes=`, not {later_probes}."
        )
    return int(probes)


def check_effort(probes: int, cells: int, links: int) -> None:
    if max(probes * cells, probes * links, cells * links) > _MAX_VALUES:
        raise InputError(
            f"{probes} probes, {cells} cells and {links} pairs of a user and an antenna "
            f"are too many to estimate: no two may multiply to over {_MAX_VALUES:,}."
        )


class PilotProber:
    """Probes the tiles, frame after frame. It counts in units: cells, or groups of them.

    With `later_probes`, a frame builds on those before, for as long as they explain its pilots.
    """

    def __init__(
        self,
        tiles: Sequence[Tile],
        groups: Sequence[tuple[int, int]],
        probes: int,
        seed: Seed,
        states: ArrayLike | None = None,
        later_probes: int | None = None,
    ) -> None:
        # Late, since it brings the meters along, and most runs do not probe.
        from irs_measure.learning.panels import Lattice

        self._probes, self._later_probes = check_probes(probes, later_probes), later_probes
        self._tiles = tiles
        self.states = [_states(tile, states) for tile in tiles]
        base = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
        own = np.random.SeedSequence(base.entropy, spawn_key=(*base.spawn_key, _STREAM))
        self._rng = np.random.default_rng(own)

        lattices: list[Lattice] = []
        for tile, group in zip(tiles, groups, strict=True):
            first = sum(one.units.size for one in lattices)
            lattices.append(Lattice(*_lattice(tile, group, first)))
        self._lattices = lattices
        self._panels: list[Panel] = []
        self._window: PilotWindow | None = None
        self._units_of = [
            one.units.repeat(down, axis=0).repeat(across, axis=1).ravel()
            for one, (down, across) in zip(lattices, groups, strict=True)
        ]
        self._unit_of = np.concatenate(self._units_of)  # For each cell that is present.
        self._sizes = np.bincount(self._unit_of)
        cells = np.array([tile.cells for tile in tiles])
        self._present = np.arange(cells.max()) < cells[:, None]

    @property
    def probes(self) -> int:
        """How many tables the next frame takes."""
        follows = self._window and not self._window.is_lost
        return self._later_probes if follows and self._later_probes else self._probes

    def prepare(self, channels: Channels, scenario: Scenario | None = None) -> None:
        """Check a frame. The first also tells which tiles stand together, by its scenario."""
        from irs_measure.learning.doppler import PilotWindow
        from irs_measure.learning.panels import make_panels, places_m

        check_fit(channels, self._tiles)
        check_effort(self._probes, self._present.size, channels.users * channels.antennas)
        if self._panels:
            return
        if origin := origin_of(channels):
            scenario = scenario or origin.scenario
        count = len(self._tiles)
        surfaces = surface_numbers(scenario, count) if scenario else np.zeros(count, int)
        # Repeats and motion weaken the evidence, and with as many panels some would go unseen.
        tables = self._probes // 2 if self._later_probes else self._probes
        self._panels = make_panels(self._lattices, tables, surfaces.tolist())
        if self._later_probes:
            _check_window(self._probes, self._later_probes, self._present.size, channels)
            units = [one.units.size for one in self._lattices]
            places = np.vstack(list(map(places_m, self._lattices)))
            self._window = PilotWindow(self._panels, places, surfaces.repeat(units))

    def draw_tables(self) -> list[IntArray]:
        """For each tile, (P, its cells). Each unit goes through its states equally often."""
        tables = []
        for units, states in zip(self._units_of, self.states, strict=True):
            own, count = units - units[0], len(states)
            shifts = self._rng.integers(count, size=own.max() + 1)
            even = (np.arange(self.probes)[:, None] * count // self.probes + shifts) % count
            tables.append(self._rng.permuted(even, axis=0)[:, own])
        if self._window and self._window.is_lost:
            return [own[self._window.first_order(len(own))] for own in tables]
        return tables

    def reflections(self, tables: list[IntArray]) -> ComplexArray:
        """What faultless boards reflect under `draw_tables`. -> (P, I, N)."""
        held = np.zeros((len(tables[0]), *self._present.shape), complex)
        for tile, (own, known) in enumerate(zip(tables, self.states, strict=True)):
            held[:, tile, : own.shape[1]] = known[own]
        return held

    def pilots(self, channels: Channels, held: ComplexArray) -> ComplexArray:
        """What the BS hears of each user under each table. (P, I, N) -> (P, K, M)."""
        clean = np.array([rows(channels, reflection) for reflection in held])
        noise = self._rng.standard_normal((*clean.shape, 2)) @ [1, 1j]
        return np.asarray(clean + np.sqrt(_noise_power(channels) / 2) * noise, complex)

    def estimate(
        self,
        held: ComplexArray,
        pilots: ComplexArray,
        like: Channels,
        times_s: FloatArray | None = None,
    ) -> Channels:
        """From the reflections (P, I, N), their pilots and times. Of `like`, no link is read."""
        from irs_measure.learning.pilots import estimate_paths, split_paths

        sums = np.zeros((len(self._sizes), len(held)), complex)
        np.add.at(sums, self._unit_of, held[:, self._present].T)
        means = np.asarray(sums.T / self._sizes, complex)
        if self._window and times_s is not None:
            direct, paths = self._window.estimate(means, pilots, times_s, _noise_power(like))
        else:
            direct, paths = estimate_paths(means, pilots, _noise_power(like), self._panels)
        tile_user, bs_tile = map(self._per_cell, split_paths(paths / self._sizes[:, None, None]))
        return Channels(
            direct,
            tile_user.swapaxes(1, 2),
            bs_tile,
            like.power_dbm,
            like.noise_dbm,
            like.bandwidth_hz,
            like.tiles_per_user,
            like.frequency_hz,
        )

    def _per_cell(self, links: ComplexArray) -> ComplexArray:
        cells = np.zeros((*self._present.shape, links.shape[1]), complex)
        cells[self._present] = links[self._unit_of]
        return cells


def _check_window(probes: int, later_probes: int, cells: int, like: Channels) -> None:
    """Each user keeps its own tables, and a search tries some 32 x 32 changes at once."""
    searched = 32 * like.antennas * max(cells, 32 * later_probes)
    if max(probes * cells * like.users, searched) > _MAX_VALUES:
        raise InputError(
            f"{probes} probes, {cells} cells, {like.users} users and {like.antennas} antennas are "
            "too many to follow. Use fewer, or leave out `later_probes=`."
        )


def _noise_power(channels: Channels) -> float:
    return channels.snr_amplitude**-2 / PILOT_SYMBOLS


def _states(tile: Tile, given: ArrayLike | None) -> ComplexArray:
    if given is None:
        return reflections_of(tile) if tile.states else _ANY_PHASE
    states = np.asarray(given, complex)
    if states.ndim != 1 or states.size < 2 or not np.isfinite(states).all():
        raise InputError("`states=` must list two or more finite reflections.")
    return states


def _lattice(tile: Tile, group: tuple[int, int], first: int) -> tuple[IntArray, _Pair, _Pair]:
    (down, across), (pitch_x_m, pitch_y_m), (x_m, y_m) = group, tile.pitch_m, tile.center_m
    if min(group) < 1 or tile.rows % down or tile.columns % across:
        raise InputError(
            f"groups of {down}x{across} do not fill a tile of {tile.rows} x {tile.columns} cells."
        )
    return (
        first + np.arange(tile.cells // (down * across)).reshape(tile.rows // down, -1),
        (down * pitch_y_m, across * pitch_x_m),
        (-y_m - tile.rows * pitch_y_m / 2, x_m - tile.columns * pitch_x_m / 2),
    )
