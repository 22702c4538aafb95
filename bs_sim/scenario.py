"""Scenarios: where BS, surface and users stand, and what lies between them."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, to_builtins
from msgspec.structs import asdict

from bs_sim.changes import laid_over
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.settings import read_toml, validate
from protocol.channels import MAX_FREQUENCY_HZ, MAX_LEVEL_DBM, check_quotas, check_size

FORMAT_VERSION = 1
BUILT_IN = ("paper", "lab", "hall")

_LIGHT_M_PER_S = 299_792_458.0
_THERMAL_DBM_PER_HZ = -174.0

# Bounds on both sides also keep out TOML's nan and inf.
_Count = Annotated[int, Meta(ge=1)]
_Level = Annotated[float, Meta(ge=-MAX_LEVEL_DBM, le=MAX_LEVEL_DBM)]
_Frequency = Annotated[float, Meta(ge=1, le=MAX_FREQUENCY_HZ)]
_Length = Annotated[float, Meta(ge=1e-6, le=1e8)]
_Coordinate = Annotated[float, Meta(ge=-1e8, le=1e8)]
_Position = Annotated[tuple[_Coordinate, ...], Meta(min_length=2, max_length=3)]
_Distance = Annotated[float, Meta(ge=0, le=1e8)]
_Azimuth = Annotated[float, Meta(ge=-90, le=90)]


class _Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Bs(_Section, frozen=True, kw_only=True):
    """A scenario's base station: a level line of antennas, broadside to the surface.

    Attributes:
        antennas: How many, half a wavelength apart.
        position_m: Their middle, as (x, y) on the floor or (x, y, z).
    """

    antennas: _Count
    position_m: _Position


class Surface(_Section, frozen=True, kw_only=True):
    """A scenario's surface: one row of equal tiles.

    Attributes:
        position_m: Its middle, as (x, y) on the floor or (x, y, z).
        facing_deg: Where it looks, anticlockwise from the x axis.
        tilt_deg: How far it looks down. 0 is upright, and 90 is on a ceiling.
        tiles: How many stand in the row.
        tile_rows: The rows of cells in each tile.
        tile_columns: The columns of cells in each tile.
        pitch_m: From cell to cell, (across, down). None is half a wavelength.
        fixed: Whether a controller must have these numbers of tiles and cells. Otherwise its
            tiles take the place of these.
    """

    position_m: _Position
    facing_deg: Annotated[float, Meta(ge=-360, le=360)]
    tilt_deg: Annotated[float, Meta(ge=-90, le=90)] = 0.0
    tiles: _Count
    tile_rows: _Count
    tile_columns: _Count
    pitch_m: tuple[_Length, _Length] | None = None
    fixed: bool


class Users(_Section, frozen=True, kw_only=True):
    """A scenario's users, in a sector before the surface or at given positions.

    Attributes:
        count: How many.
        distance_m: The (lowest, highest) distance from the surface, along the floor.
        azimuth_deg: The (lowest, highest) angle from where the surface looks.
        step_m: How far each walks in a frame. With None they are placed anew in each.
        height_m: Their z. None is 0.
        positions_m: In place of the sector, (x, y) or (x, y, z) for each user.
        radius_m: That of the disc around each of `positions_m` in which the user may stand.
        speed_m_s: How fast each walks, in place of `step_m`. The channels then change with time.
    """

    count: _Count
    distance_m: tuple[_Length, _Length]
    azimuth_deg: tuple[_Azimuth, _Azimuth]
    step_m: _Distance | None = None
    height_m: _Coordinate | None = None
    positions_m: tuple[_Position, ...] | None = None
    radius_m: _Distance = 0.0
    speed_m_s: Annotated[float, Meta(ge=0, le=100)] | None = None

    def __post_init__(self) -> None:
        for name, (low, high) in ("distance_m", self.distance_m), ("azimuth_deg", self.azimuth_deg):
            if low > high:
                raise ValueError(f"{name} must give the lower end first")
        if self.positions_m is None:
            if self.radius_m:
                raise ValueError("radius_m is the room around positions_m, which is missing")
        elif self.count > len(self.positions_m):
            raise ValueError(f"count is {self.count}, but positions_m has {len(self.positions_m)}")


class Link(_Section, frozen=True, kw_only=True):
    """The loss and fading of one kind of link in a scenario.

    Attributes:
        loss_db: On top of free-space loss.
        shadowing_db: The standard deviation of log-normal shadowing, drawn in each frame.
        rician_k_db: The power of the line of sight over that of scattering. None is Rayleigh.
    """

    loss_db: _Level = 0.0
    shadowing_db: Annotated[float, Meta(ge=0, le=50)] = 0.0
    rician_k_db: _Level | None = None


class Links(_Section, frozen=True, kw_only=True):
    """A scenario's three kinds of link.

    Attributes:
        direct: From the base station straight to each user.
        bs_tile: From the base station to each cell.
        tile_user: From each cell to each user.
    """

    direct: Link = Link()
    bs_tile: Link = Link()
    tile_user: Link = Link()


class Scene(_Section, frozen=True, kw_only=True):
    """What Sionna traces rays in, and how.

    Attributes:
        name: One of Sionna's own scenes, `empty` for free space, or the path of a scene file.
            None stands for the scene that is given to `trace_frames`.
        max_depth: The most reflections and other interactions on one path, 0 to 10.
        rays: How many leave each source in search of paths.
        refraction: Whether paths may pass through objects.
        diffraction: Whether paths may bend round edges.
    """

    name: str | None = None
    max_depth: Annotated[int, Meta(ge=0, le=10)] = 3
    rays: Annotated[int, Meta(ge=100, le=10_000_000)] = 100_000
    refraction: bool = True
    diffraction: bool = False


class Scenario(_Section, frozen=True, kw_only=True):
    """A radio world to draw channels from. Get one from `load_scenario`, and vary it by `changed`.

    Its fields are the keys and tables of a scenario's TOML file.

    Attributes:
        frequency_hz: The carrier.
        power_dbm: The transmit power per user.
        bandwidth_hz: The bandwidth per user.
        noise_figure_db: The receivers', on top of -174 dBm/Hz.
        tiles_per_user: The least number of tiles for each user; or "equation-5", to have the
            paper's equation set them from each frame's distances. None is tiles // users each.
        bs: The base station's antennas and place.
        surface: The surface's tiles and place. Of several, the first.
        users: How many there are, where they stand, and how they move.
        links: The loss and fading between those three.
        scene: What to trace rays in; or None, for channels that are drawn at random.
        surfaces: All of them, if there are several. Tiles are numbered surface by surface.
        frame_s: The time between two frames of users with a speed, where no clock runs.
    """

    frequency_hz: _Frequency
    power_dbm: _Level
    bandwidth_hz: _Frequency
    noise_figure_db: Annotated[float, Meta(ge=0, le=100)]
    tiles_per_user: tuple[int, ...] | Literal["equation-5"] | None = None
    bs: Bs
    surface: Surface
    users: Users
    links: Links
    scene: Scene | None = None
    surfaces: Annotated[tuple[Surface, ...], Meta(min_length=1)] | None = None
    frame_s: Annotated[float, Meta(gt=0, le=100)] = 0.02

    def __post_init__(self) -> None:
        surfaces, users = surfaces_of(self), self.users.count
        if surfaces[0] != self.surface:
            raise ValueError("surface must be the first of surfaces")
        tiles, cells = size_of(self)
        check_size(tiles=tiles, users=users, cells=cells, antennas=self.bs.antennas)
        if all(one.fixed for one in surfaces) and isinstance(self.tiles_per_user, tuple):
            check_quotas(self.tiles_per_user, tiles=tiles, users=users)
        if len(surfaces) > 1 and self.tiles_per_user == "equation-5":
            raise ValueError("equation (5) is for one surface, so give tiles_per_user as a list")
        if self.frequency_hz < 1e6:
            raise ValueError("frequency_hz is in Hz, such as 28e9")
        bs, places = (*self.bs.position_m, 0)[:3], [(*one.position_m, 0)[:3] for one in surfaces]
        if bs in places:
            raise ValueError("bs.position_m and surface.position_m are the same place")
        if len(ends := {bs, *places}) <= len(places):
            raise ValueError("two surfaces are in the same place, so give each its own position_m")
        standing = () if self.users.radius_m else self.users.positions_m or ()
        if ends & {(*position, self.users.height_m or 0)[:3] for position in standing}:
            raise ValueError("users.positions_m puts a user in the place of the BS or the surface")
        if self.scene:
            self._check_for_tracing()

    def _check_for_tracing(self) -> None:
        # Without a height they would lie in the ground, where rays are lost by chance.
        surfaces = [("surface", one.position_m) for one in surfaces_of(self)]
        for name, position_m in ("bs", self.bs.position_m), *surfaces:
            if len(position_m) < 3:
                raise ValueError(f"in a scene, {name}.position_m needs a height: [x, y, z]")
        if self.users.height_m is None and min(map(len, self.users.positions_m or [()])) < 3:
            raise ValueError("in a scene, give users.height_m, or users.positions_m as [x, y, z]")
        for name, link in asdict(self.links).items():
            if link != Link(loss_db=link.loss_db):
                raise ValueError(
                    f"the scene decides the fading, so links.{name} takes only loss_db"
                )

    @property
    def wavelength_m(self) -> float:
        """The carrier's wavelength in free space."""
        return _LIGHT_M_PER_S / self.frequency_hz

    @property
    def noise_dbm(self) -> float:
        """A user's thermal noise in `bandwidth_hz`, plus the noise figure."""
        return _THERMAL_DBM_PER_HZ + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db

    def changed(self, **keys: Any) -> "Scenario":
        """A copy with other values.

        Args:
            **keys: Fields and their new values. For a table, a dict of only those that change, as
                in `changed(power_dbm=30, users={"count": 8})`.

        Returns:
            The new scenario.

        Raises:
            InputError: A key is unknown, or a value is out of range or contradicts another.
        """
        return _changed(to_builtins(self), keys, source="scenario")


def load_scenario(name: StrPath = "paper") -> Scenario:
    """A built-in scenario, or one of your own.

    Args:
        name: "paper" (28 GHz, Rayleigh links), "lab" (a room at 5.53 GHz), "hall" (four surfaces
            that stand apart), or the path of a TOML file. What a file leaves out comes from its
            `base`, or else from `paper`.

    Returns:
        The scenario, for `draw_frames`, `study` or `train`.

    Raises:
        InputError: There is no such scenario, or the file has an unknown key or a wrong value.

    Example:
        >>> import irs_lab as irs
        >>> irs.load_scenario("lab").changed(users={"count": 2}).users.count
        2
    """
    if name in BUILT_IN:
        return validate(_built_in(str(name)), Scenario, source=name)
    if not Path(name).exists():
        raise InputError(
            f"there is no scenario {name}. Name `paper`, `lab`, `hall` or a TOML file."
        )
    wanted = (
        "a scenario in TOML. A file of channels goes to `irs solve FILE` or `irs bs --channels`"
    )
    keys = read_toml(name, version=FORMAT_VERSION, wanted=wanted)
    if (base := keys.pop("base", "paper")) not in BUILT_IN:
        raise InputError(f"{name}: base must be `paper`, `lab` or `hall`, not {base!r}.")
    match keys:
        case {"scene": {"name": str(scene)}} if is_scene_file(scene):
            keys["scene"]["name"] = str(Path(name).absolute().parent / Path(scene).expanduser())
    return _changed(_built_in(base), keys, source=name)


def surfaces_of(scenario: Scenario) -> tuple[Surface, ...]:
    return scenario.surfaces or (scenario.surface,)


def size_of(scenario: Scenario) -> tuple[int, int]:
    """I, the tiles of all its surfaces; and N, the cells of the largest."""
    each = surfaces_of(scenario)
    return sum(one.tiles for one in each), max(one.tile_rows * one.tile_columns for one in each)


def is_scene_file(name: str) -> bool:
    """Sionna's own scenes have bare names."""
    return bool(Path(name).suffix)


def _built_in(name: str) -> dict[str, Any]:
    path = Path(__file__).parent / "scenarios" / f"{name}.toml"
    return laid_over({}, read_toml(path, version=FORMAT_VERSION), name)


def _changed(base: dict[str, Any], changes: dict[str, Any], *, source: StrPath) -> Scenario:
    scenario = validate(laid_over(base, changes, source), Scenario, source=source)
    if scenario.users.speed_m_s is not None and changes.get("users", {}).get("step_m"):
        raise InputError(f"{source}: give users.step_m or users.speed_m_s, not both.")
    if scenario.users.positions_m and {"distance_m", "azimuth_deg"} & {*changes.get("users", ())}:
        raise InputError(
            f"{source}: users.positions_m places the users, so distance_m and azimuth_deg would "
            "do nothing. Give one or the other."
        )
    return scenario
