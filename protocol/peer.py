"""A controller as a client sees it: a request brings the reply wanted, or a telling error."""

import time
from typing import TypeVar

from irs_core.errors import InputError, RunError
from protocol import wire
from protocol.addresses import parse_address
from protocol.connection import DealerConnection
from protocol.errors import InUseError, RequestError
from protocol.keys import CurveKeys
from protocol.messages import Code, Frame, Hello, Refusal, Reply, Request, Write

Wanted = TypeVar("Wanted", bound=Reply)

_ERRORS: dict[str, type[Exception]] = {
    Code.TAKEN_OVER: InUseError,
    Code.IN_USE: InUseError,
    Code.BAD_TABLE: InputError,
}


class NoAnswerError(RequestError):
    """The deadline passed, or the handshake failed."""


class Peer:
    """Knows nothing of runs. A deadline is a time on `time.monotonic`."""

    def __init__(self, address: str, curve: CurveKeys | None, timeout_s: float) -> None:
        self.address, self.timeout_s = address, timeout_s
        self.max_message_bytes = wire.MAX_MESSAGE_BYTES
        self.connection = DealerConnection(parse_address(address, to_bind=False), curve)

    def deadline(self) -> float:
        return time.monotonic() + self.timeout_s

    def ask(self, request: Request, deadline: float) -> Reply:
        """Any reply, a refusal too."""
        data = wire.encode(request)
        # The controller's socket would drop an oversized message without a word.
        if isinstance(request, Write) and len(data) > (limit := self.max_message_bytes):
            raise InputError(f"the frame has {len(data)} bytes; this controller takes {limit}.")
        if not (reply := self.connection.ask(request, data, deadline)):
            raise self._no_answer()
        if is_refusal(reply, Code.MALFORMED) and not isinstance(request, Hello | Frame):
            raise RunError(
                f"the controller at {self.address} is too old: like release 1.0, it only "
                "decides frames, and cannot describe, write or read its boards for us.\n"
                "Upgrade IRS Lab there. Nothing was changed."
            )
        return reply

    def expect(self, kind: type[Wanted], reply: Reply) -> Wanted:
        """`reply` if it is of that kind. A refusal becomes its error."""
        if isinstance(reply, kind):
            return reply
        if not isinstance(reply, Refusal):
            raise RequestError(f"{self.address} sent the wrong kind of reply.")
        raise _ERRORS.get(reply.code, RequestError)(
            f"the controller refused ({reply.code}): {reply.message}"
        )

    def _no_answer(self) -> NoAnswerError:
        if self.connection.handshake_failed:
            return NoAnswerError(
                f"{self.address} refused the handshake; keys are the likely cause.\nBoth ends or "
                "neither must use them. Check `controller_key=`, and that the controller's "
                "`allow=` holds your public key."
            )
        return NoAnswerError(
            f"no answer from {self.address} within {self.timeout_s:g} s. "
            "Is `irs controller` running there, bound to an address that is reachable from here?"
        )


def is_refusal(reply: Reply, *codes: Code) -> bool:
    return isinstance(reply, Refusal) and reply.code in codes
