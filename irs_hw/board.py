"""The one interface that every board has."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from irs_core.errors import InputError
from irs_hw.layout import Layout, Table


class Board(ABC):
    """An open board. One thread uses it at a time; any thread may close it."""

    layout: Layout
    serial_number: str

    @abstractmethod
    def write(self, table: ArrayLike) -> None:
        """Apply a (rows, columns) table, and return only once the board has proved it live.

        Raises MismatchError if the board keeps holding another, and BoardError if it is away.
        """

    @abstractmethod
    def read(self) -> Table:
        """The live table, (rows, columns). Reading changes nothing."""

    @abstractmethod
    def close(self) -> None:
        """Release the port. The board keeps its table."""

    @property
    @abstractmethod
    def wire_time_s(self) -> float:
        """How long all bytes exchanged so far take at the line's baud rate."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def checked_table(layout: Layout, table: ArrayLike) -> Table:
    """A private copy of `table`, which must hold one of the board's states for each cell."""
    try:
        values = np.asarray(table)
    except ValueError:
        raise InputError("the table's rows differ in length.") from None
    if values.shape != layout.shape:
        raise InputError(f"the table has the shape {values.shape}, and the board {layout.shape}.")
    if values.dtype.kind not in "buif":
        raise InputError(f"a table holds state numbers, not values of type {values.dtype}.")
    if values.dtype == np.uint8 and values.max() <= layout.state_count - 1:
        return values.copy()
    valid = (values >= 0) & (values <= layout.state_count - 1)
    if values.dtype.kind == "f":
        valid &= values == np.floor(values)
    if not valid.all():
        row, column = np.argwhere(~valid)[0]
        raise InputError(
            f"table[{row}, {column}] is {values[row, column]}, but the board's states are the "
            f"whole numbers 0 to {layout.state_count - 1}."
        )
    return values.astype(np.uint8, order="C")
