"""The base station's end of the backhaul: runs, and what to make of each reply."""

import itertools
import logging
import secrets
import time
from typing import Self

from irs_core.errors import InputError, RunError
from irs_core.files import StrPath
from protocol import wire
from protocol.addresses import DEFAULT_ADDRESS, parse_address
from protocol.channels import Channels
from protocol.connection import Connection
from protocol.errors import RequestError
from protocol.keys import read_key_pair, read_public_key
from protocol.messages import Answer, Code, Frame, Hello, Refusal, Reply, Request, Welcome
from protocol.tiles import Tile, check_fit, describe

DEFAULT_TIMEOUT_S = 3.0
DEFAULT_WAIT_S = 15.0

log = logging.getLogger(__name__)


class Client:
    """A run with a controller, which may take up to `wait_s` to appear."""

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        wait_s: float = DEFAULT_WAIT_S,
        key: StrPath | None = None,
        controller_key: StrPath | None = None,
    ) -> None:
        if (key is None) != (controller_key is None):
            raise InputError(
                "`key=` and `controller_key=` go together: our secret, and whom we trust."
            )
        curve = None
        if key and controller_key:
            curve = (*read_key_pair(key), read_public_key(controller_key))
        self._address, self._timeout_s = address, timeout_s
        self._numbers = itertools.count()
        self._connection = Connection(parse_address(address, to_bind=False), curve)
        try:
            self._welcome = self._first_hello(time.monotonic() + wait_s)
        except BaseException:
            self.close()
            raise

    @property
    def tiles(self) -> tuple[Tile, ...]:
        return self._welcome.tiles

    def exchange(self, channels: Channels) -> Answer:
        """Send one frame, and return the answer within `timeout_s`, through restarts if need be.

        After a RequestError the next frame may succeed; any other RunError ends the run.
        """
        check_fit(channels, self.tiles)
        deadline = time.monotonic() + self._timeout_s
        frame = Frame(self._welcome.run, next(self._numbers), channels)
        reply = self._ask(frame, deadline)
        if _is_refusal(reply, Code.RUN_ENDED):
            # The hello that ended our run is either a new BS's, whose frames follow at once, or a
            # dead one's that arrived late. Give way to the first only.
            time.sleep(min(0.5, self._timeout_s / 4))
            reply = self._ask(frame, deadline)
        if _is_refusal(reply, Code.RUN_ENDED, Code.UNKNOWN_RUN):
            self._resume(deadline)
            reply = self._ask(Frame(self._welcome.run, frame.number, channels), deadline)
        if not isinstance(reply, Answer):
            raise self._unwanted(reply)
        self._check(reply, channels)
        return reply

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _first_hello(self, give_up_at: float) -> Welcome:
        waiting = False
        while True:
            try:
                return self._hello(time.monotonic() + self._timeout_s)
            except _NoAnswerError:
                if self._connection.handshake_failed or time.monotonic() >= give_up_at:
                    raise
            if not waiting:
                log.warning("waiting for a controller at %s", self._address)
                waiting = True

    def _hello(self, deadline: float) -> Welcome:
        reply = self._ask(Hello(secrets.token_hex(8), 0), deadline)
        if not isinstance(reply, Welcome):
            raise self._unwanted(reply)
        return reply

    def _resume(self, deadline: float) -> None:
        welcome = self._hello(deadline)
        if welcome.tiles != self.tiles:
            raise RunError(
                f"the controller at {self._address} restarted with another surface "
                f"({describe(welcome.tiles)}; tiles, geometry or states differ). Start anew."
            )
        log.warning("the controller at %s restarted or lost our run; going on", self._address)
        self._welcome = welcome

    def _ask(self, request: Request, deadline: float) -> Reply:
        data = wire.encode(request)
        # The controller's socket would drop an oversized message without a word.
        if isinstance(request, Frame) and len(data) > (limit := self._welcome.max_message_bytes):
            raise InputError(f"the frame has {len(data)} bytes; this controller takes {limit}.")
        if reply := self._connection.ask(request, data, deadline):
            return reply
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

    def _unwanted(self, reply: Reply) -> RunError:
        if not isinstance(reply, Refusal):
            return RequestError(f"{self._address} sent the wrong kind of reply.")
        kind = RunError if reply.code == Code.TAKEN_OVER else RequestError
        return kind(f"the controller refused ({reply.code}): {reply.message}")

    def _check(self, answer: Answer, channels: Channels) -> None:
        fits = len(answer.association) == len(answer.tiles) == len(self.tiles) and all(
            -1 <= user < channels.users  # -1: the policy set the cells, for no one user.
            and (
                not result.served
                if result.states is None
                else len(result.states) == tile.cells and max(result.states) < len(tile.states)
            )
            for user, result, tile in zip(answer.association, answer.tiles, self.tiles, strict=True)
        )
        if not fits:
            raise RequestError(f"the answer from {self._address} does not fit its own surface.")


class _NoAnswerError(RequestError):
    pass


def _is_refusal(reply: Reply, *codes: Code) -> bool:
    return isinstance(reply, Refusal) and reply.code in codes
