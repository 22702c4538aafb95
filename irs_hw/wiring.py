"""The order in which a board's cells travel on its line."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from irs_core.array_types import IntArray
from irs_hw.layout import Table

PADDING = -1
CORNERS = "top-left", "top-right", "bottom-left", "bottom-right"


@dataclass(frozen=True, eq=False)
class Wiring:
    """Which cell each place of a message holds.

    Attributes:
        shape: The rows and columns of what is sent. Where a whole group takes one place, they
            count groups.
        block: The rows and columns of cells that one place sets.
        lines: For each run of places, such as a row, its cells' numbers, counted row by row from
            the top left; PADDING for a place that sets none.
    """

    shape: tuple[int, int]
    block: tuple[int, int]
    lines: tuple[IntArray, ...]

    @classmethod
    def regular(
        cls,
        shape: tuple[int, int],
        block: tuple[int, int] = (1, 1),
        *,
        order: str = "rows",
        start: str = "top-left",
        snake: bool = False,
    ) -> Self:
        """By "rows" or "columns", from a corner. With `snake`, every other line runs back."""
        numbers = np.arange(shape[0] * shape[1]).reshape(shape)
        numbers = numbers[:: -1 if "bottom" in start else 1, :: -1 if "right" in start else 1]
        lines = numbers if order == "rows" else numbers.T
        turned = (line[::-1] if snake and n % 2 else line for n, line in enumerate(lines))
        return cls(shape, block, tuple(turned))

    @cached_property
    def places(self) -> IntArray:
        return np.concatenate(self.lines)

    @cached_property
    def cells(self) -> IntArray:
        """`places` without the padding."""
        return self.places[self.places != PADDING]

    def to_wire(self, table: Table) -> Table:
        """(rows, columns) -> the states in the order of `cells`."""
        return table[:: self.block[0], :: self.block[1]].ravel()[self.cells]

    def from_wire(self, states: Table) -> Table:
        """The inverse of `to_wire`."""
        table = np.empty(self.shape, np.uint8)
        table.flat[self.cells] = states
        return table.repeat(self.block[0], axis=0).repeat(self.block[1], axis=1)
