"""Boards as they are mounted: where each tile and cell is, and which way up. No ports here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_hw.beams.stored import StoredBeams
from irs_hw.layout import Layout, Table, check_groups
from irs_hw.states import even_states
from irs_hw.surfaces.mount import Boards, as_mounts, known_states, offline_layout
from irs_hw.surfaces.mount import Mount as Mount


@dataclass(frozen=True, eq=False)
class Tile:
    """A rectangle of cells in a Plan, as mounted and seen from the front.

    Attributes:
        board: The number of the board that it lies on, from 0.
        rows: Cells from top to bottom.
        columns: Cells from left to right.
        pitch_x_m: From one column to the next.
        pitch_y_m: From one row to the next.
        center_m: Where its middle is on the surface: x to the right, and y up.
        states: Each state's complex reflection, (S,).
        measured: Whether those differ from ideal states.
        band_hz: The lowest and highest carrier that its board works at, if known.
        group: The rows and columns of each block of cells that switch together.
        beams: If it takes only a beam's number, its `StoredBeams`. It is then a whole board.
    """

    board: int
    rows: int
    columns: int
    pitch_x_m: float
    pitch_y_m: float
    center_m: tuple[float, float]
    states: ComplexArray
    measured: bool
    band_hz: tuple[float, float] | None
    group: tuple[int, int] = (1, 1)
    beams: StoredBeams | None = None

    @property
    def cell_count(self) -> int:
        """Rows times columns, the length of its flat table."""
        return self.rows * self.columns

    @property
    def x_m(self) -> FloatArray:
        """Where each column is, left to right, (columns,)."""
        return self.center_m[0] + self.pitch_x_m * _centered(self.columns)

    @property
    def y_m(self) -> FloatArray:
        """Where each row is, top to bottom, (rows,)."""
        return self.center_m[1] - self.pitch_y_m * _centered(self.rows)


class Plan:
    """Where a surface's boards, tiles and cells are; from `Plan.offline` or `Surface.plan`.

    A surface's state has two forms. Files, `flash` and `steer` have a (rows, columns) grid for each
    board, as mounted. `Surface.write` and the controller have a flat table for each tile. `split`
    and `join` convert.

    Args:
        mounts: How each board hangs.
        layouts: Each board's own, before it is turned, split or grouped further.

    Attributes:
        mounts: How each board hangs.
        layouts: Each board's, as mounted.
        tiles: Every tile: board by board, and on each board row by row.
        boards: Each board as if it were one tile.

    Raises:
        InputError: Boards overlap, or a split, a group or the states do not fit their board.

    Example:
        >>> import irs_lab as irs
        >>> plan = irs.Plan.offline([irs.Mount("opensourceris", split=(1, 2))])
        >>> [(tile.rows, tile.columns) for tile in plan.tiles]
        [(16, 8), (16, 8)]
    """

    def __init__(self, mounts: Sequence[Mount], layouts: Sequence[Layout]) -> None:
        if not mounts:
            raise InputError("a surface needs at least one board.")
        self.mounts = tuple(mounts)
        self.layouts = tuple(map(_as_mounted, mounts, layouts))
        self.boards = tuple(
            _whole_board(board, self.mounts[board], self.layouts[board], center)
            for board, center in enumerate(_centers(self.mounts, self.layouts))
        )
        self.tiles = tuple(
            tile for board in self.boards for tile in _cut(board, self.layouts[board.board])
        )

    @classmethod
    def offline(cls, mounts: Boards) -> Self:
        """Make the plan without opening a port.

        Args:
            mounts: Each a Mount, `KIND`, `KIND:PORT`, or an object as `Mount.of` takes it. A board
                that would report its layout has its Mount's `layout`, or else its kind's usual one.

        Returns:
            The plan.

        Raises:
            InputError: A kind is unknown, or only the open board could tell its layout.
        """
        parsed = as_mounts(mounts)
        return cls(parsed, list(map(offline_layout, parsed)))

    def check_band(self, frequency_hz: float) -> None:
        """Refuse a carrier at which a board does not work.

        Args:
            frequency_hz: The carrier.

        Raises:
            InputError: It is outside a board's band, or below 1 MHz.
        """
        for mount, layout in zip(self.mounts, self.layouts, strict=True):
            low, high = layout.band_hz or (0, np.inf)
            if not low <= frequency_hz <= high:
                raise InputError(
                    f"{frequency_hz:g} Hz is outside the band of {mount.name}, "
                    f"{low / 1e9:g} to {high / 1e9:g} GHz. Give it in Hz, such as {low / 1e9:g}e9."
                )
        if frequency_hz < 1e6:  # Few boards state a band, and GHz for Hz is the usual slip.
            raise InputError(f"{frequency_hz:g} Hz is no carrier. Give it in Hz, such as 5.53e9.")

    def split(self, grids: Sequence[Table]) -> list[Table]:
        """Cut the boards' grids into the tiles' tables, as `Surface.write` takes them.

        Args:
            grids: One (rows, columns) grid for each board, as mounted.

        Returns:
            One flat table for each tile, (cells,), row by row.

        Raises:
            InputError: The grids do not fit the boards.
        """
        if len(grids) != len(self.layouts):
            raise InputError(f"got {len(grids)} tables for {len(self.layouts)} boards.")
        tables: list[Table] = []
        for mount, layout, grid in zip(self.mounts, self.layouts, grids, strict=True):
            if np.shape(grid) != layout.shape:
                raise InputError(f"{mount.name} has {layout.shape} cells, not {np.shape(grid)}.")
            tables.extend(layout.split(np.asarray(grid)))
        return tables

    def join(self, tables: Sequence[Table]) -> list[Table]:
        """Put the tiles' tables together; the inverse of `split`.

        Args:
            tables: One flat table for each tile, (cells,).

        Returns:
            One (rows, columns) grid for each board, as mounted.

        Raises:
            InputError: The tables do not fit the tiles.
        """
        if [np.shape(table) for table in tables] != [(tile.cell_count,) for tile in self.tiles]:
            sizes = ", ".join(str(tile.cell_count) for tile in self.tiles)
            raise InputError(f"the surface takes one flat table per tile, of {sizes} cells.")
        rest = iter(tables)
        return [
            layout.join(np.array([next(rest) for _ in range(layout.tile_count)]))
            for layout in self.layouts
        ]

    def to_boards(self, tables: Sequence[Table]) -> list[Table]:
        """As `join`, but with each board's rotation undone, as `Board.write` takes a table.

        Args:
            tables: One flat table for each tile, (cells,).

        Returns:
            One grid for each board, in the board's own orientation.
        """
        return [
            _rotated(grid, mount.rotation_deg)
            for mount, grid in zip(self.mounts, self.join(tables), strict=True)
        ]

    def mounted(self, board: int, table: Table) -> Table:
        """Turn a board's grid the way that the board hangs.

        Args:
            board: Its number, from 0.
            table: A grid in the board's own orientation, as from `Board.read`.

        Returns:
            The grid as mounted.
        """
        return _rotated(table, -self.mounts[board].rotation_deg)

    def from_board(self, board: int, table: Table) -> list[Table]:
        """Cut one board's grid into its tiles' tables; the inverse of `to_boards`.

        Args:
            board: Its number, from 0.
            table: A grid in the board's own orientation, as from `Board.read`.

        Returns:
            One flat table for each of that board's tiles, (cells,).
        """
        return list(self.layouts[board].split(self.mounted(board, table)))


def check_grouping(plan: Plan, grids: Sequence[Table]) -> None:
    """Refuse grids, one per board as mounted, in which the cells of one group differ."""
    for number, (mount, grid) in enumerate(zip(plan.mounts, grids, strict=True)):
        name = f"board {number} ({mount.name})" if len(grids) > 1 else mount.name
        check_groups(plan.layouts[number], grid, name)


def _rotated(table: Table, rotation_deg: int) -> Table:
    """`rot90` is slow to do nothing, and this runs twice for each board and frame."""
    return np.rot90(table, rotation_deg // 90) if rotation_deg else table


def _centered(count: int) -> FloatArray:
    return np.arange(count, dtype=float) - (count - 1) / 2


def _essentials(layout: Layout) -> tuple[object, ...]:
    return layout.shape, layout.state_count, layout.tile_grid


def turned(layout: Layout, rotation_deg: int) -> Layout:
    """A layout as it is seen once turned; the same call turns it back."""
    if not rotation_deg % 180:
        return layout
    return replace(
        layout,
        rows=layout.columns,
        columns=layout.rows,
        pitch_x_m=layout.pitch_y_m,
        pitch_y_m=layout.pitch_x_m,
        tile_grid=layout.tile_grid[::-1],
        group=layout.group[::-1],
    )


def _as_mounted(mount: Mount, layout: Layout) -> Layout:
    if _essentials(mount.layout or layout) != _essentials(layout):
        raise InputError(
            f"{mount.name} reports {layout.rows} x {layout.columns} cells of {layout.state_count} "
            f"states in {layout.tile_count} tiles, unlike the layout stated for it. "
            "Correct or remove that."
        )
    if layout.beams and (mount.rotation_deg or {mount.split, mount.group} - {None, (1, 1)}):
        raise InputError(
            f"{mount.name} has stored beams, so it cannot be split, grouped or turned. Give its "
            "beams as it hangs."
        )
    layout = turned(layout, mount.rotation_deg)
    grid = _tile_grid(mount, layout)
    # Blocks that are asked for take in whole groups of the board's own wiring.
    down, across = map(math.lcm, layout.group, mount.group or (1, 1))
    try:
        return replace(layout, tile_grid=grid, group=(down, across))
    except InputError as error:
        raise InputError(f"{mount.name}: {error}") from None


def _tile_grid(mount: Mount, layout: Layout) -> tuple[int, int]:
    if mount.split is None or mount.split == layout.tile_grid:
        return layout.tile_grid
    down, across = mount.split
    if layout.tile_count > 1:
        raise InputError(f"{mount.name} has {layout.tile_count} tiles of its own. Drop the split.")
    if min(down, across) < 1 or layout.rows % down or layout.columns % across:
        raise InputError(
            f"the split {down}x{across} does not cut the {layout.rows} x {layout.columns} cells "
            f"of {mount.name} into equal tiles."
        )
    return down, across


def _centers(mounts: Sequence[Mount], layouts: Sequence[Layout]) -> FloatArray:
    sizes = np.array([(one.columns * one.pitch_x_m, one.rows * one.pitch_y_m) for one in layouts])
    given = [mount.position_m for mount in mounts if mount.position_m is not None]
    if not given:
        widths = sizes[:, 0]
        return np.column_stack([widths.cumsum() - (widths + widths.sum()) / 2, 0 * widths])
    if len(given) < len(mounts):
        raise InputError("give position_m for every board, or for none (then they form a row).")
    centers = np.array(given, dtype=float)
    for a, b in combinations(range(len(mounts)), 2):
        # A twentieth of slack, for positions that were taken with a ruler.
        if (abs(centers[a] - centers[b]) < 0.95 * (sizes[a] + sizes[b]) / 2).all():
            raise InputError(
                f"boards {a} and {b} overlap: board {a} is {sizes[a, 0]:g} m wide and "
                f"{sizes[a, 1]:g} m high. position_m is a board's centre, in metres."
            )
    return centers


def _whole_board(board: int, mount: Mount, layout: Layout, center: FloatArray) -> Tile:
    ideal = even_states(layout.state_count)
    known = known_states(mount)
    states = ideal if known is None else np.asarray(known, dtype=complex)
    if states.shape != ideal.shape:
        raise InputError(
            f"{mount.name} has {ideal.size} states, but {states.size} were given. "
            "Check the bits, `states=` or the surface file."
        )
    return Tile(
        board=board,
        rows=layout.rows,
        columns=layout.columns,
        pitch_x_m=layout.pitch_x_m,
        pitch_y_m=layout.pitch_y_m,
        center_m=(float(center[0]), float(center[1])),
        states=states,
        measured=not np.array_equal(states, ideal),
        band_hz=layout.band_hz,
        group=layout.group,
        beams=layout.beams,
    )


def _cut(board: Tile, layout: Layout) -> list[Tile]:
    rows, columns = layout.tile_shape
    return [
        replace(board, rows=rows, columns=columns, center_m=(float(x), float(y)))
        for y in board.y_m.reshape(-1, rows).mean(axis=1)
        for x in board.x_m.reshape(-1, columns).mean(axis=1)
    ]
