"""The one interface that every board has."""

from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from irs_core.errors import InputError
from irs_hw.beams.stored import StoredBeams
from irs_hw.errors import RefusedError
from irs_hw.layout import Layout, Table, check_groups

Proof = Literal["confirmed", "acknowledged", "sent"]
"""The board gave the table back; it only said yes; or it never answers."""
PROOFS: tuple[Proof, ...] = get_args(Proof)


class Board(ABC):
    """One open board, from `open_board`. Close it, or use it in a `with` block.

    One thread uses it at a time; any thread may close it. For several boards or an unattended run,
    use a `Surface`.

    Attributes:
        layout: Its cells, their pitch and their number of states.
        serial_number: What it reports, or "" if it has none.
        proof: What the last write proved, or before any, what one is expected to: "confirmed" if
            it gave the table back, "acknowledged" if it said yes, and "sent" if it never answers,
            or only as an echo would.
        readable: Whether `read` works.
    """

    layout: Layout
    serial_number: str
    proof: Proof = "confirmed"
    readable: bool = True

    @abstractmethod
    def write(self, table: ArrayLike) -> None:
        """Apply a table, and return once the board has proved all that it can.

        Ctrl-C, SIGTERM and SIGHUP wait for that: for ten seconds at most, or until a second one.

        Args:
            table: A state number for each cell, (rows, columns), as seen from the front.

        Raises:
            InputError: The table does not fit. Nothing was sent.
            MismatchError: After every retry, the board holds another table.
            BoardError: It is away, or said no. The next call tries to reach it again.
        """

    @abstractmethod
    def read(self) -> Table:
        """Ask the board for its table. That changes nothing.

        Returns:
            A state number for each cell, (rows, columns).

        Raises:
            InputError: The board is not `readable`.
            BoardError: It does not answer.
        """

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

    def _seems_intact(self) -> bool:
        """For a board that cannot be read: False if it shows that it has lost its table.

        Raises BoardError if it is known to be away.
        """
        return True

    def _true_table(self) -> Table | None:
        """What the cells truly hold, if the board runs an emulator of its own."""
        return None


def checked_table(layout: Layout, table: ArrayLike) -> Table:
    """A private copy of `table`, which must hold one of the board's states for each group."""
    checked = _as_states(layout, table)
    check_groups(layout, checked)
    return checked


def reported_table(layout: Layout, table: ArrayLike, name: str) -> Table:
    """What a board says it holds, as (rows, columns) or row by row. Nonsense is its own fault."""
    try:
        with suppress(ValueError):
            if np.shape(table) == (layout.rows * layout.columns,):
                table = np.reshape(table, layout.shape)
        return _as_states(layout, table)
    except InputError as error:
        raise RefusedError(f"{name} gave no table of its own cells back: {error}") from None


def reported_beam(beams: StoredBeams, number: Any, name: str) -> Table:
    """The table of the beam that a board says it holds."""
    try:
        return beams.table(number)
    except InputError as error:
        raise RefusedError(f"{name} gave no beam of its own back: {error}") from None


def _as_states(layout: Layout, table: ArrayLike) -> Table:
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


def unreadable(name: str) -> InputError:
    return InputError(
        f"{name} cannot be read: it never tells which table it holds.\n"
        "Keep the table that you last wrote to it."
    )
