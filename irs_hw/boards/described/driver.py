"""The host's side of a described board.

Such a protocol has no sequence numbers, so an answer counts only where no earlier one can be under
way: what has arrived is dropped before each request, and a failure is followed by a new connection
or, on a serial line, by a time of silence before the next table.
"""

import math
from contextlib import suppress

import numpy as np

from irs_hw.boards.described.dialogue import Dialogue, Step
from irs_hw.boards.described.template import FieldValues, Template, literal
from irs_hw.driver import Driver, Line, SilenceError, wire_time_s
from irs_hw.errors import BoardError, RefusedError
from irs_hw.layout import Layout, Table

_SERIAL_TRIES = 3
_MOST_READINGS = 8
_MOST_SURPLUS_BYTES = 1 << 14
_SLICE_S = 0.1  # So that closing never waits for a whole time-out.


class DescribedDriver(Driver):
    def __init__(self, layout: Layout, dialogue: Dialogue) -> None:
        super().__init__()
        self.proof, self.readable = dialogue.proof, bool(dialogue.read)
        self._layout, self._dialogue = layout, dialogue
        self._is_serial = dialogue.line.type == "serial"
        self._line: Line | None = None
        self._heard = b""
        self._in_mid_line = False
        self._stalled: tuple[Template, bytes] | None = None  # A try's answer, as far as it came.
        self._sent_at = self._calm_at = -math.inf  # When our last byte is out; no answer is due.

    def identify(self, line: Line) -> tuple[Layout, str]:
        if line is not self._line:
            self._line, self._heard = line, b""
            self._await_start(line)
        if self._dialogue.open:
            self._talk(line, self._dialogue.open)
        return self._layout, ""

    def write(self, line: Line, table: Table) -> Table:
        echo = self._talk(line, self._dialogue.write, table)
        self._finish(line, self._dialogue.line.settle_s)
        held = table if echo is None else echo
        if self.readable and self.proof == "confirmed" and np.array_equal(held, table):
            return self._reading(line, agreeing_with=table)
        return held

    def read(self, line: Line) -> Table:
        return self._reading(line)

    def poll(self, line: Line) -> None:
        self._run(line, [])

    def leave(self, line: Line) -> None:
        self._run(line, self._dialogue.close)
        self._finish(line)

    def _reading(self, line: Line, agreeing_with: Table | None = None) -> Table:
        """There is no checksum, so a reading counts when another agrees with it."""
        last = agreeing_with
        for _ in range(_MOST_READINGS):
            previous, last = last, self._talk(line, self._dialogue.read)
            if previous is not None and last is not None and np.array_equal(previous, last):
                return last
        raise BoardError(
            f"{line.name} gave another table at each reading.\n"
            "The line corrupts data: try a shorter cable, or another USB socket."
        )

    def _await_start(self, line: Line) -> None:
        keys, banner = self._dialogue.line, self._dialogue.banner
        if banner is None:
            line.sleep(keys.wait_s)
            return
        deadline = line.now() + (keys.wait_s or keys.timeout_s)
        while not (found := banner.search(self._heard)) and line.now() < deadline:
            self._heard = self._heard[-_MOST_SURPLUS_BYTES:] + self._receive(line, deadline)
        if found:
            self._heard = self._heard[found.end :]
            self.restarts += self._is_serial
        elif not self._is_serial:  # A serial board that opening did not reset says nothing.
            raise self._silence(line, banner, keys.wait_s or keys.timeout_s)

    def _talk(self, line: Line, steps: list[Step], table: Table | None = None) -> Table | None:
        """Go through `steps`, and return the table in the answers. A serial line gets retries."""
        if not self._is_serial:
            return self._run(line, steps, table)
        line.sleep(max(self._calm_at - line.now(), 0))
        self._stalled = None
        for _ in range(_SERIAL_TRIES - 1):
            with suppress(SilenceError, RefusedError):
                return self._try(line, steps, table)
        return self._try(line, steps, table)

    def _try(self, line: Line, steps: list[Step], table: Table | None) -> Table | None:
        try:
            return self._run(line, steps, table)
        except (SilenceError, RefusedError) as error:
            if isinstance(error, SilenceError):
                self._calm_at = line.now() + (_SERIAL_TRIES + 1) * self._dialogue.line.timeout_s
            # A board may wait for the end of a write that failed, and hear nothing else.
            for step in self._dialogue.after_table if steps is self._dialogue.write else ():
                if step.send and not step.expect:
                    self._send(line, step.send.render())
            raise

    def _run(self, line: Line, steps: list[Step], table: Table | None = None) -> Table | None:
        answered = None
        if self._drain(line) and steps is not self._dialogue.open:
            self._run(line, self._dialogue.open)
        for step in steps:
            if step.send:
                self._send(line, step.send.render(table))
            if step.expect and (found := self._expect(line, step.expect).table) is not None:
                answered = found
            if step.wait_s:
                self._finish(line, step.wait_s)
        return answered

    def _send(self, line: Line, data: bytes) -> None:
        line.send(data)
        self._sent_at = max(self._sent_at, line.now()) + wire_time_s(len(data), line.baud)

    def _finish(self, line: Line, more_s: float = 0) -> None:
        """Wait until our bytes have left, and `more_s` longer."""
        line.sleep(max(self._sent_at - line.now(), 0) + more_s)
        if self._dialogue.line.type == "udp":
            self._heard += line.receive(0)  # It raises if word came back that nobody listens.

    def _expect(self, line: Line, answer: Template) -> FieldValues:
        timeout_s = self._dialogue.line.timeout_s
        deadline = max(self._sent_at, line.now()) + wire_time_s(answer.longest, line.baud)
        deadline += timeout_s
        is_late = False
        while (found := self._recognize(line, answer)) is None:
            if is_late or len(self._heard) > answer.longest + _MOST_SURPLUS_BYTES:
                if self._is_serial and self._heard and answer.end_mark:
                    self._stalled = answer, self._heard
                raise self._silence(line, answer, timeout_s)
            # Noted before listening, since this computer may have been the slow one.
            is_late = line.now() >= deadline
            self._heard += self._receive(line, deadline)
        self._sent_at, self._stalled = -math.inf, None
        return found

    def _recognize(self, line: Line, answer: Template) -> FieldValues | None:
        """Take `answer` from the front of what was heard. Anything unknown there blocks it."""
        if self._in_mid_line and self._heard:
            _, end, self._heard = self._heard.partition(b"\n")
            self._in_mid_line = not end
        self._skip_stalled_end()
        while self._heard:
            if no := _first(self._dialogue.refuse, self._heard):
                said, self._heard = self._heard[: no.end].strip(), self._heard[no.end :]
                raise RefusedError(
                    f"{line.name} refused, with {_shown(said)}.\n"
                    "Compare what it expects with `irs flash --dry-run --bytes`."
                )
            # Of two messages that fit, the one that spells out more is meant.
            rivals = [one for one in self._dialogue.ignore if one.longest > answer.longest]
            if not _first(rivals, self._heard) and (found := answer.as_answer(self._heard)):
                if answer.coding and found.table is None:
                    return None
                self._heard = self._heard[found.end :]
                return found
            if not (other := _first(self._dialogue.ignore, self._heard)):
                break
            self._heard = self._heard[other.end :]
        return None

    def _skip_stalled_end(self) -> None:
        """Drop the late end of an earlier try's answer, which would block every later one."""
        if self._stalled:
            answer, start = self._stalled
            if (whole := answer.as_answer(start + self._heard)) and whole.end > len(start):
                self._heard, self._stalled = self._heard[whole.end - len(start) :], None

    def _drain(self, line: Line) -> bool:
        """Drop what has arrived, and return whether it shows that the board has restarted."""
        heard, self._heard = self._heard, b""
        while len(heard) < 1 << 20 and (data := line.receive(0)):
            heard += data
        if heard:  # The rest of a line that came unasked must not pass for an answer.
            self._in_mid_line = self._ends_in_mid_line(heard)
        banner = self._dialogue.banner
        restarted = bool(heard and self._is_serial and banner and banner.search(heard))
        self.restarts += restarted
        return restarted

    def _ends_in_mid_line(self, heard: bytes) -> bool:
        ignore, rest = self._dialogue.ignore, heard.rpartition(b"\n")[2][:_MOST_SURPLUS_BYTES]
        while (whole := _first(ignore, rest)) and whole.end:  # A prompt, say, begins no line.
            rest = rest[whole.end :]
        return bool(rest.strip()) and any(one.end_mark.endswith(b"\n") for one in ignore)

    def _receive(self, line: Line, deadline: float) -> bytes:
        return line.receive(min(max(deadline - line.now(), 0), _SLICE_S))

    def _silence(self, line: Line, wanted: Template, waited_s: float) -> SilenceError:
        what = f"`{wanted.key}`, {_shown(literal(wanted.text, wanted.key))},"
        if heard := self._heard.lstrip(b"\r\n"):  # Its end may be all that differs.
            return SilenceError(
                f"{line.name} said {_shown(heard)} where {what} was due.\n"
                "If it should say that, list it in `line.ignore`; if it means no, in `line.refuse`."
            )
        hint = "Are `line.baud` and `line.wait_s` right?" if self._is_serial else "Is it running?"
        return SilenceError(
            f"{line.name} did not answer with {what} within {waited_s:g} s.\n"
            f"{hint} `irs flash --dry-run --bytes` shows what it is sent."
        )


def _first(patterns: list[Template], heard: bytes) -> FieldValues | None:
    return next(filter(None, (pattern.as_answer(heard) for pattern in patterns)), None)


def _shown(data: bytes) -> str:
    return repr(data[:80])[1:] + "..." * (len(data) > 80)
