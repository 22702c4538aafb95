"""Opening a board by its name."""

from irs_core.errors import InputError
from irs_hw.board import Board
from irs_hw.boards.kind import FullKind
from irs_hw.boards.wrapped import open_object
from irs_hw.kinds import EMULATED, resolve, split_spec
from irs_hw.layout import Layout
from irs_hw.ports.connection import Connection
from irs_hw.ports.discovery import locate
from irs_hw.ports.line_board import LineBoard


def open_board(
    spec: str, *, serial_number: str | None = None, layout: Layout | None = None
) -> Board:
    """Open a board, without changing its table.

    Args:
        spec: `KIND:PORT`, where `KIND` may be the path of a description. The port `emulated`
            starts an emulator that lives as long as the board is open.
        serial_number: Only that board will do, and `KIND` alone is enough to find it.
        layout: For an emulator, in place of its kind's usual one.

    Returns:
        The open board. Close it, or use it in a `with` block.

    Raises:
        InputError: `spec` or its description is wrong.
        BoardError: The board cannot be reached.

    Example:
        >>> import numpy as np
        >>> import irs_lab as irs
        >>> with irs.open_board("opensourceris:emulated") as board:
        ...     board.write(np.eye(16))
        ...     print(board.proof, board.read().trace())
        confirmed 16
    """
    name, port = split_spec(spec)
    return open_kind(name, *resolve(name, port), serial_number, layout)


def open_kind(
    name: str, kind: FullKind, port: str, serial_number: str | None, layout: Layout | None
) -> Board:
    if port == EMULATED:
        from irs_hw.emulation.own import OwnEmulator

        return OwnEmulator(name, kind, layout, serial_number)
    if kind.open:
        return open_object(name, kind.open, port, serial_number)
    if not port and serial_number is None:
        example = {"serial": "/dev/ttyUSB0", "tcp": "socket://HOST:PORT", "udp": "udp://HOST:PORT"}
        raise InputError(
            f"the board {name} needs a port, such as {name}:{example[kind.line]} or "
            f"{name}:{EMULATED}.\n`irs boards` lists what is attached."
        )
    address = locate(name, port or None, serial_number)
    return LineBoard(kind, Connection.to(kind, address, serial_number))
