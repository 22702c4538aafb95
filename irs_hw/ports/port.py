"""A serial or network port whose every failure is a BoardError."""

import logging
import threading
import time

from irs_hw.driver import wire_time_s
from irs_hw.errors import BoardError
from irs_hw.ports.serial_stream import FAILURES, SerialStream
from irs_hw.ports.socket_stream import SCHEMES, SocketStream

_log = logging.getLogger(__name__)


class Port:
    """The Line of a real port. A `baud` of 0 means that no serial line sets the pace."""

    now = staticmethod(time.monotonic)

    def __init__(self, name: str, baud: int) -> None:
        self.name, self.baud = name, baud
        self.wire_time_s = 0.0
        self._cancelled = threading.Event()
        self._stream = SocketStream(name) if name.startswith(SCHEMES) else SerialStream(name, baud)

    def hear_on(self, number: int) -> None:
        """Over UDP, take answers on this port of ours, in place of the one that we send from."""
        assert isinstance(self._stream, SocketStream)
        self._stream.hear_on(number)

    def send(self, data: bytes) -> None:
        _log.debug("to %s: %r", self.name, data)
        try:
            self._stream.write(data)
        except FAILURES as error:
            raise self._lost(error) from None
        self.wire_time_s += wire_time_s(len(data), self.baud)

    def receive(self, timeout_s: float) -> bytes:
        if self._cancelled.is_set():
            raise BoardError(f"{self.name} was closed.")
        try:
            data = self._stream.read(timeout_s)
        except FAILURES as error:
            raise self._lost(error) from None
        if data:
            _log.debug("from %s: %r", self.name, data)
            self.wire_time_s += wire_time_s(len(data), self.baud)
        return data

    def sleep(self, duration_s: float) -> None:
        if duration_s > 0 and self._cancelled.wait(duration_s):
            raise BoardError(f"{self.name} was closed.")

    def cancel(self) -> None:
        """Make the thread that uses the port give up. Closing it under that thread is unsafe."""
        self._cancelled.set()

    def close(self) -> None:
        self._stream.close()

    def _lost(self, error: Exception) -> BoardError:
        hint = "Was the board unplugged? If not, check its cable and its USB hub's power."
        if self.name.startswith(SCHEMES):
            hint = "Is the board's server running, and is this its address?"
        return BoardError(f"lost the connection to {self.name} ({error}).\n{hint}")
