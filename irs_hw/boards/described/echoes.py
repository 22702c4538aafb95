"""Our requests that a line may still hand back, and how to know them when it does. No I/O.

A line that echoes may change the ends of lines, so bytes are compared without those.
"""

import re
from typing import NamedTuple

from irs_hw.boards.described.template import Template
from irs_hw.driver import without_line_ends

_MOST_REQUESTS = 64  # No echo comes that many requests late,
_MOST_ANSWERED = 4  # nor after the answers to that many later ones.
_LINE_END = rb"(?:\r*\n|\r)"


class SentRequest(NamedTuple):
    number: int
    data: bytes
    text: bytes
    """The data without line ends."""
    has_table: bool
    is_telltale: bool
    """Whether a copy of it can only be an echo, since no answer looks like it."""

    @property
    def line_ends(self) -> bytes:
        return self.data[len(self.data.rstrip(b"\r\n")) :]


class Echoes(NamedTuple):
    """It never changes, so that a reader can try out one reading of the bytes and go back."""

    requests: tuple[SentRequest, ...] = ()
    answered: int = 0
    """The number of the last request that the board has answered. Its echo came first, if any."""
    are_certain: bool = False
    """Whether the line has ever echoed beyond doubt."""

    def adding(self, request: SentRequest) -> "Echoes":
        return self._replace(requests=(*self.requests, request)[-_MOST_REQUESTS:])

    def answering(self, number: int) -> "Echoes":
        kept = tuple(one for one in self.requests if one.number >= number - _MOST_ANSWERED)
        return Echoes(kept, max(number, self.answered), self.are_certain)

    def without(self, request: SentRequest) -> "Echoes":
        return self._replace(requests=tuple(one for one in self.requests if one is not request))

    def skip(self, heard: bytes) -> "tuple[Echoes, bytes] | None":
        """If `heard` begins with a whole request: the echoes that may follow, and the rest."""
        text = without_line_ends(heard)
        for at, request in enumerate(self.requests):
            if request.text and text.startswith(request.text):
                are_certain = self.are_certain or request.is_telltale
                later = Echoes(self.requests[at + 1 :], self.answered, are_certain)
                return later, heard[_end_of(request, heard) :]
        return None

    def skip_all(self, heard: bytes) -> "tuple[Echoes, bytes]":
        echoes = self
        while skipped := echoes.skip(heard):
            echoes, heard = skipped
        return echoes, heard

    def after(self, dropped: bytes) -> "Echoes":
        """Account for bytes that nobody reads. The rest of an echo that they begin may follow."""
        echoes, dropped = self.skip_all(dropped)
        text = without_line_ends(dropped)
        for request in echoes.requests:
            if rest := _unfinished(request.text, text):
                data = rest + request.line_ends
                echoes = echoes.adding(request._replace(data=data, text=rest, is_telltale=False))
        return echoes

    def contain(self, text: bytes) -> bool:
        """Whether `text` is part of a request."""
        return any(text in request.text for request in self.requests)

    def resemble(self, text: bytes) -> bool:
        """Whether `text` is part of a request, or has a whole one in it."""
        return any(text in one.text or (one.text and one.text in text) for one in self.requests)

    def source(self, text: bytes, answer: Template, *, in_part: bool) -> SentRequest | None:
        """The request whose echo would pass for `text`, which fits `answer`.

        That is a whole one; or with `in_part`, also what is left of an unanswered one that has
        lost bytes on its way.
        """
        for request in self.requests:
            if answer.coding and not request.has_table:
                continue
            # {any} may take in a prompt along with the echo.
            is_inside = answer.has_wildcard and request.text in text
            if request.text == text or (is_inside and answer.search(request.data + b"\n")):
                return request
        if not in_part:
            return None
        unanswered = [one for one in self.requests if one.number > self.answered]
        unanswered = [one for one in unanswered if one.has_table or not answer.coding]
        sent = iter(b"".join(request.text for request in unanswered))
        return unanswered[0] if unanswered and all(byte in sent for byte in text) else None


def _end_of(request: SentRequest, heard: bytes) -> int:
    """Where the copy of `request` ends that `heard` begins with."""
    end = len(request.text)
    while missing := len(request.text) - len(without_line_ends(heard[:end])):
        end += missing
    count = len(re.findall(_LINE_END, request.line_ends))
    line_ends = re.match(b"%b{0,%d}" % (_LINE_END, count), heard[end:])
    return end + (line_ends.end() if line_ends else 0)


def _unfinished(request: bytes, heard: bytes) -> bytes:
    """The rest of `request`, if `heard` ends with its beginning."""
    for size in range(min(len(heard), len(request) - 1), 0, -1):
        if heard[-size] == request[0] and request.startswith(heard[-size:]):
            return request[size:]
    return b""
