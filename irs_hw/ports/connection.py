"""A board's port over its whole life: opened, lost, found again, and shared between tiles."""

import logging
import threading
from collections.abc import Callable
from typing import ClassVar, Self, TypeVar

from irs_core.errors import InputError
from irs_hw.boards.kind import FullKind
from irs_hw.driver import PATIENCE_S, SilenceError
from irs_hw.errors import BoardError, RefusedError
from irs_hw.ports.discovery import BoardAddress
from irs_hw.ports.port import Port
from irs_hw.ports.socket_stream import await_turn

_log = logging.getLogger(__name__)

_CLOSE_WAIT_S = 1.0
_NETWORK_TRIES = 3

_Result = TypeVar("_Result")


class Connection:
    """After a BoardError, the next use looks for the board anew and checks its serial number."""

    _shared: ClassVar[dict[str, Self]] = {}
    _sharing = threading.Lock()

    def __init__(self, kind: FullKind, address: BoardAddress, serial_number: str | None) -> None:
        assert kind.driver
        self.name = address.port
        self.driver = kind.driver()
        self._kind, self._address = kind, address
        self._lock = threading.Lock()
        self._port: Port | None = None
        self._parts: set[str] = set()
        self._closed = self._trusted = False
        self._earlier_wire_time_s = 0.0
        self.openings = 0
        try:
            self.layout, self.serial_number = self.driver.identify(self._open(address.port))
            if serial_number is not None and not address.vouches_for(
                serial_number, self.serial_number
            ):
                _expect(address.port, self.serial_number, serial_number)
        except BaseException:
            self._close()
            raise
        self._trusted = True
        if self.driver.restarts:
            _log.warning("opening %s reset the board, which has lost its table.", address.port)

    @classmethod
    def to(cls, kind: FullKind, address: BoardAddress, serial_number: str | None) -> Self:
        """A new connection; or, for a `part`, the one that the other parts have."""
        if kind.part is None:
            return cls(kind, address, serial_number)
        with cls._sharing:
            shared = cls._shared.get(address.port) or cls(kind, address, serial_number)
            if kind.part in shared._parts:
                raise InputError(f"{kind.part} of {address.port} is already open in this program.")
            shared._parts.add(kind.part)
            cls._shared[address.port] = shared
        return shared

    @property
    def wire_time_s(self) -> float:
        port = self._port
        return self._earlier_wire_time_s + (port.wire_time_s if port else 0)

    def use(self, action: Callable[[Port], _Result]) -> _Result:
        """Do `action`, which must bear repeating: over a network, on a new connection each time."""
        with self._lock:
            try:
                if self._kind.line == "serial":
                    return self._attempt(action, self._trusted_port())
                return self._insist(action)
            finally:
                if self._closed:
                    self._disconnect()

    def release(self, part: str | None) -> None:
        """Close it, once no other part has it."""
        if part is not None:
            with self._sharing:
                self._parts.discard(part)
                if self._parts or self._closed:
                    return
                del self._shared[self.name]
        self._close()

    def _close(self) -> None:
        self._closed = True
        is_idle = self._lock.acquire(timeout=0.1)
        if not is_idle and (busy := self._port):
            busy.cancel()
        # A thread that is stuck for longer, in connecting, closes the port itself.
        if is_idle or self._lock.acquire(timeout=_CLOSE_WAIT_S):
            try:
                if is_idle and self._trusted and self._port:
                    self._leave(self._port)
            finally:
                self._disconnect()
                self._lock.release()

    def _leave(self, port: Port) -> None:
        try:
            self.driver.leave(port)
        except (SilenceError, RefusedError) as error:
            _log.warning("on closing: %s", error)
        except BoardError:
            pass  # It has gone first, as a server may after its answer.

    def _insist(self, action: Callable[[Port], _Result]) -> _Result:
        """A network gets three tries; a silent board, more for as long as a start takes."""
        port = self._trusted_port()
        started_by, tries = port.now() + PATIENCE_S, 0
        while True:
            tries, may_be_starting = tries + 1, port.now() < started_by
            try:
                return self._attempt(action, port)
            except BoardError as error:
                is_deaf = may_be_starting and isinstance(error, SilenceError)
                is_final = self._closed or isinstance(error, RefusedError)
                if is_final or (tries >= _NETWORK_TRIES and not is_deaf):
                    raise
            port = self._trusted_port()

    def _attempt(self, action: Callable[[Port], _Result], port: Port) -> _Result:
        restarts = self.driver.restarts
        try:
            result = action(port)
        except BoardError as error:
            is_serial = self._kind.line == "serial"
            if not (is_serial and isinstance(error, RefusedError)):
                self._trusted = False
            # A silent board gets a second chance on the open port: opening may reset it.
            if not (is_serial and isinstance(error, SilenceError | RefusedError)):
                self._disconnect()
            raise
        if self.driver.restarts > restarts:
            _log.warning("the board on %s restarted. Check its power supply.", port.name)
        return result

    def _trusted_port(self) -> Port:
        if self._closed:
            raise BoardError(f"{self.name} was closed.")
        if self._port and self._trusted:
            return self._port
        try:
            port = self._port or self._open(self._address.current_port())
            layout, serial_number = self.driver.identify(port)
            _expect(port.name, serial_number, self.serial_number)
            if layout != self.layout:
                raise BoardError(f"the board on {port.name} now has another layout. Open it anew.")
        except BoardError:
            self._disconnect()
            raise
        self._trusted = True
        return port

    def _open(self, name: str) -> Port:
        if self._kind.serves_one_client:
            await_turn(name)
        self._port = Port(name, self._kind.baud)
        self.openings += 1
        if self._kind.answer_port:
            self._port.hear_on(self._kind.answer_port)
        if self._closed:
            self._port.cancel()
        return self._port

    def _disconnect(self) -> None:
        port, self._port = self._port, None
        if port:
            self._earlier_wire_time_s += port.wire_time_s
            port.close()


def _expect(port: str, found: str, wanted: str) -> None:
    if found != wanted:
        has = f"has board no. {found}, not" if found else "has a board that cannot show that it is"
        raise BoardError(
            f"{port} {has} no. {wanted}; no table was sent to it.\n"
            "Plug the right board in. `irs boards --probe` shows which is where."
        )
