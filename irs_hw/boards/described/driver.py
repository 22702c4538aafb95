"""The host's side of a described board.

Such a protocol has no sequence numbers, so two rules stand in for them. An answer that may be the
echo of a request proves nothing. And while answers to earlier requests may still come, a request
is repeated until there are more answers than those could give.
"""

import math
from contextlib import suppress

import numpy as np

from irs_hw.board import PROOFS, Proof
from irs_hw.boards.described.dialogue import Dialogue, Step, answers_to
from irs_hw.boards.described.inbox import MOST_SURPLUS_BYTES, HeardAnswer, Inbox
from irs_hw.boards.described.template import Template, literal
from irs_hw.driver import PATIENCE_S, Driver, Line, SilenceError, wire_time_s
from irs_hw.errors import BoardError, RefusedError, warn_of_echo
from irs_hw.layout import Layout, Table

_SERIAL_TRIES = 3
_MOST_READINGS = 8
_LATE_TIMEOUTS = 4  # After so many time-outs of silence, an answer counts as lost.
_LONGEST_ECHO_WAIT_S = 1.0
_SLICE_S = 0.1  # So that closing never waits for a whole time-out.


class DescribedDriver(Driver):
    def __init__(self, layout: Layout, dialogue: Dialogue) -> None:
        super().__init__()
        self.proof, self.readable = dialogue.proof, bool(dialogue.read)
        self._layout, self._dialogue = layout, dialogue
        self._is_serial = dialogue.line.type == "serial"
        self._line: Line | None = None
        self._inbox = Inbox(dialogue)
        self._repeated: list[Step] | None = None  # Steps that had to outnumber late answers.
        self._sent_at = self._busy_at = -math.inf  # When our last byte is out; the last traffic.
        self._has_warned = self._must_open = False

    def identify(self, line: Line) -> tuple[Layout, str]:
        if line is not self._line:
            self._line, self._inbox.heard = line, b""
            self._await_start(line)
        if self._dialogue.open:
            self._talk(line, self._dialogue.open)
        return self._layout, ""

    def write(self, line: Line, table: Table) -> Table:
        dialogue = self._dialogue
        answers = self._talk(line, dialogue.write, table)
        self._finish(line, dialogue.line.settle_s)
        held = next((one.table for one in reversed(answers) if one.table is not None), table)
        if self.readable and dialogue.proof == "confirmed":
            return self._reading(line, agreeing_with=table) if np.array_equal(held, table) else held
        self.proof = max(dialogue.proof, _proof_in(answers), key=PROOFS.index)
        if self.proof != dialogue.proof and not self._has_warned:
            self._has_warned = True
            advice = "Have it answer in other words than it is asked, or describe a `[read]`."
            warn_of_echo(line.name, advice)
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
        last, readings = agreeing_with, 0
        while readings < _MOST_READINGS:
            answers = self._talk(line, self._dialogue.read)
            table, request = next(one for one in answers if one.table is not None)
            if request is None:  # This ends, since each table that we sent comes back only once.
                continue
            if table is not None and last is not None and np.array_equal(table, last):
                return table
            last, readings = table, readings + 1
        raise BoardError(
            f"{line.name} gave another table at each reading.\n"
            "The line corrupts data: try a shorter cable, or another USB socket."
        )

    def _await_start(self, line: Line) -> None:
        keys, banner, inbox = self._dialogue.line, self._dialogue.banner, self._inbox
        if banner is None:
            line.sleep(keys.wait_s)
            return
        deadline = line.now() + (keys.wait_s or keys.timeout_s)
        while not (found := banner.search(inbox.heard)) and line.now() < deadline:
            inbox.heard = inbox.heard[-MOST_SURPLUS_BYTES:] + self._receive(line, deadline)
        if found:
            inbox.heard = inbox.heard[found.end :]
            self.restarts += self._is_serial
        elif not self._is_serial:  # A serial board that opening did not reset says nothing.
            raise self._silence(line, banner, keys.wait_s or keys.timeout_s)

    def _talk(self, line: Line, steps: list[Step], table: Table | None = None) -> list[HeardAnswer]:
        """Go through `steps` until their answers cannot be those to any earlier request."""
        try:
            if steps is self._repeated:
                self._await_late_answers(line)
            earlier = self._inbox.requests
            while True:
                answers = self._insist_on(line, steps, table)
                if all(one.request is None or one.request > earlier for one in answers):
                    break
                self._repeated = steps
        except BoardError as error:
            if not isinstance(error, SilenceError | RefusedError):
                self._inbox.ledger.clear()  # Whatever was under way is lost with the port.
            raise
        if self._inbox.ledger.oldest is None:
            self._repeated = None
        return answers

    def _await_late_answers(self, line: Line) -> None:
        """Repeating leaves as many answers owed as before. Only silence shows that none is."""
        keys, ledger = self._dialogue.line, self._inbox.ledger
        # Over TCP they were owed on a connection that is closed, so only a bridge can bring them.
        quiet_s = keys.timeout_s * (1 if keys.type == "tcp" else _LATE_TIMEOUTS)
        with suppress(SilenceError):
            while answer := ledger.oldest:
                with suppress(RefusedError):
                    self._expect(line, answer, max(self._busy_at + quiet_s - line.now(), 0))
        ledger.clear()
        self._repeated = None

    def _insist_on(self, line: Line, steps: list[Step], table: Table | None) -> list[HeardAnswer]:
        """A serial line gets three tries; a silent one, more for as long as a start takes."""
        if not self._is_serial:
            return self._run(line, steps, table)
        started_by, tries = line.now() + max(self._dialogue.line.wait_s, PATIENCE_S), 0
        while True:
            tries, may_be_starting = tries + 1, line.now() < started_by
            try:
                return self._run(line, steps, table)
            except (SilenceError, RefusedError) as error:
                if steps is self._dialogue.write:
                    self._end_failed_write(line)
                is_deaf = may_be_starting and isinstance(error, SilenceError)
                if tries >= _SERIAL_TRIES and not is_deaf:
                    raise
            if tries > 1 and steps is not self._dialogue.open:  # It may have restarted unseen.
                with suppress(SilenceError, RefusedError):
                    self._run(line, self._dialogue.open)

    def _end_failed_write(self, line: Line) -> None:
        """A board may wait for the end of a write, and hear nothing else."""
        endings = [step.send for step in self._dialogue.after_table if not step.expect]
        for ending in filter(None, endings):
            self._send(line, ending)
        if endings:  # If it did not, a pause keeps these stray bytes out of the next request.
            self._finish(line, self._dialogue.line.timeout_s)

    def _run(self, line: Line, steps: list[Step], table: Table | None = None) -> list[HeardAnswer]:
        """Go through `steps` once. Of a write, only the answers from the table on are returned."""
        answers: list[HeardAnswer] = []
        # Until `open` has succeeded after a restart, the board may lack its codebook.
        self._must_open |= self._drain(line)
        if self._must_open and steps is not self._dialogue.open:
            self._run(line, self._dialogue.open)
        for at, step in enumerate(steps):
            if step.sends_table:
                answers.clear()
            if step.send:
                self._send(line, step.send, table, answers_to(steps[at:]))
            if step.expect:
                is_reading = steps is self._dialogue.read and step.gets_table
                timeout_s = self._dialogue.line.timeout_s
                answers.append(self._expect(line, step.expect, timeout_s, can_repeat=is_reading))
            if step.wait_s:
                self._finish(line, step.wait_s)
        self._must_open = False
        return answers

    def _send(
        self,
        line: Line,
        request: Template,
        table: Table | None = None,
        answers: tuple[Template, ...] = (),
    ) -> None:
        data = request.render(table)
        self._inbox.sent(data, answers, has_table=request.coding is not None)
        line.send(data)
        self._sent_at = max(self._sent_at, line.now()) + wire_time_s(len(data), line.baud)
        self._busy_at = self._sent_at

    def _finish(self, line: Line, more_s: float = 0) -> None:
        """Wait until our bytes have left, and `more_s` longer."""
        line.sleep(max(self._sent_at - line.now(), 0) + more_s)
        if self._dialogue.line.type == "udp":
            self._inbox.heard += line.receive(0)  # It raises if word came that nobody listens.

    def _expect(
        self, line: Line, answer: Template, timeout_s: float, *, can_repeat: bool = False
    ) -> HeardAnswer:
        inbox, keys = self._inbox, self._dialogue.line
        deadline = max(self._sent_at, line.now()) + wire_time_s(answer.longest, line.baud)
        deadline += timeout_s
        listened_at, believed_at = -math.inf, math.inf
        while (found := inbox.find(answer)) is None or found.is_tentative:
            if found and believed_at == math.inf:
                wait_s = min(_LATE_TIMEOUTS * keys.timeout_s, _LONGEST_ECHO_WAIT_S)
                believed_at = max(self._sent_at, line.now()) + wait_s
            until = believed_at if found else deadline
            if listened_at >= until or inbox.is_flooded(answer):
                break
            listened_at = line.now()  # Before listening, since this computer may be the slow one.
            inbox.heard += self._receive(line, until)
        if found is None:
            if self._is_serial:
                inbox.give_up(answer)
            raise self._silence(line, answer, timeout_s)
        taken = inbox.take(found, can_repeat=can_repeat)
        self._sent_at, self._busy_at = -math.inf, line.now()
        if found.answer is None:
            raise RefusedError(
                f"{line.name} refused, with {_shown(found.said.strip())}.\n"
                "Compare what it expects with `irs flash --dry-run --bytes`."
            )
        return taken

    def _drain(self, line: Line) -> bool:
        """Drop what has arrived, and return whether it shows that the board has restarted."""
        while len(self._inbox.heard) < 1 << 20 and (data := line.receive(0)):
            self._inbox.heard += data
        heard, banner = self._inbox.drop(), self._dialogue.banner
        restarted = bool(heard and self._is_serial and banner and banner.search(heard))
        self.restarts += restarted
        return restarted

    def _receive(self, line: Line, deadline: float) -> bytes:
        return line.receive(min(max(deadline - line.now(), 0), _SLICE_S))

    def _silence(self, line: Line, wanted: Template, waited_s: float) -> SilenceError:
        what = f"`{wanted.key}`, {_shown(literal(wanted.text, wanted.key))},"
        rest = self._inbox.beyond_echoes()
        if heard := rest.lstrip(b"\r\n"):  # Its end may be all that differs.
            return SilenceError(
                f"{line.name} said {_shown(heard)} where {what} was due.\n"
                "If it should say that, list it in `line.ignore`; if it means no, in `line.refuse`."
            )
        if rest != self._inbox.heard:
            hint = "Only our own bytes came back: is a board on this line?"
        elif self._is_serial:
            hint = "Are `line.baud` and `line.wait_s` right?"
        else:
            hint = "Is it running? If another client has it, it may still apply our table later."
        return SilenceError(
            f"{line.name} did not answer with {what} within {waited_s:g} s.\n"
            f"{hint} `irs flash --dry-run --bytes` shows what it is sent."
        )


def _proof_in(answers: list[HeardAnswer]) -> Proof:
    own = [answer for answer in answers if answer.request is not None]
    if any(answer.table is not None for answer in own):
        return "confirmed"
    return "acknowledged" if own else "sent"


def _shown(data: bytes) -> str:
    return repr(data[:80])[1:] + "..." * (len(data) > 80)
