"""A client's end of the backhaul: runs, and what to make of each reply."""

import itertools
import logging
import secrets
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Self, TypeVar

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from irs_core.errors import InputError, RunError
from irs_core.files import StrPath
from protocol import wire
from protocol.addresses import DEFAULT_ADDRESS, parse_address
from protocol.channels import Channels
from protocol.connection import Connection
from protocol.errors import InUseError, RequestError
from protocol.keys import read_key_pair, read_public_key
from protocol.messages import (
    HOLD_S,
    MAX_HOLD_S,
    Answer,
    Applied,
    Apply,
    Claim,
    Code,
    Describe,
    Description,
    Frame,
    Hello,
    Read,
    Refusal,
    Release,
    Released,
    Reply,
    Request,
    TileResult,
    View,
    Watch,
    Welcome,
    Write,
)
from protocol.tiles import Tile, check_fit, check_tables, describe

DEFAULT_TIMEOUT_S = 3.0
DEFAULT_WAIT_S = 15.0

_GOODBYE_S = 0.25
_Wanted = TypeVar("_Wanted", bound=Reply)

log = logging.getLogger(__name__)


class Client:
    """Talks to a controller: sends frames or tables, and reads or watches its boards.

    One thread uses it at a time. Only `exchange` works with a controller of release 1.0.

    Args:
        address: The controller's, as `tcp://HOST:PORT` or `ipc://PATH`.
        timeout_s: For each request, retries included.
        wait_s: How long the controller may take to appear.
        key: Our NAME.key_secret, if the controller uses keys.
        controller_key: Its public NAME.key.
        lazy: Open a run only at the first write. Until then, no other client is disturbed.
        take_over: Whether our run may end that of a client which has the surface. If not, a
            write raises InUseError while another has it.
        hold_s: How long after each write the surface counts as ours, unless we close first.

    Raises:
        RunError: The controller does not answer, or is too old for the last three arguments.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        wait_s: float = DEFAULT_WAIT_S,
        key: StrPath | None = None,
        controller_key: StrPath | None = None,
        lazy: bool = False,
        take_over: bool = True,
        hold_s: float = HOLD_S,
    ) -> None:
        if (key is None) != (controller_key is None):
            raise InputError(
                "`key=` and `controller_key=` go together: our secret, and whom we trust."
            )
        if not 0 <= hold_s <= MAX_HOLD_S:
            raise InputError(f"hold_s must lie from 0 to {MAX_HOLD_S} s, not {hold_s}.")
        curve = None
        if key and controller_key:
            curve = (*read_key_pair(key), read_public_key(controller_key))
        self._address, self._timeout_s = address, timeout_s
        self._take_over, self._hold_s = take_over, hold_s
        self._numbers = itertools.count()
        self._run = secrets.token_hex(8)
        self._welcome: Welcome | None = None
        self._description: Description | None = None
        self._holding = False
        self._connection = Connection(parse_address(address, to_bind=False), curve)
        says_hello = (lazy, take_over, hold_s) == (False, True, HOLD_S)
        try:
            self._surface = self._greet(self._hello if says_hello else self._describe, wait_s)
            if not (says_hello or lazy):
                self.claim(take_over=take_over)
        except BaseException:
            self.close()
            raise

    @property
    def tiles(self) -> tuple[Tile, ...]:
        return self._surface.tiles

    def exchange(self, channels: Channels) -> Answer:
        """Send one frame, and return the answer within `timeout_s`, through restarts if need be.

        After a RequestError the next frame may succeed; any other RunError ends the run.
        """
        check_fit(channels, self.tiles)
        answer = self._write(lambda run, number: Frame(run, number, channels), Answer)
        self._check(answer.tiles, answer.association, channels.users)
        return answer

    def apply(self, tables: Iterable[ArrayLike], *, restore: bool = False) -> Applied:
        """Have given tables written, under the same rules as a frame.

        Args:
            tables: For each tile, its cells' state numbers, row by row, (cells,).
            restore: They may break groups that the controller was told to add, as old ones can.

        Returns:
            `tiles`, with each one's `status` and `states` as in an Answer, and `write_ms`.

        Raises:
            InputError: The tables do not fit the tiles, or break a group.
            InUseError: Another client has the surface.
            RequestError: No answer came in time; they may have been applied all the same.
        """
        arrays = [np.asarray(table) for table in tables]
        check_tables(arrays, self.tiles)
        cells = np.concatenate(arrays).astype(np.uint8).tobytes()
        applied = self._write(lambda run, number: Apply(run, number, cells, restore), Applied)
        self._check(applied.tiles)
        return applied

    def describe(self) -> Description:
        """The controller's `boards`, with their places, groups, states and levels of proof."""
        return self._description or self._describe(self._deadline())

    def watch(self, *, ask: bool = False, truth: bool = False) -> View:
        """What the boards hold and what the controller did last. No client's run is ended.

        Args:
            ask: Have the boards read, between two frames. Otherwise none is touched.
            truth: Add what emulated boards truly hold.

        Raises:
            RequestError: No answer came in time.
            RunError: The controller has restarted with other boards.
        """
        deadline, known = self._deadline(), self.describe()
        request = (Read if ask else Watch)(self._run, next(self._numbers), truth)
        view = self._expect(View, request, deadline)
        if view.instance != known.instance:
            self._describe(deadline)
        self._check(view.tiles)
        return view

    def claim(self, *, take_over: bool = False) -> None:
        """Get the surface now, also after it was lost to another client.

        Raises InUseError if another has it, unless `take_over` is set.
        """
        self._claim(self._deadline(), take_over)

    def release(self) -> None:
        """Leave the surface to others, until our next write."""
        if self._holding:
            self._expect(Released, Release(self._run, next(self._numbers)), self._deadline())
            self._holding = False

    def close(self) -> None:
        try:
            self._timeout_s = min(self._timeout_s, _GOODBYE_S)
            with suppress(RunError):  # Then the hold runs out by itself.
                self.release()
        finally:
            self._holding = False
            self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _deadline(self) -> float:
        return time.monotonic() + self._timeout_s

    def _greet(
        self, first: Callable[[float], Welcome | Description], wait_s: float
    ) -> Welcome | Description:
        give_up_at, waiting = time.monotonic() + wait_s, False
        while True:
            try:
                return first(self._deadline())
            except _NoAnswerError:
                if self._connection.handshake_failed or time.monotonic() >= give_up_at:
                    raise
            if not waiting:
                log.warning("waiting for a controller at %s", self._address)
                waiting = True

    def _describe(self, deadline: float) -> Description:
        new = self._expect(Description, Describe(self._run, 0), deadline)
        if (old := self._description) and _essence(new) != _essence(old):
            raise self._another_surface(new.tiles)
        self._description = new
        return new

    def _hello(self, deadline: float) -> Welcome:
        welcome = self._expect(Welcome, Hello(secrets.token_hex(8), 0), deadline)
        if self._welcome and welcome.tiles != self.tiles:
            raise self._another_surface(welcome.tiles)
        return self._join(welcome)

    def _claim(self, deadline: float, take_over: bool) -> None:
        # Before anybody's run is ended for boards that are no longer those we know.
        if (tiles := self._describe(deadline).tiles) != self.tiles:
            raise self._another_surface(tiles)
        claim = Claim(self._run, 0, False, self._hold_s)
        reply = self._ask(claim, deadline)
        if _is_refusal(reply, Code.RUN_ENDED, Code.TAKEN_OVER):
            self._run, self._welcome = secrets.token_hex(8), None
            reply = self._ask(claim := replace(claim, run=self._run), deadline)
        if take_over and _is_refusal(reply, Code.IN_USE):
            log.warning("taking the surface at %s over from another client", self._address)
            reply = self._ask(replace(claim, take_over=True), deadline)
        self._join(self._as(Welcome, reply))

    def _join(self, welcome: Welcome) -> Welcome:
        self._welcome, self._run = welcome, welcome.run
        self._holding = welcome.hold_s is not None
        return welcome

    def _write(self, make: Callable[[str, int], Write], kind: type[_Wanted]) -> _Wanted:
        deadline, number = self._deadline(), next(self._numbers)
        if not self._welcome:
            self._claim(deadline, self._take_over)
        reply = self._ask(make(self._run, number), deadline)
        if _is_refusal(reply, Code.RUN_ENDED):
            # The hello that ended our run is either a new BS's, whose frames follow at once, or a
            # dead one's that arrived late. Give way to the first only.
            time.sleep(min(0.5, self._timeout_s / 4))
            reply = self._ask(make(self._run, number), deadline)
        if _is_refusal(reply, Code.RUN_ENDED, Code.UNKNOWN_RUN):
            self._resume(deadline)
            reply = self._ask(make(self._run, number), deadline)
        elif not self._take_over and _is_refusal(reply, Code.TAKEN_OVER):
            self._claim(deadline, take_over=False)  # The other may have left since.
            reply = self._ask(make(self._run, number), deadline)
        answer = self._as(kind, reply)
        self._holding = bool(self._welcome and self._welcome.hold_s)
        return answer

    def _resume(self, deadline: float) -> None:
        if self._description:
            self._run = secrets.token_hex(8)
            self._claim(deadline, self._take_over)
        else:
            self._hello(deadline)
        log.warning("the controller at %s restarted or lost our run; going on", self._address)

    def _expect(self, kind: type[_Wanted], request: Request, deadline: float) -> _Wanted:
        return self._as(kind, self._ask(request, deadline))

    def _ask(self, request: Request, deadline: float) -> Reply:
        data = wire.encode(request)
        # The controller's socket would drop an oversized message without a word.
        if isinstance(request, Write) and len(data) > (limit := self._surface.max_message_bytes):
            raise InputError(f"the frame has {len(data)} bytes; this controller takes {limit}.")
        if reply := self._connection.ask(request, data, deadline):
            if _is_refusal(reply, Code.MALFORMED) and not isinstance(request, Hello | Frame):
                raise RunError(
                    f"the controller at {self._address} is too old: like release 1.0, it only "
                    "decides frames, and cannot describe, write or read its boards for us.\n"
                    "Upgrade IRS Lab there. Nothing was changed."
                )
            return reply
        self._holding = False  # A goodbye would only wait in vain.
        if self._connection.handshake_failed:
            raise _NoAnswerError(
                f"{self._address} refused the handshake; keys are the likely cause.\nBoth ends or "
                "neither must use them. Check `controller_key=`, and that the controller's "
                "`allow=` holds our key."
            )
        raise _NoAnswerError(
            f"no answer from {self._address} within {self._timeout_s:g} s. "
            "Is `irs controller` running there, and bound to an address that we can reach?"
        )

    def _as(self, kind: type[_Wanted], reply: Reply) -> _Wanted:
        if isinstance(reply, kind):
            return reply
        if not isinstance(reply, Refusal):
            raise RequestError(f"{self._address} sent the wrong kind of reply.")
        raise _ERRORS.get(reply.code, RequestError)(
            f"the controller refused ({reply.code}): {reply.message}"
        )

    def _another_surface(self, tiles: Sequence[Tile]) -> RunError:
        return RunError(
            f"the controller at {self._address} restarted with another surface "
            f"({describe(tiles)}; tiles, geometry or states differ). Start anew."
        )

    def _check(
        self, results: list[TileResult], association: list[int] | None = None, users: int = 0
    ) -> None:
        fits = len(results) == len(self.tiles) and all(map(_fits, results, self.tiles))
        if association is not None:  # -1: the policy set the cells, for no one user.
            fits &= len(association) == len(results) and all(-1 <= k < users for k in association)
        if not fits:
            raise RequestError(f"the answer from {self._address} does not fit its own surface.")


class _NoAnswerError(RequestError):
    pass


_ERRORS: dict[str, type[Exception]] = {
    Code.TAKEN_OVER: InUseError,
    Code.IN_USE: InUseError,
    Code.BAD_TABLE: InputError,
}


def _is_refusal(reply: Reply, *codes: Code) -> bool:
    return isinstance(reply, Refusal) and reply.code in codes


def _fits(result: TileResult, tile: Tile) -> bool:
    if result.states is None:
        return not result.served
    return len(result.states) == tile.cells and max(result.states) < len(tile.states)


def _essence(description: Description) -> object:
    """What a restart must keep. A port's name need not, and a proof shows only with a write."""
    return description.tiles, [replace(one, name="", proof=None) for one in description.boards]
