"""Where programs reach an emulated board: a pseudo-terminal, or a loopback socket."""

import os
import socket
import sys
from contextlib import suppress
from typing import Protocol

from irs_core.errors import InputError
from irs_hw.boards.kind import FullKind

if sys.platform != "win32":
    import termios
    import tty

_READ_BYTES = 1 << 16


class Connector(Protocol):
    port: str
    opens: int
    """How often a program has raised DTR by opening the port."""

    def fileno(self) -> int | None:
        """What to wait on; None if only `read` can tell when there is news."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None:
        """Bytes that nobody takes are lost, as on a real line."""

    def hang_up(self) -> None:
        """End the present connection, on a line that has such."""

    def close(self) -> None: ...


def connector(kind: FullKind, previous_port: str | None, number: int | None = None) -> Connector:
    """A new port. A terminal gets another name than before; a socket, which has no link, not."""
    if kind.line != "serial" or number is not None or not hasattr(os, "openpty"):
        number = int(previous_port.rpartition(":")[2]) if previous_port else number or 0
        try:
            return Datagrams(number, kind.answer_port) if kind.line == "udp" else Loopback(number)
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on port {number} ({error}). Choose another.") from None
    first = Terminal()
    if first.port != previous_port:
        return first
    try:
        return Terminal()
    finally:
        first.close()


class Terminal:
    def __init__(self) -> None:
        self._master, slave = os.openpty()
        self.port = os.ttyname(slave)
        tty.setraw(slave)
        settings = termios.tcgetattr(slave)
        settings[2] |= termios.HUPCL
        termios.tcsetattr(slave, termios.TCSANOW, settings)
        # With our copy closed, reading fails exactly while no program has the port open.
        os.close(slave)
        os.set_blocking(self._master, False)
        self.opens = 0
        self._open = self._dtr = False

    def fileno(self) -> int | None:
        return self._master if self._open else None

    def read(self) -> bytes:
        try:
            data = os.read(self._master, _READ_BYTES)
            self._open = bool(data)
        except OSError as error:
            data, self._open = b"", isinstance(error, BlockingIOError)
        if self._open:
            self.opens += not self._dtr
            self._dtr = True
        elif self._dtr:
            self._dtr = not termios.tcgetattr(self._master)[2] & termios.HUPCL
        return data

    def write(self, data: bytes) -> None:
        if self._open:
            with suppress(OSError):
                os.write(self._master, data)

    def hang_up(self) -> None:
        pass

    def close(self) -> None:
        os.close(self._master)


class Loopback:
    """Serves one program at a time."""

    def __init__(self, number: int) -> None:
        self._server = socket.create_server(("127.0.0.1", number))
        self._server.setblocking(False)
        self._client: socket.socket | None = None
        self.port = f"socket://127.0.0.1:{self._server.getsockname()[1]}"
        self.opens = 0

    def fileno(self) -> int:
        return (self._client or self._server).fileno()

    def read(self) -> bytes:
        try:
            if self._client is None:
                self._client, _ = self._server.accept()
                self._client.setblocking(False)
                self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                self.opens += 1
            if data := self._client.recv(_READ_BYTES):
                return data
        except BlockingIOError:
            return b""
        except ConnectionError:
            pass
        self.hang_up()
        return b""

    def write(self, data: bytes) -> None:
        if self._client:
            with suppress(OSError):
                self._client.send(data)

    def close(self) -> None:
        self.hang_up()
        self._server.close()

    def hang_up(self) -> None:
        if self._client:
            self._client.close()
            self._client = None


class Datagrams:
    """Answers whoever spoke last: on `answer_port`, or else on the port that they spoke from."""

    opens = 0

    def __init__(self, number: int, answer_port: int | None) -> None:
        self._answer_port = answer_port
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        try:
            self._socket.bind(("127.0.0.1", number))
        except BaseException:
            self._socket.close()
            raise
        self._socket.setblocking(False)
        self._peer: tuple[str, int] | None = None
        self.port = f"udp://127.0.0.1:{self._socket.getsockname()[1]}"

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> bytes:
        try:
            data, self._peer = self._socket.recvfrom(_READ_BYTES)
        except (BlockingIOError, ConnectionError):
            return b""
        return data

    def write(self, data: bytes) -> None:
        if self._peer:
            with suppress(OSError):
                self._socket.sendto(data, (self._peer[0], self._answer_port or self._peer[1]))

    def hang_up(self) -> None:
        pass

    def close(self) -> None:
        self._socket.close()
