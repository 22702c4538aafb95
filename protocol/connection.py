"""A client's socket: one request at a time, with a deadline and bounded retries."""

import itertools
import math
import time
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from protocol import wire
from protocol.addresses import Address
from protocol.errors import RequestError
from protocol.keys import CurveKeys
from protocol.messages import Reply, Request

MAX_SENDS = 5

_FAILED_HANDSHAKE = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = _FAILED_HANDSHAKE | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED


class DealerConnection:
    def __init__(self, address: Address, curve: CurveKeys | None) -> None:
        self.handshake_failed = False
        self._address, self._curve = address, curve
        self._context = zmq.Context()
        self._sockets_made = itertools.count()
        self._connect()

    def ask(self, request: Request, data: bytes, deadline: float) -> Reply | None:
        """The reply to `request`, whose bytes are `data`; None if `deadline` passes first."""
        patience_s = (deadline - time.monotonic()) / 3
        sends, send_at = 0, 0.0
        poller = zmq.Poller()
        poller.register(self._monitor, zmq.POLLIN)
        while (now := time.monotonic()) < deadline:
            due = now >= send_at
            poller.register(self._socket, zmq.POLLIN | (zmq.POLLOUT if due else 0))
            wake_at = deadline if due else min(send_at, deadline)
            ready = dict(poller.poll(math.ceil(min(wake_at - now, 60) * 1000)))
            events = ready.get(self._socket, 0)
            if events & zmq.POLLIN:
                if reply := self._receive(request):
                    return reply
            elif self._monitor in ready:
                if self._has_reconnected() and sends < MAX_SENDS:
                    send_at = now  # What was sent went down with the connection before.
            elif events & zmq.POLLOUT:
                with suppress(zmq.Again):
                    self._socket.send(data, zmq.NOBLOCK)
                    sends += 1
                    send_at = now + patience_s if sends < MAX_SENDS else deadline
        # A new socket drops what is still queued, and gets past a connection that died silently.
        self._disconnect()
        self._connect()
        return None

    def close(self) -> None:
        if not self._context.closed:
            self._disconnect()
            self._context.term()

    def _receive(self, request: Request) -> Reply | None:
        try:
            reply = wire.decode_reply(self._socket.recv_multipart()[-1])
        except wire.WireError as error:
            raise RequestError(f"{self._address.endpoint} sent a bad reply: {error}") from None
        # Replies to earlier tries are dropped. An empty run marks a request that was unreadable.
        return (
            reply if (reply.run, reply.number) in ((request.run, request.number), ("", 0)) else None
        )

    def _connect(self) -> None:
        self._socket: zmq.Socket[bytes] = self._context.socket(zmq.DEALER)
        self._was_lost = False
        self._socket.linger = 0
        self._socket.immediate = 1  # Nothing may sit in a queue through an outage.
        self._socket.sndhwm = 2
        self._socket.maxmsgsize = wire.MAX_MESSAGE_BYTES
        self._socket.reconnect_ivl = 50
        self._socket.connect_timeout = 1000
        self._socket.ipv6 = self._address.ipv6
        if self._curve:
            self._socket.curve_publickey, self._socket.curve_secretkey = self._curve[:2]
            self._socket.curve_serverkey = self._curve[2]
        # The default name comes from a descriptor that the socket before may not have let go of.
        name = f"inproc://monitor-{next(self._sockets_made)}"
        self._monitor = self._socket.get_monitor_socket(_EVENTS, name)
        self._socket.connect(self._address.endpoint)

    def _has_reconnected(self) -> bool:
        """The loss itself is too early a sign: the dying connection may still take a message."""
        event = recv_monitor_message(self._monitor)["event"]
        if event == zmq.EVENT_DISCONNECTED:
            self._was_lost = True
            return False
        self.handshake_failed = bool(event & _FAILED_HANDSHAKE)
        return self._was_lost and not self.handshake_failed

    def _disconnect(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close()
