"""Who may connect: the controller's answers to ZeroMQ's authentication requests (ZAP, RFC 27).

pyzmq's own authenticator runs on asyncio, whose default loop on Windows cannot wait on a socket.
"""

import logging
import math
import threading
import time
from contextlib import ExitStack

import zmq
from zmq.utils import z85
from zmq.utils.monitor import parse_monitor_message

from irs_core.files import StrPath
from protocol.keys import read_allowed_keys

_ZAP_ADDRESS = "inproc://zeromq.zap.01"
_EVENTS = (
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_MONITOR_STOPPED
)

# A refused peer tries again many times a second, and strangers must not fill the log.
_QUIET_S = 60.0
_MOST_NOTES = 20

log = logging.getLogger(__name__)


class Gate:
    """Lets the keys in `folder` into a CURVE server's socket, and logs whom it turns away.

    Make it before the socket binds, and close it before the socket.
    """

    def __init__(self, guarded: zmq.Socket[bytes], folder: StrPath) -> None:
        self._guarded, self._folder = guarded, folder
        self._allowed = read_allowed_keys(folder)
        self._noted: set[str] = set()
        self._noted_since = -math.inf
        # The thread never closes these: with nobody to ask, ZeroMQ would let everyone in.
        with ExitStack() as stack:
            self._requests = stack.enter_context(guarded.context.socket(zmq.REP))
            self._requests.linger = 0
            self._requests.bind(_ZAP_ADDRESS)
            self._events = stack.enter_context(guarded.get_monitor_socket(_EVENTS))
            self._sockets = stack.pop_all()
        self._thread = threading.Thread(target=self._serve, name="gate", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._guarded.disable_monitor()  # Its last event ends the thread.
        self._thread.join()
        self._sockets.close()

    def _serve(self) -> None:
        while True:
            ready, _, _ = zmq.select([self._requests, self._events], [], [])
            if self._requests in ready:
                self._answer(self._requests.recv_multipart())
            if self._events in ready:
                event = parse_monitor_message(self._events.recv_multipart())["event"]
                if event == zmq.EVENT_MONITOR_STOPPED:
                    return
                self._note(
                    "a peer's handshake failed. If it is a base station, it uses no keys, or "
                    "another key than ours as its `controller_key=`."
                )

    def _answer(self, request: list[bytes]) -> None:
        version, number, _domain, host, _identity, _mechanism, raw_key = request
        key = z85.encode(raw_key)
        status = b"200" if key in self._allowed else b"400"
        self._requests.send_multipart([version, number, status, b"", b"", b""])
        if key not in self._allowed:
            self._note(
                f"refused the key {key.decode()} from {host.decode() or 'this computer'}. To let "
                f"it in, copy its NAME.key into {self._folder} and restart the controller."
            )

    def _note(self, message: str) -> None:
        if (now := time.monotonic()) > self._noted_since + _QUIET_S:
            self._noted, self._noted_since = set(), now
        if message not in self._noted and len(self._noted) < _MOST_NOTES:
            self._noted.add(message)
            log.warning("%s", message)
