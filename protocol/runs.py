"""The controller's end of the backhaul as a state machine: which request gets which reply."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

from protocol.channels import MAX_DIMENSIONS
from protocol.messages import (
    HOLD_S,
    Claim,
    Code,
    Hello,
    Refusal,
    Release,
    Released,
    Reply,
    Request,
    Welcome,
    Write,
)
from protocol.tiles import Tile
from protocol.wire import MAX_MESSAGE_BYTES

Sender = TypeVar("Sender")

_REMEMBERED_RUNS = 1024


class Runs(Generic[Sender]):
    """Feed it every request that has arrived, work on `waiting`, and hand the reply to `finish`.

    Only the newest write of the newest run ever waits, and none waits twice. `now_s` is the time
    on any steady clock.
    """

    def __init__(self, tiles: Sequence[Tile]) -> None:
        self.waiting: Write | None = None
        self._askers: list[Sender] = []
        self._tiles = tuple(tiles)
        self._run: str | None = None
        self._ended: deque[str] = deque(maxlen=_REMEMBERED_RUNS)
        self._newest = self._released = -1
        self._last_reply: Reply | None = None
        self._taken_over = False  # On purpose, which a hello does not show: it may be a late one.
        self._hold_s, self._held_until_s = HOLD_S, -math.inf

    def holder(self, run: str, now_s: float) -> str:
        """Who has the surface, as `run` sees it."""
        if now_s >= self._held_until_s and not self.waiting:
            return "nobody"
        return "you" if run == self._run else "other"

    def receive(
        self, sender: Sender, request: Hello | Claim | Release | Write, now_s: float = 0
    ) -> list[tuple[Sender, Reply]]:
        """The replies that are due at once, each with whom it goes to."""
        if isinstance(request, Release):
            if request.run == self._run and request.number > self._newest:
                self._released = max(self._released, request.number)
                self._held_until_s = -math.inf
            return [(sender, Released(request.run, request.number))]
        if request.run in self._ended:
            return [(sender, self._refuse_ended(request))]
        if isinstance(request, Hello):
            claim = Claim(request.run, request.number, take_over=True)
            return self._claim(sender, claim, now_s, is_final=False)
        if isinstance(request, Claim):
            return self._claim(sender, request, now_s, is_final=request.take_over)
        if request.run != self._run:
            message = "the controller does not know this run; it may have restarted. Say hello."
            return [(sender, refuse(request, Code.UNKNOWN_RUN, message))]
        if request.number < self._newest or self._newest < request.number <= self._released:
            return [(sender, _refuse_stale(request, max(self._newest, self._released)))]
        if request.number == self._newest and self._last_reply:
            return [(sender, self._last_reply)]

        replies = []
        if request.number > self._newest:
            if self.waiting:
                replies = self._settle(_refuse_stale(self.waiting, request.number))
            self.waiting, self._newest, self._last_reply = request, request.number, None
            self._held_until_s = now_s + self._hold_s
        if sender not in self._askers:
            self._askers.append(sender)
        return replies

    def finish(self, reply: Reply, now_s: float = 0) -> list[tuple[Sender, Reply]]:
        """Settle the waiting write. A repeat of it will get the same reply."""
        if self._released < self._newest:  # A slow decision must not use the client's hold up.
            self._held_until_s = max(self._held_until_s, now_s + self._hold_s)
        return self._settle(reply)

    def _settle(self, reply: Reply) -> list[tuple[Sender, Reply]]:
        askers, self._askers = self._askers, []
        self.waiting, self._last_reply = None, reply
        return [(asker, reply) for asker in askers]

    def _claim(
        self, sender: Sender, claim: Claim, now_s: float, *, is_final: bool
    ) -> list[tuple[Sender, Reply]]:
        if not claim.take_over and self.holder(claim.run, now_s) == "other":
            return [(sender, refuse(claim, Code.IN_USE, "another client has the surface."))]
        replies = []
        self._taken_over = is_final or (self._taken_over and claim.run == self._run)
        if claim.run != self._run:
            if self._run is not None:
                self._ended.append(self._run)
            self._run, self._newest, self._released = claim.run, -1, -1
            if self.waiting:
                replies = self._settle(self._refuse_ended(self.waiting))
        self._hold_s, self._held_until_s = claim.hold_s, now_s + claim.hold_s
        limits = MAX_MESSAGE_BYTES, MAX_DIMENSIONS
        welcome = Welcome(claim.run, claim.number, self._tiles, *limits, claim.hold_s)
        return [*replies, (sender, welcome)]

    def _refuse_ended(self, request: Request) -> Refusal:
        if self._newest < 0 and not self._taken_over:
            return refuse(request, Code.RUN_ENDED, "another client has opened a run since.")
        return refuse(request, Code.TAKEN_OVER, "another base station has taken the surface over.")


def refuse(request: Request, code: Code, message: str) -> Refusal:
    return Refusal(request.run, request.number, code, message)


def _refuse_stale(write: Write, newest: int) -> Refusal:
    return refuse(write, Code.STALE, f"request {write.number} was overtaken by request {newest}.")
