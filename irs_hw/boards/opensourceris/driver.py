"""The host's side of the OpenSourceRIS protocol, which has no checksum and no sequence number.

Two rules stand in for them. A pattern is asked for only when no earlier request for one can still
be answered, so a late answer never passes for a new one. And a reading counts only when the next
agrees, unless it equals the table just written on a line that has lately made no mistake.
"""

from collections import deque

from irs_hw.boards.opensourceris import codec
from irs_hw.boards.opensourceris.codec import Message, Topic
from irs_hw.driver import PATIENCE_S, START_PATIENCE_S, Driver, Line
from irs_hw.errors import BoardError
from irs_hw.layout import Layout, Table

_WARY_WRITES = 100
_MOST_READINGS = 20


class PendingCommands:
    """The commands whose answers may still come. Answers keep their order, but may be lost."""

    def __init__(self) -> None:
        # So many unanswered commands take 20 s or more; no answer is that late.
        self._open: deque[Topic] = deque(maxlen=256)

    def sent(self, topic: Topic) -> None:
        self._open.append(topic)

    def answered(self, topic: Topic) -> bool:
        """Credit the oldest command that this can answer, and close all before it."""
        if topic not in self._open:
            return False
        while self._open.popleft() is not topic:
            pass
        return True

    def fence(self) -> Topic | None:
        """The question whose answer best shows that no pattern is on its way; None if none is."""
        if Topic.PATTERN not in self._open:
            return None
        before = list(self._open)[: self._open.index(Topic.PATTERN)]
        return min(Topic.SERIAL_NUMBER, Topic.VOLTAGE, key=before.count)


class OpenSourceRisDriver(Driver):
    def __init__(self) -> None:
        super().__init__()
        self._lines = codec.Lines()
        self._ledger = PendingCommands()
        self._wary_writes = 0

    def identify(self, line: Line) -> tuple[Layout, str]:
        wary_writes = self._wary_writes
        first = self._ask(line, Message(Topic.SERIAL_NUMBER), START_PATIENCE_S)
        self._wary_writes = wary_writes  # A slow start is no mistake of the line.
        return codec.LAYOUT, self._agreed(line, Topic.SERIAL_NUMBER, first).decode()

    def write(self, line: Line, table: Table) -> Table:
        digits = codec.to_digits(table)
        self._ask(line, Message(Topic.WRITE, digits))
        # The firmware answers #OK to a corrupted digit too, so only reading back proves the write.
        held = self._ask(line, Message(Topic.PATTERN))
        if held != digits:
            self._wary_writes = _WARY_WRITES
        if self._wary_writes:
            self._wary_writes -= 1
            held = self._agreed(line, Topic.PATTERN, held)
        return table if held == digits else codec.from_digits(held)

    def read(self, line: Line) -> Table:
        first = self._ask(line, Message(Topic.PATTERN))
        return codec.from_digits(self._agreed(line, Topic.PATTERN, first))

    def _agreed(self, line: Line, topic: Topic, value: bytes) -> bytes:
        """Ask on until two answers in a row are the same."""
        for _ in range(_MOST_READINGS):
            previous, value = value, self._ask(line, Message(topic))
            if value == previous:
                return value
            self._wary_writes = _WARY_WRITES
        raise BoardError(
            f"{line.name} gave another answer to {topic.value.decode()} each time.\n"
            "The line corrupts data: try a shorter cable, or another USB socket."
        )

    def _ask(self, line: Line, command: Message, patience_s: float = PATIENCE_S) -> bytes:
        def attempt() -> bytes | None:
            while command.topic is Topic.PATTERN and (fence := self._ledger.fence()):
                if self._ask_once(line, Message(fence)) is None:
                    return None
            return self._ask_once(line, command)

        return self._insist(line, command.topic.value.decode(), attempt, patience_s)

    def _ask_once(self, line: Line, command: Message) -> bytes | None:
        def hear(data: bytes) -> bytes | None:
            value = None
            for answer in filter(None, map(codec.decode_answer, self._lines.feed(data))):
                if answer.topic is Topic.RESET:
                    self.restarts += 1
                    value = None
                elif self._ledger.answered(answer.topic) and answer.topic is command.topic:
                    value = answer.value
            return value

        request = (codec.DISCARD if self._unanswered else b"") + codec.encode_command(command)
        self._ledger.sent(command.topic)
        value = self._exchange(line, request, codec.LONGEST_ANSWER_BYTES, hear)
        if value is None:
            self._wary_writes = _WARY_WRITES
        return value
