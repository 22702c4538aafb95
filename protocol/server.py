"""The controller's socket: a thin layer of ZeroMQ around `Runs`."""

import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Protocol

import numpy as np
import zmq
from numpy.typing import NDArray

from irs_core.errors import InputError, RunError
from irs_core.files import StrPath
from protocol import wire
from protocol.addresses import Address, parse_address
from protocol.gate import Gate
from protocol.keys import read_key_pair
from protocol.messages import (
    Answer,
    Applied,
    Apply,
    Code,
    Describe,
    Description,
    Frame,
    Query,
    Read,
    Refusal,
    Reply,
    Request,
    View,
    Watch,
    Write,
)
from protocol.runs import Runs, refuse
from protocol.tiles import Tile, check_fit, cut_tables

_QUEUE_LENGTH = 16
_MAX_REQUESTS_PER_POLL = 1024  # A peer that never pauses must not keep frames from being served.
_BACKLOG_PAUSE_MS = 2
_STARTING_WAKE_MS = 20

Envelope = tuple[bytes, ...]

log = logging.getLogger(__name__)


class Listener:
    """A bound socket. It binds before boards are opened, so that a refusal costs them nothing."""

    def __init__(
        self, address: str, *, key: StrPath | None, allow: StrPath | None, insecure: bool
    ) -> None:
        parsed = parse_address(address, to_bind=True)
        self.early: deque[tuple[Envelope, Request]] = deque(maxlen=_QUEUE_LENGTH)
        if (key is None) != (allow is None):
            raise InputError(
                "`key=` and `allow=` go together: the controller's secret key, and the folder "
                "with its clients' public ones."
            )
        if not (parsed.local or key or insecure):
            raise InputError(
                f"refusing to bind to {address} without keys: anyone on the network could steer "
                "the surface.\nGive `key=` and `allow=` (see `irs keygen`), or else "
                "`insecure=True`."
            )
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            self.socket: zmq.Socket[bytes] = context.socket(zmq.ROUTER)
            self.socket.linger = 0
            self.socket.maxmsgsize = wire.MAX_MESSAGE_BYTES
            self.socket.rcvhwm = _QUEUE_LENGTH
            self.socket.tcp_keepalive = 1
            self.socket.ipv6 = parsed.ipv6
            stack.enter_context(self.socket)
            if key and allow:
                self.socket.curve_publickey, self.socket.curve_secretkey = read_key_pair(key)
                self.socket.curve_server = True
                stack.callback(Gate(self.socket, allow).close)
            self._bind(parsed)
            self.address = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self.close = stack.pop_all().close

    def receive(self) -> tuple[Envelope, Request] | None:
        """The next message. One that cannot be read is refused here."""
        identity, *parts = self.socket.recv_multipart(copy=False)
        envelope: Envelope = (identity.bytes,)
        if len(parts) > 1 and not len(parts[0]):  # The empty part that a REQ socket puts first.
            envelope, parts = (*envelope, b""), parts[1:]
        try:
            if len(parts) != 1:
                raise wire.WireError(Code.MALFORMED, f"a message is one part, not {len(parts)}.")
            return envelope, wire.decode_request(parts[0].buffer)
        except wire.WireError as error:
            self.send([(envelope, error.refusal)])
            return None

    def send(self, replies: list[tuple[Envelope, Reply]]) -> None:
        for envelope, reply in replies:  # A ROUTER never blocks: it drops what it cannot deliver.
            self.socket.send_multipart([*envelope, wire.encode(reply)])

    @contextmanager
    def starting(self, reason: Callable[[], str]) -> Iterator[None]:
        """In the block, refuse each watch and read with `reason`. The rest waits in `early`."""
        done = threading.Event()

        def answer() -> None:
            while not done.is_set():
                if self.socket.poll(_STARTING_WAKE_MS) and (arrival := self.receive()):
                    envelope, request = arrival
                    if isinstance(request, Watch | Read):
                        self.send([(envelope, refuse(request, Code.STARTING, reason()))])
                    else:
                        self.early.append(arrival)

        (thread := threading.Thread(target=answer, name="starting", daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _bind(self, address: Address) -> None:
        try:
            if _is_served_file(address.endpoint):
                raise zmq.ZMQError(zmq.EADDRINUSE)
            self.socket.bind(address.endpoint)
        except zmq.ZMQError as error:
            if error.errno == zmq.EADDRINUSE:
                raise RunError(
                    f"the address {address.endpoint} is already in use. Stop the controller that "
                    "has it, or give `bind=` another port."
                ) from None
            raise InputError(
                f"cannot bind to {address.endpoint}: {zmq.strerror(error.errno or 0)}. Give an IP "
                "address of this computer, or 0.0.0.0 for all, and a port above 1023."
            ) from None


class Handler(Protocol):
    """What a controller does for each request. An InputError refuses it."""

    def answer(self, frame: Frame) -> Answer | Refusal: ...

    def apply(self, request: Apply, tables: list[NDArray[np.uint8]]) -> Applied: ...

    def describe(self, request: Describe) -> Description: ...

    def view(self, request: Watch | Read, holder: str) -> View: ...


class Server:
    """Keeps the runs, and hands `service` each request that fits `tiles`."""

    def __init__(self, listener: Listener, tiles: Sequence[Tile], service: Handler) -> None:
        self._listener, self._tiles, self._service = listener, tiles, service
        self._runs: Runs[Envelope] = Runs(tiles)
        self._queries: dict[tuple[Envelope, Query], None] = {}  # In order, and a repeat only once.

    def poll(self, timeout_s: float) -> None:
        """Take in all that has arrived, waiting up to `timeout_s`, and serve the newest write.

        Queries come after it, so that they never hold it up and see what it did.
        """
        wait_ms, writes = int(timeout_s * 1000), 0
        for _ in range(_MAX_REQUESTS_PER_POLL):
            if not (self._listener.early or self._listener.socket.poll(wait_ms)):
                break
            writes += not isinstance(self._receive(), Query)
            # Behind a backlog there may be more, which ZeroMQ has yet to fetch from the kernel.
            wait_ms = _BACKLOG_PAUSE_MS if writes > 1 else 0
        if write := self._runs.waiting:
            self._listener.send(self._runs.finish(self._serve(write), time.monotonic()))
        queries, self._queries = self._queries, {}
        for envelope, query in queries:
            self._listener.send([(envelope, self._serve(query))])

    def _receive(self) -> Request | None:
        early = self._listener.early
        if not (arrival := early.popleft() if early else self._listener.receive()):
            return None
        envelope, request = arrival
        if isinstance(request, Query):
            self._queries[envelope, request] = None
        else:
            self._listener.send(self._runs.receive(envelope, request, time.monotonic()))
        return request

    def _serve(self, request: Write | Query) -> Reply:
        try:
            match request:
                case Frame():
                    check_fit(request.channels, self._tiles)
                    return self._service.answer(request)
                case Apply():
                    return self._service.apply(request, cut_tables(request.cells, self._tiles))
                case Describe():
                    return self._service.describe(request)
            return self._service.view(request, self._runs.holder(request.run, time.monotonic()))
        except Exception as error:  # Not even a bug of ours may end a night's campaign.
            if isinstance(error, InputError) and isinstance(request, Write):
                code = Code.BAD_FRAME if isinstance(request, Frame) else Code.BAD_TABLE
                return refuse(request, code, str(error))
            what = type(request).__name__.lower()
            log.exception("%s %d failed: %r", what, request.number, error)
            return refuse(
                request, Code.INTERNAL, f"the controller failed on this {what}: {error!r}"
            )


def _is_served_file(endpoint: str) -> bool:
    """ZeroMQ would take an ipc:// path away from a running controller without a word."""
    if endpoint.startswith("ipc://"):
        with socket.socket(socket.AF_UNIX) as probe, suppress(OSError):
            probe.connect(endpoint.removeprefix("ipc://"))
            return True
    return False
