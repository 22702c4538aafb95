"""A board whose driver speaks over a port: writes are repeated until it holds the table."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from irs_core.signals import signals_deferred
from irs_hw.board import Board, checked_table, unreadable
from irs_hw.boards.kind import FullKind
from irs_hw.errors import BoardError, mismatch
from irs_hw.layout import Table
from irs_hw.ports.connection import Connection
from irs_hw.ports.port import Port

_WRITE_ATTEMPTS = 8

_Result = TypeVar("_Result")


class LineBoard(Board):
    def __init__(self, kind: FullKind, connection: Connection) -> None:
        self._connection, self._part = connection, kind.part
        self._driver = kind.driver() if kind.driver and kind.part else connection.driver
        self.layout, self.serial_number = connection.layout, connection.serial_number
        self.proof, self.readable = self._driver.proof, self._driver.readable
        self._note_history()
        self._drops_in_a_row = 0
        self._closed = False

    @property
    def wire_time_s(self) -> float:
        return self._connection.wire_time_s

    def write(self, table: ArrayLike) -> None:
        wanted = checked_table(self.layout, table)

        def insist(port: Port) -> tuple[str, Table]:
            for _ in range(_WRITE_ATTEMPTS):
                if np.array_equal(held := self._driver.write(port, wanted), wanted):
                    break
            return port.name, held

        name, held = self._use(insist)
        self.proof = self._driver.proof
        self._note_history()
        if not np.array_equal(held, wanted):
            advice = "Check its power and its cable; if the cells never change, its firmware."
            name = f"after {_WRITE_ATTEMPTS} writes, {name}"
            raise mismatch(name, self.layout, wanted, held, advice)

    def read(self) -> Table:
        if not self.readable:
            raise unreadable(self._connection.name)
        return self._use(self._driver.read)

    def _seems_intact(self) -> bool:
        self._use(self._driver.poll)
        restarts, openings = self._restarts, self._openings
        self._note_history()
        # A server that hung up may have restarted, unless it does so after every table.
        if self._drops_in_a_row < 2:
            self._drops_in_a_row = self._drops_in_a_row + 1 if self._openings > openings else 0
        return self._restarts == restarts and self._drops_in_a_row != 1

    def close(self) -> None:
        was_open, self._closed = not self._closed, True
        if was_open:
            self._connection.release(self._part)

    def _note_history(self) -> None:
        self._restarts, self._openings = self._connection.driver.restarts, self._connection.openings

    def _use(self, action: Callable[[Port], _Result]) -> _Result:
        if self._closed:
            raise BoardError(f"{self._connection.name} was closed.")
        with signals_deferred():
            return self._connection.use(action)
