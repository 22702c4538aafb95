"""The board behind the port `emulated`."""

from numpy.typing import ArrayLike

from irs_hw.boards.kind import FullKind
from irs_hw.emulation.board import ConfiguredEmulator
from irs_hw.layout import Layout, Table
from irs_hw.ports.connection import Connection
from irs_hw.ports.discovery import locate
from irs_hw.ports.line_board import LineBoard


class OwnEmulator(LineBoard):
    """A board on an emulator of its own, which ends with it."""

    def __init__(
        self, name: str, kind: FullKind, layout: Layout | None, serial_number: str | None
    ) -> None:
        self._emulator = ConfiguredEmulator(
            name, kind, layout=layout, serial_number=serial_number, listed=False
        )
        try:
            super().__init__(
                kind, Connection.to(kind, locate(name, self._emulator.port, None), None)
            )
        except BaseException:
            self._emulator.close()
            raise

    def write(self, table: ArrayLike) -> None:
        super().write(table)
        self._emulator._catch_up()

    def close(self) -> None:
        try:
            super().close()
        finally:
            self._emulator.close()

    def _true_table(self) -> Table:
        return self._emulator.table
