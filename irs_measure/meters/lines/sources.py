"""Whole lines from a socket, a serial port or a growing file. A failure is an OSError."""

import os
import re
import time
from abc import ABC, abstractmethod
from pathlib import Path

from irs_core import claims
from irs_core.errors import InputError, RunError
from irs_core.readers.text import quoted
from irs_hw.errors import BoardError
from irs_hw.ports.serial_stream import SerialStream
from irs_hw.ports.socket_stream import SocketStream
from irs_measure.meters.links import host_and_port

_MAX_BYTES = 1 << 16
_MOST_QUEUED_READS = 4096  # More than any system queues. It ends the wait for one that floods us.
_FILE_POLL_S = 0.005
_TAIL_BYTES = 256
_SERIAL_NAME = re.compile(r"(\\\\\.\\)?COM\d+|/dev/(tty|cu\.|serial/).*|rfc2217://.+", re.I)


class LineSource(ABC):
    def __init__(self) -> None:
        self._unfinished = b""
        self._is_spoiled = False  # Whether the unfinished line is old, or lacks its start.

    def read(self, timeout_s: float) -> list[str]:
        """The lines that the next bytes complete, which may be none."""
        # Without its zeros, the UTF-16 that PowerShell writes is plain text.
        data = self._receive(timeout_s).replace(b"\0", b"")
        *lines, self._unfinished = re.split(rb"[\r\n]", self._unfinished + data)
        if lines and self._is_spoiled:
            lines, self._is_spoiled = lines[1:], False
        if len(self._unfinished) > _MAX_BYTES:
            self._unfinished, self._is_spoiled = b"", True
        return [line.decode(errors="replace") for line in lines if line]

    def drop_queued(self) -> None:
        """Forget all that has come, and the rest of a line that has begun."""
        last = self._unfinished
        for _ in range(_MOST_QUEUED_READS):
            if not (data := self._receive(0)):
                break
            last = data.replace(b"\0", b"") or last
        if last:
            self._unfinished, self._is_spoiled = b"", not last.endswith((b"\r", b"\n"))

    def close(self) -> None:  # noqa: B027
        pass

    @abstractmethod
    def _receive(self, timeout_s: float) -> bytes: ...


class PortLines(LineSource):
    def __init__(self, stream: SerialStream | SocketStream) -> None:
        super().__init__()
        self._stream = stream
        self._is_spoiled = isinstance(stream, SerialStream)  # It opens in the middle of a line.

    def close(self) -> None:
        self._stream.close()

    def _receive(self, timeout_s: float) -> bytes:
        return self._stream.read(timeout_s)


class FileLines(LineSource):
    """Follows the name, and holds no handle: on Windows that would stop the file's rotation."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._position, self._tail = path, 0, b""

    def _receive(self, timeout_s: float) -> bytes:
        try:
            data = self._news()
        except FileNotFoundError:  # Rotated, and not yet made again.
            data = b""
        if not data:
            time.sleep(min(timeout_s, _FILE_POLL_S))
        return data

    def _news(self) -> bytes:
        with self._path.open("rb") as file:
            # Its size would not show a file that was replaced or cut, and has grown again.
            file.seek(self._position - len(self._tail))
            if file.read(len(self._tail)) != self._tail:
                self._position, self._tail = 0, b""
                self._unfinished, self._is_spoiled = b"", False
            if (start := file.seek(0, os.SEEK_END) - _MAX_BYTES) > self._position:
                self._position, self._tail, self._is_spoiled = start, b"", True
            file.seek(self._position)
            data = file.read(_MAX_BYTES)
        self._position += len(data)
        self._tail = (self._tail + data)[-_TAIL_BYTES:]
        return data


def open_source(place: str, baud: int) -> LineSource:
    if place.startswith("tcp://"):
        host, port = host_and_port(place)
        try:
            return PortLines(SocketStream(f"tcp://{host}:{port}"))
        except BoardError as error:
            reason = str(error).partition("\n")[0]
            raise RunError(f"{reason}\nIs the program that reports running there?") from None
    path = Path(os.path.expanduser(place))  # noqa: PTH111 (it leaves an unknown ~user alone)
    if os.path.isfile(path):  # noqa: PTH113 (the name may be too long for a path)
        claims.will_read(path)
        return FileLines(path)
    if _SERIAL_NAME.fullmatch(place) or (os.path.exists(path) and path.is_char_device()):  # noqa: PTH110
        try:
            return PortLines(SerialStream(place, baud))
        except BoardError as error:
            raise RunError(str(error)) from None
    raise InputError(
        f"{quoted(place)} is neither a file, a serial port nor tcp://HOST:PORT.\n"
        "If a program is to write that file, start it first."
    )
