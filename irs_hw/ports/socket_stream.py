"""A board's TCP or UDP port. pyserial's would drop a greeting, and sleep on closing."""

import socket
from contextlib import closing
from urllib.parse import urlsplit

from irs_hw.errors import BoardError
from irs_hw.ports.serial_stream import not_a_port
from irs_hw.ports.waiting import readable

SCHEMES = ("socket://", "tcp://", "udp://")

_TIMEOUT_S = 3.0


class SocketStream:
    def __init__(self, name: str) -> None:
        try:
            parts = urlsplit(name)
            if not (parts.hostname and parts.port):
                raise ValueError("it needs a host and a port number")
            parts.hostname.encode("idna")
        except ValueError as error:
            raise not_a_port(name, error) from None
        self._is_udp = parts.scheme == "udp"
        self._answers: socket.socket | None = None
        try:
            self._socket = (_udp if self._is_udp else _tcp)(parts.hostname, parts.port)
        except OSError as error:
            hint = "Is the board's server running, and is this its address?"
            if isinstance(error, TimeoutError):  # Its queue of waiting connections may be full.
                hint += " Or is it busy with another client?"
            raise BoardError(
                f"cannot connect to {name} ({error.strerror or error}).\n{hint}"
            ) from None

    def hear_on(self, number: int) -> None:
        """It takes a socket of its own, since the board may answer from any of its ports."""
        host, _, *scope = self._socket.getsockname()
        self._answers = socket.socket(self._socket.family, socket.SOCK_DGRAM)
        try:
            self._answers.bind((host, number, *scope))
        except OSError as error:
            raise BoardError(
                f"cannot hear answers on UDP port {number} ({error.strerror or error}).\n"
                "Does another program have it, or another board with the same `line.answer_port`?"
            ) from None

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def read(self, timeout_s: float) -> bytes:
        sockets = filter(None, [self._socket, self._answers])
        if not (ready := readable([one.fileno() for one in sockets], timeout_s)):
            return b""
        if self._answers and self._answers.fileno() in ready:
            data, sender = self._answers.recvfrom(1 << 16)
            return data if sender[0] == self._socket.getpeername()[0] else b""
        if (data := self._socket.recv(1 << 16)) or self._is_udp:
            return data
        raise OSError("the other end has closed it")

    def close(self) -> None:
        self._socket.close()
        if self._answers:
            self._answers.close()

    def is_served(self) -> bool:
        """End our half of the connection, and return whether the server then ends its own."""
        try:
            self._socket.shutdown(socket.SHUT_WR)
            self._socket.recv(1)
        except OSError as error:
            return not isinstance(error, TimeoutError)
        return True


def await_turn(name: str) -> None:
    """Make sure, with an empty connection, that a server for one client at a time is free.

    Its system accepts a connection and its bytes even while it is busy. A table could not be
    taken back, and would be applied long after we had reported failure.
    """
    with closing(SocketStream(name)) as trial:
        if not trial.is_served():
            raise BoardError(
                f"{name} is busy with another client, or hangs: it left us waiting for "
                f"{_TIMEOUT_S:g} s.\n"
                "It serves one at a time. Close the other's connection, such as MATLAB's."
            )


def _tcp(host: str, port: int) -> socket.socket:
    connection = socket.create_connection((host, port), _TIMEOUT_S)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return connection


def _udp(host: str, port: int) -> socket.socket:
    # No handshake shows which of a name's addresses is served, and boards seldom speak IPv6.
    found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    family, kind, _, _, address = min(found, key=lambda one: one[0] != socket.AF_INET)
    connection = socket.socket(family, kind)
    try:
        connection.settimeout(_TIMEOUT_S)
        connection.connect(address)  # Then "nobody listens here" comes back as an error.
    except OSError:
        connection.close()
        raise
    return connection
