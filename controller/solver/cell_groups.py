"""Cells that switch together. To a decision, each group is one cell with the sum of their paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, IntArray
from irs_core.errors import InputError
from irs_hw.layout import check_group_fills
from protocol.channels import Channels

# A limit on memory: the array of `CellGroups.paths` may take 256 MiB.
MAX_PATHS = 2**25


class TileGroups(NamedTuple):
    """The rows and columns of a tile, and of each of its groups."""

    shape: tuple[int, int]
    group: tuple[int, int]

    def members(self) -> IntArray:
        """The cells of each group, with both numbered row by row. -> (groups, cells in one)."""
        check_group_fills(self.shape, self.group)
        (rows, columns), (down, across) = self
        cells = np.arange(rows * columns).reshape(rows // down, down, columns // across, across)
        return cells.swapaxes(1, 2).reshape(-1, down * across)


class CellGroups:
    """The groups of I tiles.

    G (`per_tile`) and N (`cells`) are the most groups and cells that any tile has. Smaller tiles
    are padded with zeros.
    """

    def __init__(self, tiles: Sequence[TileGroups]) -> None:
        self.tiles = tuple(tiles)
        self._members = [tile.members() for tile in tiles]
        self.per_tile = max(map(len, self._members))
        self.cells = max(members.size for members in self._members)
        self._group_of = np.zeros((len(tiles), self.cells), np.intp)
        for row, members in zip(self._group_of, self._members, strict=True):
            row[members] = np.arange(len(members))[:, None]

    def check(self, channels: Channels) -> None:
        """Refuse a frame that has other tiles, or too many paths."""
        if (channels.tiles, channels.cells) != self._group_of.shape:
            raise InputError(
                f"the channels have {channels.tiles} tiles of {channels.cells} cells, but the "
                f"groups are for {len(self.tiles)} tiles of {self.cells}."
            )
        count = channels.tiles * channels.users * self.per_tile * channels.antennas
        if count > MAX_PATHS:
            raise InputError(
                f"with groups, tiles x users x groups x antennas may be {MAX_PATHS:,}, but this "
                f"frame has {count:,}. Use fewer users or antennas."
            )

    def pool(self, weights: ComplexArray) -> ComplexArray:
        """The sum over each group's cells. (I, N) -> (I, G)."""
        pooled = np.zeros((len(weights), self.per_tile), weights.dtype)
        for sums, cells, members in zip(pooled, weights, self._members, strict=True):
            sums[: len(members)] = cells[members].sum(axis=1)
        return pooled

    def common(self, tables: np.ndarray) -> np.ndarray | None:
        """Each group's state, or None if the cells of one differ. (I, N) -> (I, G)."""
        shared = np.zeros((len(tables), self.per_tile), tables.dtype)
        for row, cells, members in zip(shared, tables, self._members, strict=True):
            if np.ptp(cells[members], axis=1).any():
                return None
            row[: len(members)] = cells[members[:, 0]]
        return shared

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each group's value in all its cells. (I, G) -> (I, N)."""
        return np.take_along_axis(values, self._group_of, axis=1)

    def paths(self, tile_user: ComplexArray, bs_tile: ComplexArray) -> ComplexArray:
        """From each antenna through each group to each user. -> (I, K, G, M)."""
        shape = *tile_user.shape[:2], self.per_tile, bs_tile.shape[-1]
        paths = np.zeros(shape, np.complex64)
        for tile, members in enumerate(self._members):
            through = tile_user[tile][:, members].swapaxes(0, 1) @ bs_tile[tile][members]
            paths[tile, :, : len(members)] = through.swapaxes(0, 1)
        return paths
