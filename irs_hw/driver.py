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

_Answer = TypeVar("_Answer")


def wire_time_s(size: int, baud: int) -> float:
    """How long `size` bytes take. A `baud` of 0 is a network, where that is not known."""
    return size * BITS_PER_BYTE / baud if baud else 0.0


def without_line_ends(data: bytes) -> bytes:
    """For comparing bytes with their echo, whose line ends may have been changed on the way."""
    return data.translate(None, b"\r\n")


class Line(Protocol):
    """All that a driver knows of ports and clocks: a serial port, a socket or an emulator.

    Attributes:
        name: The port's, for messages.
        baud: Its rate, or 0 for a network.
    """

    name: str
    baud: int

    def send(self, data: bytes) -> None:
        """Put bytes on the line.

        Args:
            data: They go in one piece.

        Raises:
            BoardError: The port is lost.
        """

    def receive(self, timeout_s: float) -> bytes:
        """Take what has arrived, as soon as anything has.

        Args:
            timeout_s: The longest wait for a first byte.

        Returns:
            The bytes, or none. It may give up early, so check `now` against your deadline.

        Raises:
            BoardError: The port is lost.
        """

    def now(self) -> float:
        """Seconds on a steady clock. Use no other: in a dry run, time is only simulated."""

    def sleep(self, duration_s: float) -> None:
        """Wait, on the clock of `now`.

        Args:
            duration_s: How long.

        Raises:
            BoardError: The board was closed meanwhile.
        """


class SilenceError(BoardError):
    """The port works, but nothing intelligible answers on it."""


class Driver(ABC):
    """The host's side of a board's protocol. Subclass it, and name it in a `Kind`.

    It outlives a line, since answers can be late across a reconnect. Its methods raise
    SilenceError if nothing intelligible answers; opening, retrying and reconnecting are done
    for it. examples/board-plugin has a whole driver.

    If a write's answer may be the echo of a request, `read` decides, or else the write counts as
    "sent". After a write that failed or timed out, the next waits for the line to fall silent.
    Only a tag in each answer rules out one that comes later still.

    Attributes:
        proof: What a write proves: "confirmed", "acknowledged" or "sent".
        readable: Whether `read` works.
        restarts: How often the board was seen to restart. Add to it, as on the board's banner.
    """

    proof: Proof = "confirmed"
    readable = True
    _timeout_count = 0

    def __init__(self) -> None:
        self.restarts = 0
        self._wait_s = _SHORTEST_WAIT_S
        self._unanswered = False

    @abstractmethod
    def identify(self, line: Line) -> tuple[Layout, str]:
        """Find out which board this is. It comes first on each line, and changes no table.

        Args:
            line: Just opened.

        Returns:
            The board's layout, and its serial number or "".
        """

    @abstractmethod
    def write(self, line: Line, table: Table) -> Table:
        """Send a table once. The caller compares the result, and tries again.

        Args:
            line: To the board.
            table: State numbers, (rows, columns), already checked against the layout.

        Returns:
            What the board then provably holds, (rows, columns). Only a driver whose `proof` is less
            than "confirmed" may return the table that it sent.
        """

    @abstractmethod
    def read(self, line: Line) -> Table:
        """Ask the board for its table. It is never called unless `readable`.

        Args:
            line: To the board.

        Returns:
            What the board provably holds, (rows, columns).
        """

    def poll(self, line: Line) -> None:
        """Look at an idle board that cannot be read. Add to `restarts` if it shows one.

        Args:
            line: To the board. By default, what has arrived on it is dropped.

        Raises:
            BoardError: The line is lost.
        """
        line.receive(0)

    def leave(self, line: Line) -> None:
        """Say the protocol's last words, which change no table. By default there are none.

        Args:
            line: Still working, and about to be closed.
        """
        return

    def _insist(
        self, line: Line, what: str, attempt: Callable[[], _Answer | None], patience_s: float
    ) -> _Answer:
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
        self, line: Line, request: bytes, answer_size: int, hear: Callable[[bytes], _Answer | None]
    ) -> _Answer | None:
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
                self._timeout_count += 1
                self._set_wait(self._wait_s * _BACK_OFF)
                return None

    def _set_wait(self, wait_s: float) -> None:
        self._wait_s = min(max(wait_s, _SHORTEST_WAIT_S), _LONGEST_WAIT_S)
