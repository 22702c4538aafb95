"""The host's side of a board protocol: one request at a time, asked again until it is answered."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, TypeVar

from irs_hw.board import Proof
from irs_hw.errors import BoardError
from irs_hw.layout import Layout, Table

BITS_PER_BYTE = 10  # 8N1

PATIENCE_S = 1.2
# After an open that resets it, an Arduino hears nothing for up to 2 s.
START_PATIENCE_S = 3.0
_SHORTEST_WAIT_S, _LONGEST_WAIT_S, _BACK_OFF = 0.08, 0.4, 1.25

Answer = TypeVar("Answer")


def wire_time_s(size: int, baud: int) -> float:
    """How long `size` bytes take. A `baud` of 0 is a network, where that is not known."""
    return size * BITS_PER_BYTE / baud if baud else 0.0


class Line(Protocol):
    """All that a driver knows of ports and clocks."""

    name: str
    baud: int

    def send(self, data: bytes) -> None: ...

    def receive(self, timeout_s: float) -> bytes:
        """What has arrived, as soon as anything has. It may give up early with nothing."""

    def now(self) -> float: ...

    def sleep(self, duration_s: float) -> None: ...


class SilenceError(BoardError):
    """The port works, but nothing intelligible answers on it."""


class Driver(ABC):
    """Speaks one protocol. It outlives a line, since answers can be late across a reconnect.

    Attributes:
        proof: What a write proves.
        readable: Whether `read` works.
        restarts: How often the board was seen to restart.
    """

    proof: Proof = "confirmed"
    readable = True

    def __init__(self) -> None:
        self.restarts = 0
        self._wait_s = _SHORTEST_WAIT_S
        self._unanswered = False

    @abstractmethod
    def identify(self, line: Line) -> tuple[Layout, str]:
        """The layout and the serial number. Comes first on each line, and changes nothing."""

    @abstractmethod
    def write(self, line: Line, table: Table) -> Table:
        """Send `table` once, and return what the board then provably holds.

        Only a driver whose `proof` is less than "confirmed" may return the table that it sent.
        """

    @abstractmethod
    def read(self, line: Line) -> Table:
        """What the board provably holds."""

    def poll(self, line: Line) -> None:
        """Stands in for an idle board's `read`: raise if the line is lost, and count restarts."""
        line.receive(0)

    def leave(self, line: Line) -> None:
        """The last words before a working line is closed. They change no table."""
        return

    def _insist(
        self, line: Line, what: str, attempt: Callable[[], Answer | None], patience_s: float
    ) -> Answer:
        """Repeat `attempt` until it brings an answer."""
        deadline, tries = line.now() + patience_s, 0
        # A computer that was suspended for the whole time has not really tried.
        while line.now() < deadline or tries < 3:
            tries += 1
            if (answer := attempt()) is not None:
                return answer
        raise SilenceError(
            f"{line.name} did not answer {what} within {patience_s:g} s ({tries} tries).\n"
            "Is the board powered, and of this kind? `irs boards` lists what is attached."
        )

    def _exchange(
        self, line: Line, request: bytes, answer_size: int, hear: Callable[[bytes], Answer | None]
    ) -> Answer | None:
        """Send once, and pass what arrives to `hear` until it finds the answer or time is up."""
        repeated, self._unanswered = self._unanswered, True
        line.send(request)
        due = line.now() + wire_time_s(len(request) + answer_size, line.baud)
        deadline = due + self._wait_s
        while True:
            left_s = deadline - line.now()
            if (answer := hear(line.receive(max(left_s, 0)))) is not None:
                self._unanswered = False
                # After a repeat it may answer the earlier try, and so says nothing of the delay.
                if not repeated:
                    self._set_wait(2 * (line.now() - due))
                return answer
            if left_s <= 0:
                self._set_wait(self._wait_s * _BACK_OFF)
                return None

    def _set_wait(self, wait_s: float) -> None:
        self._wait_s = min(max(wait_s, _SHORTEST_WAIT_S), _LONGEST_WAIT_S)
