"""A board on a serial port: verified writes, and finding the same board again after an outage."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from irs_hw.board import Board, checked_table
from irs_hw.driver import SilenceError
from irs_hw.errors import BoardError, MismatchError
from irs_hw.kinds import find_kind
from irs_hw.layout import Table
from irs_hw.ports import discovery
from irs_hw.ports.port import Port

_log = logging.getLogger(__name__)

_WRITE_ATTEMPTS = 8
_CLOSE_WAIT_S = 1.0


class SerialBoard(Board):
    """After a BoardError, the next call looks for the board anew and checks its serial number."""

    def __init__(
        self,
        kind: str,
        port: str | None,
        serial_number: str | None,
        on_close: Callable[[], None] = lambda: None,
    ) -> None:
        self._kind = find_kind(kind)
        self._driver = self._kind.driver()
        self._on_close = on_close
        self._lock = threading.Lock()
        self._port: Port | None = None
        self._closed = self._trusted = False
        self._earlier_wire_time_s = 0.0
        try:
            self._address = discovery.locate(kind, port, serial_number)
            self.layout, self.serial_number = self._driver.identify(self._open(self._address.port))
            if serial_number is not None and not self._address.has_usb_serial(serial_number):
                self._expect(self._address.port, self.serial_number, serial_number)
        except BaseException:
            self.close()
            raise
        self._trusted = True
        if self._driver.restarts:
            _log.warning("opening %s reset the board: all its cells are at 0.", self._address.port)

    @property
    def wire_time_s(self) -> float:
        port = self._port
        return self._earlier_wire_time_s + (port.wire_time_s if port else 0)

    def write(self, table: ArrayLike) -> None:
        wanted = checked_table(self.layout, table)
        with self._connected() as port:
            for _ in range(_WRITE_ATTEMPTS):
                held = self._driver.write(port, wanted)
                if np.array_equal(held, wanted):
                    return
        wrong = np.argwhere(held != wanted)
        raise MismatchError(
            f"{port.name} holds another table after {_WRITE_ATTEMPTS} writes: {len(wrong)} of "
            f"{held.size} cells differ, the first at [{wrong[0, 0]}, {wrong[0, 1]}].\n"
            "If they are always the same cells, bits are stuck; if not, check power and cable.",
            held,
        )

    def read(self) -> Table:
        with self._connected() as port:
            return self._driver.read(port)

    def close(self) -> None:
        self._closed = True
        if port := self._port:
            port.cancel()
        # A thread that is stuck for longer, in connecting, closes the port itself.
        if self._lock.acquire(timeout=_CLOSE_WAIT_S):
            self._disconnect()
            self._lock.release()
        self._on_close()

    @contextmanager
    def _connected(self) -> Iterator[Port]:
        with self._lock:
            restarts = self._driver.restarts
            try:
                port = self._port if self._port and self._trusted else self._reconnect()
                yield port
            except BoardError as error:
                # A silent board gets a second chance on the open port: opening may reset it.
                if not (self._trusted and isinstance(error, SilenceError)):
                    self._disconnect()
                self._trusted = False
                raise
            finally:
                if self._closed:
                    self._disconnect()
            if self._driver.restarts > restarts:
                _log.warning("the board on %s restarted. Check its power supply.", port.name)

    def _reconnect(self) -> Port:
        self._trusted = False
        if self._closed:
            raise BoardError(f"{self._address.port} was closed.")
        port = self._port or self._open(self._address.current_port())
        layout, serial_number = self._driver.identify(port)
        self._expect(port.name, serial_number, self.serial_number)
        if layout != self.layout:
            raise BoardError(f"the board on {port.name} now has another layout. Open it anew.")
        self._trusted = True
        return port

    @staticmethod
    def _expect(port: str, found: str, wanted: str) -> None:
        if found != wanted:
            raise BoardError(
                f"{port} has board no. {found}, not no. {wanted}; no table was sent to it.\n"
                "Plug the right board in. `irs boards --probe` shows which is where."
            )

    def _open(self, name: str) -> Port:
        self._port = Port(name, self._kind.baud)
        if self._closed:
            self._port.cancel()
        return self._port

    def _disconnect(self) -> None:
        port, self._port = self._port, None
        if port:
            self._earlier_wire_time_s += port.wire_time_s
            port.close()
