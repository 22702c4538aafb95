"""Lines to and from an instrument, over a raw socket or VISA. A failure is an OSError."""

import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol

from irs_core.errors import InputError, RunError
from irs_core.extras import install_hint
from irs_core.readers.text import quoted

_MAX_LINE_BYTES = 1 << 25
_TCP = re.compile(r"(?:tcp://)?(\[[\w:.%]+\]|[\w-]+(?:\.[\w-]+)*)(?::(\d{1,5}))?/?", re.ASCII)
_VISA_SOCKET = re.compile(r"TCPIP\d*::(.+)::(\d+)::SOCKET", re.IGNORECASE)


class InstrumentLink(Protocol):
    drops_late_answers: bool
    """Whether sending a line discards an answer that is still to be read, as in IEEE 488.2."""

    def send(self, line: str) -> None: ...

    def receive(self, timeout_s: float) -> str:
        """The next line. Raises TimeoutError if it is not whole by then."""

    def close(self) -> None: ...


def open_link(address: str, *, default_port: int, timeout_s: float) -> InstrumentLink:
    place = link_identity(address, default_port)
    return VisaLink(place, timeout_s) if isinstance(place, str) else SocketLink(*place, timeout_s)


def link_identity(address: str, default_port: int, role: str = "meter") -> str | tuple[str, int]:
    """A VISA resource, or a raw socket's host and port, however they were written."""
    if raw := _VISA_SOCKET.fullmatch(address):
        # PyVISA-py cannot set TCP_NODELAY on such a resource, and ours is the same socket.
        address = f"tcp://{raw[1]}:{raw[2]}"
    if "::" in address and not address.startswith(("tcp://", "[")):
        return address
    return host_and_port(address, default_port, role)


def host_and_port(address: str, default_port: int = 0, role: str = "meter") -> tuple[str, int]:
    match = _TCP.fullmatch(address)
    # A bare word is more often a slip than a host.
    if match and (match[2] or address.startswith("tcp://")):
        host, port = match[1], int(match[2] or default_port)
        if 0 < port < 65536 and max(map(len, host.split("."))) < 64:
            return host, port
    raise InputError(
        f"{quoted(address)} is no {role}'s address. Write tcp://HOST:PORT, or for a SCPI "
        "instrument a VISA resource such as TCPIP::HOST::INSTR."
    )


class SocketLink:
    drops_late_answers = False

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = socket.create_connection((host.strip("[]"), port), timeout_s)
        # Or a query waits 40 ms for the acknowledgement of the command before it.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._timeout_s = timeout_s
        self._received = bytearray()

    def send(self, line: str) -> None:
        self._socket.settimeout(self._timeout_s)
        self._socket.sendall(line.encode("latin-1") + b"\n")

    def receive(self, timeout_s: float) -> str:
        deadline, searched = time.monotonic() + timeout_s, 0
        while (end := self._received.find(b"\n", searched)) < 0:
            searched, left_s = len(self._received), deadline - time.monotonic()
            if left_s <= 0:
                raise TimeoutError
            if searched > _MAX_LINE_BYTES:
                raise ConnectionError(f"its answer is over {_MAX_LINE_BYTES >> 20} MB long")
            self._socket.settimeout(left_s)
            if not (more := self._socket.recv(1 << 16)):
                raise ConnectionError("it closed the connection")
            self._received += more
        line = self._received[:end].decode("latin-1")
        del self._received[: end + 1]
        return line

    def close(self) -> None:
        self._socket.close()


class VisaLink:
    def __init__(self, resource: str, timeout_s: float) -> None:
        try:
            import pyvisa

            manager = pyvisa.ResourceManager()  # It is shared, and so not ours to close.
        except (ImportError, ValueError):  # The latter: PyVISA found no back end.
            raise InputError(
                f"the VISA resource {resource} needs PyVISA: {install_hint('visa')}\n"
                "A raw socket, tcp://HOST:PORT, needs nothing."
            ) from None
        self._timeout_s = timeout_s
        self.drops_late_answers = not resource.upper().startswith("ASRL")
        with _explained(resource), _as_os_error():
            self._resource = manager.open_resource(resource, open_timeout=round(timeout_s * 1000))
            self._resource.read_termination = self._resource.write_termination = "\n"
            self._resource.encoding = "latin-1"

    def send(self, line: str) -> None:
        with _as_os_error():
            self._resource.timeout = self._timeout_s * 1000
            self._resource.write(line)

    def receive(self, timeout_s: float) -> str:
        with _as_os_error():
            self._resource.timeout = max(timeout_s * 1000, 1)
            return self._resource.read()

    def close(self) -> None:
        with suppress(OSError), _as_os_error():
            self._resource.close()


@contextmanager
def _explained(resource: str) -> Iterator[None]:
    """Tell a missing driver from a missing instrument. PyVISA-py does so only in its text."""
    try:
        yield
    except OSError as error:
        reason = str(error.strerror or error).partition("\n")[0].rstrip(".:")
        is_usb, lacks_driver = resource.upper().startswith("USB"), "install" in reason
        if is_usb and lacks_driver:
            raise InputError(
                f"the VISA resource {resource} needs PyUSB and libusb: {install_hint('visa')}\n"
                "libusb comes from the system (Debian: libusb-1.0-0). The maker's VISA library "
                "serves in place of both."
            ) from None
        if lacks_driver:
            raise InputError(f"the VISA resource {resource} needs a driver: {reason}.") from None
        if is_usb:
            raise RunError(
                f"cannot reach {resource}: {reason}.\nIs it plugged in, and are "
                "its IDs and serial number right? On Linux, a udev rule must let you open it."
            ) from None
        raise


@contextmanager
def _as_os_error() -> Iterator[None]:
    from pyvisa.constants import StatusCode

    try:
        yield
    except OSError:
        raise
    except Exception as error:  # The back ends raise every kind, plain Exception included.
        if getattr(error, "error_code", None) == StatusCode.error_timeout:
            raise TimeoutError from None
        raise ConnectionError(str(error).rstrip(".")) from error
