"""The geometry of a board, and how its table divides into tiles and groups."""

import re
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import InputError
from irs_hw.beams.stored import STAND_IN_SHAPE, StoredBeams

Table = NDArray[np.uint8]
"""One state number per cell, (rows, columns), as seen from the front."""


@dataclass(frozen=True)
class Layout:
    """A board's cells, as seen from the front.

    Attributes:
        rows: Cells from top to bottom.
        columns: Cells from left to right.
        bits: The bits that hold a state's number, 1 to 8.
        pitch_x_m: From one column to the next.
        pitch_y_m: From one row to the next.
        tile_grid: The rows and columns of equal tiles that the board is cut into.
        band_hz: The lowest and highest carrier that it works at, if known.
        states: How many states a cell has, where they are fewer than 2^bits; else None. To read
            their number, use `state_count`.
        group: The rows and columns of each block of cells that switch together.
        beams: For a board that takes only a beam's number, its `StoredBeams`; else None. If their
            tables are unknown, the cells are only those of the stand-in.

    Raises:
        InputError: `states` needs other `bits`, the groups do not fill each tile, or the beams'
            tables do not fit the cells.

    Example:
        >>> import irs_lab as irs
        >>> by_columns = irs.Layout(16, 8, bits=2, pitch_x_m=0.02, pitch_y_m=0.02, group=(16, 1))
        >>> by_columns.state_count, by_columns.group_grid
        (4, (1, 8))
    """

    rows: int
    columns: int
    bits: int
    pitch_x_m: float
    pitch_y_m: float
    tile_grid: tuple[int, int] = (1, 1)
    band_hz: tuple[float, float] | None = None
    _: KW_ONLY
    states: int | None = None
    group: tuple[int, int] = (1, 1)
    beams: StoredBeams | None = None

    def __post_init__(self) -> None:
        if self.states is not None and not (self.states > 1 and bits_for(self.states) == self.bits):
            raise InputError(f"{self.bits} bits are not those that hold {self.states} states.")
        if self.states == 1 << max(self.bits, 0):  # So that equal layouts compare equal.
            object.__setattr__(self, "states", None)
        if self.group != (1, 1):
            self._check_group()
        if self.beams:
            self._check_beams(self.beams)

    @property
    def shape(self) -> tuple[int, int]:
        """That of its table, (rows, columns)."""
        return self.rows, self.columns

    @property
    def tile_shape(self) -> tuple[int, int]:
        """The rows and columns of cells in each tile."""
        return self.rows // self.tile_grid[0], self.columns // self.tile_grid[1]

    @property
    def tile_count(self) -> int:
        """How many tiles `tile_grid` makes."""
        return self.tile_grid[0] * self.tile_grid[1]

    @property
    def state_count(self) -> int:
        """How many states a cell has. Their numbers run from 0."""
        return self.states or 1 << self.bits

    @property
    def group_grid(self) -> tuple[int, int]:
        """How many groups there are from top to bottom, and from left to right."""
        return self.rows // self.group[0], self.columns // self.group[1]

    def split(self, table: Table) -> Table:
        """Cut the board's table into those of its I tiles of N cells.

        Args:
            table: (rows, columns).

        Returns:
            An (I, N) array. The tiles run row by row, and so do each tile's cells.
        """
        (down, across), (rows, columns) = self.tile_grid, self.tile_shape
        return table.reshape(down, rows, across, columns).swapaxes(1, 2).reshape(down * across, -1)

    def join(self, tiles: Table) -> Table:
        """Put the tiles' tables together; the inverse of `split`.

        Args:
            tiles: (I, N), in the order of `split`.

        Returns:
            The board's table, (rows, columns).
        """
        return tiles.reshape(*self.tile_grid, *self.tile_shape).swapaxes(1, 2).reshape(self.shape)

    def per_group(self, table: Table) -> Table:
        """Shrink a table to one state for each group.

        Args:
            table: (rows, columns).

        Returns:
            The state of each group's top left cell, in the shape `group_grid`.
        """
        return table[:: self.group[0], :: self.group[1]]

    def per_cell(self, groups: Table) -> Table:
        """Make a full table from one state for each group.

        Args:
            groups: State numbers, in the shape `group_grid`.

        Returns:
            (rows, columns), with each group's state in all its cells.
        """
        return groups.repeat(self.group[0], axis=0).repeat(self.group[1], axis=1)

    def _check_group(self) -> None:
        down, across = self.group
        check_group_fills(self.shape, self.group)
        rows, columns = self.tile_shape
        if rows % down or columns % across:
            raise InputError(
                f"a group of {down}x{across} would span two tiles of {rows} x {columns} cells. "
                "Cut the tiles along the groups' edges."
            )

    def _check_beams(self, beams: StoredBeams) -> None:
        if self.tile_count > 1 or self.group != (1, 1):
            raise InputError("a stored beam sets the whole board, so it has no tiles or groups.")
        tables = beams.table(0) if beams.tables is None else beams.tables
        if tables.shape[-2:] != self.shape or int(tables.max()) >= self.state_count:
            raise InputError(
                f"the beams need tables of {self.rows} x {self.columns} cells, with the states 0 "
                f"to {self.state_count - 1}. A board whose tables are unknown has no layout."
            )


def stand_in_layout(beams: StoredBeams, band_hz: tuple[float, float] | None = None) -> Layout:
    """That of a board whose beams' tables are unknown. Its pitch means nothing."""
    return Layout(*STAND_IN_SHAPE, 8, 0.01, 0.01, band_hz=band_hz, beams=beams)


def has_cells(layout: Layout) -> bool:
    """False for a `stand_in_layout`."""
    return layout.beams is None or layout.beams.tables is not None


def idle_table(layout: Layout) -> Table:
    """What a board counts as holding while nothing else is known."""
    beams = layout.beams
    return beams.table(beams.idle) if beams else np.zeros(layout.shape, np.uint8)


def bits_for(state_count: int) -> int:
    return (state_count - 1).bit_length()


def parse_grid(text: str, what: str) -> tuple[int, int]:
    """ROWSxCOLUMNS, as the `what` is written in files and options."""
    if not (match := re.fullmatch(r"\s*([1-9]\d{0,3}) ?[xX\u00d7] ?([1-9]\d{0,3})\s*", text)):
        raise InputError(f"the {what} {text!r} is not ROWSxCOLUMNS, such as 1x2.")
    return int(match[1]), int(match[2])


def check_group_fills(shape: tuple[int, int], group: tuple[int, int]) -> None:
    (rows, columns), (down, across) = shape, group
    if min(down, across) < 1 or rows % down or columns % across:
        raise InputError(
            f"groups of {down}x{across} do not fill {rows} x {columns} cells. "
            f"A group is ROWSxCOLUMNS: {rows}x1 is a column, and 1x{columns} a row."
        )


def check_groups(layout: Layout, table: Table, name: str = "the board") -> None:
    """Refuse a (rows, columns) table whose cells cannot switch so: by groups, or by beams."""
    if layout.beams and layout.beams.number(table) is None:
        raise InputError(
            f"{name} takes only its {layout.beams}, and this table is none of them.\n"
            "`irs steer` takes a beam by its angles, and `irs flash --beam N` by its number."
        )
    if layout.group == (1, 1):
        return
    if (odd := np.argwhere(table != layout.per_cell(layout.per_group(table)))).size:
        (row, column), (down, across) = odd[0], layout.group
        top, left = row - row % down, column - column % across
        raise InputError(
            f"the table breaks the grouping of {name}, whose cells switch in blocks of "
            f"{down}x{across}: table[{top}, {left}] is {table[top, left]}, but "
            f"table[{row}, {column}] is {table[row, column]}."
        )
