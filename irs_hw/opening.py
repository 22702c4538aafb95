"""Opening a board by its name."""

from irs_core.errors import InputError
from irs_hw.board import Board
from irs_hw.kinds import EMULATED, find_kind
from irs_hw.layout import Layout
from irs_hw.ports.serial_board import SerialBoard


def open_board(
    spec: str, *, serial_number: str | None = None, layout: Layout | None = None
) -> Board:
    """Open `KIND:PORT`, without changing the board's table.

    With `serial_number`, only that board will do, and `KIND` alone is enough to find it.
    The port `emulated` starts an emulator that lives as long as the board is open;
    only that takes a `layout`.
    """
    kind, _, port = spec.partition(":")
    find_kind(kind)
    if not port and serial_number is None:
        raise InputError(
            f"the board {kind} needs a port, such as {kind}:/dev/ttyUSB0 or {kind}:{EMULATED}.\n"
            "`irs boards` lists what is attached."
        )
    if port != EMULATED:
        return SerialBoard(kind, port or None, serial_number)

    from irs_hw.emulation import EmulatedBoard

    emulator = EmulatedBoard(kind, layout=layout, serial_number=serial_number, listed=False)
    board = SerialBoard(kind, emulator.port, None, on_close=emulator.close)
    board.true_table = lambda: emulator.table
    return board
