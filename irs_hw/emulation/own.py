"""The board behind the port `emulated`."""

from numpy.typing import ArrayLike

from irs_hw.boards.kind import Kind
from irs_hw.emulation.board import EmulatedBoard
from irs_hw.layout import Layout
from irs_hw.ports.connection import Connection
from irs_hw.ports.discovery import locate
from irs_hw.ports.line_board import LineBoard


class OwnEmulator(LineBoard):
    """A board on an emulator of its own, which ends with it."""

    def __init__(
        self, name: str, kind: Kind, layout: Layout | None, serial_number: str | None
    ) -> None:
        self._emulator = EmulatedBoard(
            name, layout=layout, serial_number=serial_number, listed=False, found=kind
        )
        try:
            super().__init__(
                kind, Connection.to(kind, locate(name, self._emulator.port, None), None)
            )
        except BaseException:
            self._emulator.close()
            raise
        self.true_table = lambda: self._emulator.table

    def write(self, table: ArrayLike) -> None:
        super().write(table)
        self._emulator.catch_up()

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._emulator.close()
