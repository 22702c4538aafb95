"""What a described board's line has brought, sorted into answers, echoes and the rest. No I/O."""

from collections.abc import Sequence
from typing import NamedTuple

from irs_hw.boards.described.dialogue import Dialogue
from irs_hw.boards.described.echoes import Echoes, SentRequest
from irs_hw.boards.described.ledger import Ledger
from irs_hw.boards.described.template import FieldValues, Template
from irs_hw.driver import without_line_ends
from irs_hw.layout import Table

MOST_SURPLUS_BYTES = 1 << 14
_TELLTALE_BYTES = 3  # Noise may spell a shorter request.


class Found(NamedTuple):
    """A message among the bytes heard, and how things stand once it is taken."""

    said: bytes
    table: Table | None
    answer: Template | None
    """What it fits. None for a refusal."""
    rest: bytes
    echoes: Echoes
    follows_echo: bool
    is_tentative: bool = False
    """Whether the next bytes may yet show that it is an echo, or the start of one."""


class HeardAnswer(NamedTuple):
    table: Table | None
    request: int | None
    """The number of the earliest request that it may answer. None if it may be our own bytes."""


class Inbox:
    def __init__(self, dialogue: Dialogue) -> None:
        self.heard = b""
        self.ledger = Ledger()
        self.requests = 0
        self._dialogue = dialogue
        self._echoes = Echoes()
        self._seems_echoless = self._in_mid_line = False
        self._stalled: tuple[Template, bytes] | None = None  # A try's answer, as far as it came.

    def sent(self, data: bytes, answers: Sequence[Template] = (), has_table: bool = False) -> None:
        self.requests += 1
        self.ledger.sent(self.requests, answers)
        text = without_line_ends(data)
        is_telltale = len(text) >= _TELLTALE_BYTES and not self._looks_like_answer(data, text)
        request = SentRequest(self.requests, data, text, has_table, is_telltale)
        self._echoes = self._echoes.adding(request)

    def is_flooded(self, answer: Template) -> bool:
        surplus = len(self.heard) - answer.longest - MOST_SURPLUS_BYTES
        return surplus > 0 and surplus > 2 * sum(len(one.data) for one in self._echoes.requests)

    def find(self, answer: Template) -> Found | None:
        """`answer` or a refusal, behind any echoes. Anything unknown before it blocks it."""
        self._skip_leftovers()
        heard, echoes, follows_echo = self.heard, self._echoes, False
        tentative = None
        while heard:
            form, values = self._message(answer, heard)
            if values:
                said, rest = heard[: values.end], heard[values.end :]
                text, following = without_line_ends(said), without_line_ends(rest)[:1]
                found = Found(said, values.table, form, rest, echoes, follows_echo)
                if text and following and echoes.contain(text + following):
                    values = tentative = None  # It goes on as a request does.
                elif echoes.resemble(text) or (form and form.has_wildcard and not text):
                    is_trusted = self._seems_echoless and not (follows_echo or echoes.are_certain)
                    tentative = found._replace(is_tentative=not is_trusted)
                else:
                    return found
            if skipped := echoes.skip(heard):
                (echoes, heard), follows_echo = skipped, True
                tentative = tentative if values else None
            elif values and values.end:
                heard, follows_echo = heard[values.end :], True
            elif (other := _first(self._dialogue.ignore, heard)) and other.end:
                if heard is self.heard:  # So that chatter never fills the buffer.
                    self._echoes = echoes = echoes.after(heard[: other.end])
                    self.heard = heard = heard[other.end :]
                else:
                    heard = heard[other.end :]
            else:
                break
        return tentative

    def take(self, found: Found, *, can_repeat: bool = False) -> HeardAnswer:
        """Accept what `find` gave. If the request `can_repeat`, doubt costs little."""
        self.heard, self._echoes, self._stalled = found.rest, found.echoes, None
        self._seems_echoless = not found.follows_echo
        if (answer := found.answer) is None:
            self.ledger.refused()
            return HeardAnswer(None, None)
        text = without_line_ends(found.said)
        if answer.has_wildcard and not (text or answer.coding):
            return HeardAnswer(None, None)  # An echo may end in more line ends than were sent.
        # A board may well repeat a part of a request. But {any} would take any part at all.
        spelled = without_line_ends(answer.render(found.table)) if answer.has_wildcard else text
        is_vague = len(text) > len(spelled)
        in_part = can_repeat or is_vague or self._echoes.are_certain
        if source := self._echoes.source(text, answer, in_part=in_part):
            self._echoes = self._echoes.without(source)  # Each request comes back only once.
            if answer.coding:  # A bare yes stays owed: it would pass for any later table's.
                self.ledger.answered(found.said)
            return HeardAnswer(found.table, None)
        request = self.ledger.answered(found.said)
        self._echoes = self._echoes.answering(request)
        return HeardAnswer(found.table, request)

    def beyond_echoes(self) -> bytes:
        """What was heard, without the echoes that it begins with."""
        return self._echoes.skip_all(self.heard)[1]

    def give_up(self, answer: Template) -> None:
        """`answer` has not come in time. Its end may still follow."""
        if (start := self.beyond_echoes()) and answer.end_mark:
            self._stalled = answer, start

    def drop(self) -> bytes:
        """Forget what was heard, and return it."""
        heard, self.heard = self.heard, b""
        if heard:  # The rest of a line that came unasked must not pass for an answer.
            self._in_mid_line = self._ends_in_mid_line(heard)
            before, self._echoes = self._echoes, self._echoes.after(heard)
            self._seems_echoless &= self._echoes == before
        return heard

    def _message(
        self, answer: Template, heard: bytes
    ) -> tuple[Template | None, FieldValues | None]:
        """`answer` and its values, if `heard` begins with it; or None and a refusal's."""
        if refusal := _first(self._dialogue.refuse, heard):
            return None, refusal
        # Of two messages that fit, the one that spells out more is meant.
        rivals = [one for one in self._dialogue.ignore if one.longest > answer.longest]
        values = None if _first(rivals, heard) else answer.as_answer(heard)
        return answer, None if values and answer.coding and values.table is None else values

    def _skip_leftovers(self) -> None:
        if self._in_mid_line and self.heard:
            _, end, self.heard = self.heard.partition(b"\n")
            self._in_mid_line = not end
        if self._stalled:  # The late end of an earlier try's answer would block every later one.
            answer, start = self._stalled
            if (whole := answer.as_answer(start + self.heard)) and whole.end > len(start):
                self.heard, self._stalled = self.heard[whole.end - len(start) :], None

    def _ends_in_mid_line(self, heard: bytes) -> bool:
        ignore, rest = self._dialogue.ignore, heard.rpartition(b"\n")[2][:MOST_SURPLUS_BYTES]
        while (whole := _first(ignore, rest)) and whole.end:  # A prompt, say, begins no line.
            rest = rest[whole.end :]
        return bool(rest.strip()) and any(one.end_mark.endswith(b"\n") for one in ignore)

    def _looks_like_answer(self, data: bytes, text: bytes) -> bool:
        line = data.rstrip(b"\r\n") + b"\n"
        matches = (one.as_answer(form) for one in self._dialogue.answers for form in (data, line))
        return any(found and found.end >= len(text) for found in matches)


def _first(patterns: list[Template], heard: bytes) -> FieldValues | None:
    return next(filter(None, (pattern.as_answer(heard) for pattern in patterns)), None)
