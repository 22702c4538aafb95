"""Finding rings of controllers, in which each uses the boards of the next and none has any.

A controller that cannot reach another's boards puts a mark of its own into the reason. Reasons are
passed on by every release, as new keys would not be. Whoever is told its own mark is in a ring.
"""

import logging
import re
import secrets
import time
from collections.abc import Iterable, Sequence
from contextlib import closing

from irs_core.errors import InputError, RunError
from irs_hw.surfaces.workers import ThreadPerJob
from irs_lab.remote.targets import Target
from protocol.keys import read_curve_keys
from protocol.messages import Code, Refusal, View, Watch
from protocol.peer import NoAnswerError, Peer, is_refusal
from protocol.server import Listener

LOOK_AGAIN_S = 0.1
_SPREAD_S = 1.5  # For a mark to go round a ring, at one step for each look.

_MARK = re.compile(r"\[via [0-9a-f]{8}\]")

log = logging.getLogger(__name__)


def new_mark() -> str:
    return f"[via {secrets.token_hex(4)}]"


def marks_in(reasons: Iterable[str]) -> set[str]:
    return {mark for reason in reasons for mark in _MARK.findall(reason)}


def ring_error(address: str) -> InputError:
    return InputError(
        f"{address} leads back to this controller: that is a ring of controllers, with no board "
        "at its end.\nConnect only to controllers that do not use this one's boards."
    )


def await_controllers(
    listener: Listener, targets: Sequence[Target], *, timeout_s: float, wait_s: float
) -> None:
    """Return once all are ready, unless one leads back to `listener`, which serves nobody yet."""
    start = _Start(timeout_s, wait_s)
    with closing(ThreadPerJob()) as workers, listener.starting(start.reason):
        workers.together(start.await_one, targets)
        if start.failure:
            if start.is_ring:
                time.sleep(_SPREAD_S)  # The others of the ring may be starting too.
            raise start.failure


class _Start:
    def __init__(self, timeout_s: float, wait_s: float) -> None:
        self.failure: Exception | None = None
        self.is_ring = False
        self._timeout_s, self._give_up_at = timeout_s, time.monotonic() + wait_s
        self._mark = new_mark()
        self._heard: dict[str, set[str]] = {}

    def reason(self) -> str:
        marks = {self._mark}.union(*self._heard.copy().values())
        return f"it is starting, and waits for other controllers. {' '.join(sorted(marks))}"

    def await_one(self, target: Target) -> None:
        try:
            curve = read_curve_keys(target.key, target.controller_key)
            peer = Peer(target.address, curve, self._timeout_s)
            with closing(peer.connection):
                self._await(peer)
        except (InputError, RunError) as error:
            self.failure = self.failure or error

    def _await(self, peer: Peer) -> None:
        ready_at, told = None, False
        while not self.failure:
            try:
                marks = self._look(peer)
            except NoAnswerError:
                if peer.connection.handshake_failed or time.monotonic() >= self._give_up_at:
                    raise
                if not told:
                    log.warning("waiting for a controller at %s", peer.address)
                    told = True
            else:
                # One that misses a controller may be missing us, and needs a moment to find us.
                ready_at = ready_at or time.monotonic() + _SPREAD_S
                if not marks or time.monotonic() >= ready_at:
                    return
            time.sleep(LOOK_AGAIN_S)

    def _look(self, peer: Peer) -> set[str]:
        reply = peer.ask(Watch(self._mark, 0), peer.deadline())
        if isinstance(reply, Refusal):
            reasons = [reply.message]
        else:
            reasons = [tile.detail for tile in peer.expect(View, reply).tiles]
        self._heard[peer.address] = marks = marks_in(reasons)
        if self._mark in marks:
            self.is_ring = True
            raise ring_error(peer.address)
        if is_refusal(reply, Code.STARTING):
            raise NoAnswerError(f"{peer.address} still waits for controllers of its own.")
        return marks
