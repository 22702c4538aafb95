"""What a BS knows of the surface: its tiles, their geometry and their reflection states."""

from collections.abc import Sequence
from typing import Annotated, Protocol

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from protocol.channels import MAX_DIMENSIONS, Channels

TileSide = Annotated[int, Meta(ge=1, le=MAX_DIMENSIONS["cells"])]
StatePairs = Annotated[tuple[tuple[float, float], ...], Meta(min_length=1, max_length=256)]
"""Each state's reflection coefficient, as its real and imaginary part."""


class Tile(Struct, frozen=True, kw_only=True):
    """A rectangle of cells that serves one user at a time, as a controller tells of it.

    Lengths are (x, y) as seen from the front: x towards higher columns, y towards row 0.

    Attributes:
        rows: Cells from top to bottom.
        columns: Cells from left to right.
        pitch_m: From one cell to the next, (x, y).
        center_m: Where its middle is on the surface, (x, y).
        states: What each state reflects, as S pairs of a real and an imaginary part.
        band_hz: The lowest and highest carrier at which those states hold, or None for any.
    """

    rows: TileSide
    columns: TileSide
    pitch_m: tuple[float, float]
    center_m: tuple[float, float]
    states: StatePairs
    band_hz: tuple[float, float] | None = None

    @property
    def cells(self) -> int:
        """Rows times columns, the length of its table."""
        return self.rows * self.columns


class MountedTile(Protocol):
    """A tile of a surface's `Plan`. This package knows no boards, so it lists what it reads."""

    @property
    def rows(self) -> int: ...
    @property
    def columns(self) -> int: ...
    @property
    def pitch_x_m(self) -> float: ...
    @property
    def pitch_y_m(self) -> float: ...
    @property
    def center_m(self) -> tuple[float, float]: ...
    @property
    def states(self) -> ComplexArray: ...
    @property
    def band_hz(self) -> tuple[float, float] | None: ...


def as_tile(tile: Tile | MountedTile) -> Tile:
    """Either kind of tile, as the backhaul describes it."""
    if isinstance(tile, Tile):
        return tile
    return Tile(
        rows=tile.rows,
        columns=tile.columns,
        pitch_m=(tile.pitch_x_m, tile.pitch_y_m),
        center_m=tile.center_m,
        states=tuple((state.real, state.imag) for state in tile.states.tolist()),
        band_hz=tile.band_hz,
    )


def reflections_of(tile: Tile | MountedTile) -> ComplexArray:
    """What each state of either kind of tile reflects. -> (S,)."""
    return np.reshape(tile.states, (-1, 2)) @ [1, 1j] if isinstance(tile, Tile) else tile.states


def group_of(tile: Tile | MountedTile) -> tuple[int, int]:
    """The block of cells that switch together. Only a plan's tile tells it."""
    return getattr(tile, "group", (1, 1))


def describe(tiles: Sequence[Tile]) -> str:
    counts = " or ".join(str(cells) for cells in sorted({tile.cells for tile in tiles}))
    return f"{len(tiles)} tile{'s' * (len(tiles) != 1)} of {counts} cells"


def check_band(frequency_hz: float, tiles: Sequence[Tile], what: str) -> None:
    """Refuse the carrier of `what`, a frame or a scenario, if a tile does not work there."""
    for index, tile in enumerate(tiles):
        if tile.band_hz and not tile.band_hz[0] <= frequency_hz <= tile.band_hz[1]:
            raise InputError(
                f"the {what} is at {frequency_hz / 1e9:g} GHz, but tile {index} works "
                f"from {tile.band_hz[0] / 1e9:g} to {tile.band_hz[1] / 1e9:g} GHz.\n"
                f"Check the {what}'s frequency_hz, and the carrier that the controller was given."
            )


def check_fit(channels: Channels, tiles: Sequence[Tile]) -> None:
    """N is the largest tile's cell count, and a smaller tile's missing cells must be zero."""
    if (channels.tiles, channels.cells) != (len(tiles), max(tile.cells for tile in tiles)):
        raise InputError(
            f"the channels have {channels.tiles} tiles of {channels.cells} cells, but the "
            f"controller's surface has {describe(tiles)}."
        )
    for index, tile in enumerate(tiles):
        if tile.cells < channels.cells and np.any(channels.tile_user[index, :, tile.cells :]):
            raise InputError(
                f"tile {index} has only {tile.cells} cells, so tile_user must be zero beyond them."
            )
    if channels.frequency_hz is not None:
        check_band(channels.frequency_hz, tiles, "frame")


def cut_tables(cells: bytes, tiles: Sequence[Tile]) -> list[NDArray[np.uint8]]:
    """One state number for each cell of the surface -> a flat table for each tile."""
    ends = np.cumsum([tile.cells for tile in tiles])
    if len(cells) != ends[-1]:
        raise InputError(
            f"the tables have {len(cells)} cells, but the controller's surface has "
            f"{describe(tiles)}: {ends[-1]} in all."
        )
    tables = np.split(np.frombuffer(cells, np.uint8), ends[:-1])
    check_tables(tables, tiles)
    return tables


def check_tables(tables: Sequence[NDArray[np.integer]], tiles: Sequence[Tile]) -> None:
    if [table.shape for table in tables] != [(tile.cells,) for tile in tiles]:
        raise InputError(f"give one flat table for each of the controller's {describe(tiles)}.")
    for index, (table, tile) in enumerate(zip(tables, tiles, strict=True)):
        if table.dtype.kind not in "biu":
            raise InputError(f"a table holds state numbers, not values of type {table.dtype}.")
        if (odd := np.flatnonzero((table < 0) | (table > len(tile.states) - 1))).size:
            raise InputError(
                f"cell {odd[0]} of tile {index} is given the state {table[odd[0]]}, but its states "
                f"are 0 to {len(tile.states) - 1}."
            )
