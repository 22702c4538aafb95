"""A client's run: opened, kept through the controller's restarts, and left to others."""

import itertools
import logging
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from msgspec.structs import replace

from irs_core.errors import RunError
from protocol.messages import (
    Claim,
    Code,
    Describe,
    Description,
    Hello,
    Read,
    Release,
    Released,
    Reply,
    Request,
    View,
    Watch,
    Welcome,
    Write,
)
from protocol.peer import NoAnswerError, Peer, Wanted, is_refusal
from protocol.tiles import Tile, describe

_GOODBYE_S = 0.25

log = logging.getLogger(__name__)


class Session:
    """The client's counterpart of `Runs`. `greet` comes first, and sets `tiles` for good."""

    tiles: tuple[Tile, ...]

    def __init__(self, peer: Peer, *, take_over: bool, hold_s: float) -> None:
        self._peer, self._take_over, self._hold_s = peer, take_over, hold_s
        self._numbers = itertools.count()
        self._run = _new_run()
        self._welcome: Welcome | None = None
        self._description: Description | None = None
        self._holding = False

    def greet(self, wait_s: float, *, hello: bool) -> None:
        """Wait for the controller. A hello opens a run, and is all that release 1.0 understands."""
        give_up_at, waiting = time.monotonic() + wait_s, False
        while True:
            try:
                first = (self._hello if hello else self._describe)(self._peer.deadline())
                break
            except NoAnswerError:
                if self._peer.connection.handshake_failed or time.monotonic() >= give_up_at:
                    raise
            if not waiting:
                log.warning("waiting for a controller at %s", self._peer.address)
                waiting = True
        self.tiles, self._peer.max_message_bytes = first.tiles, first.max_message_bytes

    def describe(self) -> Description:
        return self._description or self._describe(self._peer.deadline())

    def look(self, kind: type[Watch | Read], truth: bool) -> View:
        deadline, known = self._peer.deadline(), self.describe()
        view = self._expect(View, kind(self._run, next(self._numbers), truth), deadline)
        if view.instance != known.instance:
            self._describe(deadline)
        return view

    def write(self, make: Callable[[str, int], Write], kind: type[Wanted]) -> Wanted:
        """Send what `make` builds from a run and a number: again, if the run had to be renewed."""
        deadline, number = self._peer.deadline(), next(self._numbers)

        def send() -> Reply:
            return self._ask(make(self._run, number), deadline)

        if not self._welcome:
            self._claim(deadline, self._take_over)
        reply = send()
        if is_refusal(reply, Code.RUN_ENDED):
            # The hello that ended our run is either a new BS's, whose frames follow at once, or a
            # dead one's that arrived late. Give way to the first only.
            time.sleep(min(0.5, self._peer.timeout_s / 4))
            reply = send()
        if is_refusal(reply, Code.RUN_ENDED, Code.UNKNOWN_RUN):
            self._resume(deadline)
            reply = send()
        elif not self._take_over and is_refusal(reply, Code.TAKEN_OVER):
            self._claim(deadline, take_over=False)  # The other may have left since.
            reply = send()
        answer = self._peer.expect(kind, reply)
        self._holding = bool(self._welcome and self._welcome.hold_s)
        return answer

    def claim(self, take_over: bool) -> None:
        """Taking over also ends the run of a client that only pauses, and would come back."""
        self._claim(deadline := self._peer.deadline(), take_over)
        if take_over:
            self._expect(Welcome, Claim(self._run, 0, True, self._hold_s), deadline)

    def release(self) -> None:
        if self._holding:
            self._expect(Released, Release(self._run, next(self._numbers)), self._peer.deadline())
            self._holding = False

    def close(self) -> None:
        try:
            self._peer.timeout_s = min(self._peer.timeout_s, _GOODBYE_S)
            with suppress(RunError):  # Then the hold runs out by itself.
                self.release()
        finally:
            self._holding = False
            self._peer.connection.close()

    def _describe(self, deadline: float) -> Description:
        new = self._expect(Description, Describe(self._run, 0), deadline)
        if (old := self._description) and _essence(new) != _essence(old):
            raise self._another_surface(new.tiles)
        self._description = new
        return new

    def _hello(self, deadline: float) -> Welcome:
        welcome = self._expect(Welcome, Hello(_new_run(), 0), deadline)
        if self._welcome and welcome.tiles != self.tiles:
            raise self._another_surface(welcome.tiles)
        self._join(welcome)
        return welcome

    def _claim(self, deadline: float, take_over: bool) -> None:
        # Before anybody's run is ended for boards that are no longer those we know.
        if (tiles := self._describe(deadline).tiles) != self.tiles:
            raise self._another_surface(tiles)
        claim = Claim(self._run, 0, False, self._hold_s)
        reply = self._ask(claim, deadline)
        if is_refusal(reply, Code.RUN_ENDED, Code.TAKEN_OVER):
            self._run, self._welcome = _new_run(), None
            reply = self._ask(claim := replace(claim, run=self._run), deadline)
        if take_over and is_refusal(reply, Code.IN_USE):
            log.warning("taking the surface at %s over from another client", self._peer.address)
            reply = self._ask(replace(claim, take_over=True), deadline)
        self._join(self._peer.expect(Welcome, reply))

    def _join(self, welcome: Welcome) -> None:
        self._welcome, self._run = welcome, welcome.run
        self._holding = welcome.hold_s is not None

    def _resume(self, deadline: float) -> None:
        if self._description:
            self._run = _new_run()
            self._claim(deadline, self._take_over)
        else:
            self._hello(deadline)
        log.warning("the controller at %s restarted or lost our run; going on", self._peer.address)

    def _expect(self, kind: type[Wanted], request: Request, deadline: float) -> Wanted:
        return self._peer.expect(kind, self._ask(request, deadline))

    def _ask(self, request: Request, deadline: float) -> Reply:
        try:
            return self._peer.ask(request, deadline)
        except NoAnswerError:
            self._holding = False  # A goodbye would only wait in vain.
            raise

    def _another_surface(self, tiles: Sequence[Tile]) -> RunError:
        return RunError(
            f"the controller at {self._peer.address} restarted with another surface "
            f"({describe(tiles)}; tiles, geometry or states differ). Start anew."
        )


def _new_run() -> str:
    return secrets.token_hex(8)


def _essence(description: Description) -> object:
    """What a restart must keep. A port's name need not, and a proof shows only with a write."""
    return description.tiles, [replace(one, name="", proof=None) for one in description.boards]
