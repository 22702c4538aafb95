"""A message with at most one table in it, to be sent or recognized. No I/O."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from irs_hw.boards.described.codings import Coding
from irs_hw.boards.described.keys import wrong
from irs_hw.boards.described.summaries import FORMS, SUMMARIES, TableSummary
from irs_hw.layout import Table

_MOST_WILDCARDS = 3  # Each more makes a failing match far slower.
# Only some names take a form, so that JSON without quotes stays plain text.
_WITH_FORM = "|".join([*SUMMARIES, "codebook", "count", "table_length"])
_PLACEHOLDER = re.compile(rf"\{{(\w+|(?:{_WITH_FORM}):[A-Za-z]\w*)\}}")
_ESCAPE = re.compile(rb"\\(x[0-9a-fA-F]{2}|[nrt\\])")
_ESCAPED = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"\\": b"\\"}

Meanings = Callable[[str], Coding | TableSummary | bytes | None]
"""What a placeholder stands for, or None if it has no meaning here."""


class FieldValues(NamedTuple):
    end: int
    table: Table | None
    """The one in the message, if it has one and each code stands for a state."""


class Template:
    """`text` is a description's value for `key`."""

    def __init__(self, text: str, key: str, meanings: Meanings = lambda name: None) -> None:
        self.text, self.key = text, key
        if text.endswith("{any}"):
            text += "\n"  # Or it would match nothing, and leave the rest of the line.
        self._parts: list[bytes | Coding | TableSummary | None] = []  # None is {any}.
        for index, piece in enumerate(_PLACEHOLDER.split(re.sub(r"(\{any\})+", "{any}", text))):
            if index % 2:
                self._parts.append(None if piece == "any" else self._meaning(piece, meanings))
            elif piece:
                self._parts.append(literal(piece, key))
        self._fields = [part for part in self._parts if not isinstance(part, bytes | None)]
        tables = [part for part in self._fields if not isinstance(part, TableSummary)]
        if len(tables) > 1:
            raise wrong(key, "holds the table twice.")
        if self._parts.count(None) > _MOST_WILDCARDS:
            raise wrong(key, f"has {{any}} more than {_MOST_WILDCARDS} times.")
        self.coding = tables[0] if tables else None
        self.has_wildcard = None in self._parts
        self.has_summary = len(self._fields) > len(tables)
        self.is_raw = any(part.is_raw for part in self._fields)
        self.longest = sum(len(part) for part in self._parts if isinstance(part, bytes))
        self.longest += sum(part.sizes[1] for part in self._fields)

    @property
    def end_mark(self) -> bytes:
        """The fixed bytes that it ends in, if any."""
        return last if isinstance(last := self._parts[-1], bytes) else b""

    @property
    def is_open_ended(self) -> bool:
        """Whether only a pause can tell that it is whole."""
        return not self.end_mark and any(len(set(part.sizes)) > 1 for part in self._fields)

    def render(self, table: Table | None = None) -> bytes:
        """Its bytes, with nothing for {any}. Only a message that holds a table needs one."""
        return b"".join(
            part if isinstance(part, bytes) else b"" if table is None else part.encode(table)
            for part in self._parts
            if part
        )

    def as_request(self, data: bytes) -> FieldValues | None:
        """Match the start of `data` byte for byte, as a board would."""
        return self._found(self._exact.match(data))

    def as_answer(self, data: bytes) -> FieldValues | None:
        """Match the start of `data`, however its lines end."""
        return self._found(self._lenient.match(data))

    def search(self, data: bytes) -> FieldValues | None:
        """As `as_answer`, anywhere in `data`."""
        return self._found(self._lenient.search(data))

    def _found(self, match: re.Match[bytes] | None) -> FieldValues | None:
        if match is None:
            return None
        return FieldValues(match.end(), self.coding.decode(match.groups()) if self.coding else None)

    @cached_property
    def _exact(self) -> re.Pattern[bytes]:
        return self._compile(b"", re.escape)

    @cached_property
    def _lenient(self) -> re.Pattern[bytes]:
        is_raw = self.coding and self.coding.is_raw and self._parts[0] is self.coding
        # The end of an earlier line may be left over, but a table's raw bytes may look like one.
        return self._compile(
            b"" if is_raw else rb"[\r\n]*?",
            lambda text: rb"\r?\n".join(map(re.escape, re.split(rb"\r?\n", text))),
        )

    def _compile(self, start: bytes, escape: Callable[[bytes], bytes]) -> re.Pattern[bytes]:
        pieces = [start]
        for part in self._parts:
            if part is None:
                # It takes whole numbers or none, so that a longer table never passes for ours.
                pieces.append(rb"(?!(?<=\d)\d)[^\n]*?(?!(?<=\d)\d)" if self.coding else rb"[^\n]*?")
            else:
                pieces.append(escape(part) if isinstance(part, bytes) else part.pattern)
        return re.compile(b"".join(pieces), re.DOTALL)

    def _meaning(self, name: str, meanings: Meanings) -> Coding | TableSummary | bytes:
        if name.partition(":")[2] not in ("", *FORMS):
            raise wrong(self.key, f"cannot have {{{name}}}. The forms are {', '.join(FORMS)}.")
        if (meaning := meanings(name)) is None:
            raise wrong(
                self.key,
                f"cannot have {{{name}}}. In a step of `write` or `read`, the table is {{text}}, "
                "{bytes}, {hex}, {HEX} or {number}; with [beams], it is {beam}. In an answer, "
                "{any} is any text. {length} and checksums are for what `write` sends, and for a "
                "{codebook} in `open`.",
            )
        return meaning


def literal(text: str, key: str) -> bytes:
    """The bytes that `text` spells. Escapes count in TOML's single quotes too, which suit JSON."""
    if not text.isascii():
        odd = next(one for one in text if not one.isascii())
        raise wrong(
            key, f"has {odd!r}, which is not ASCII. Write a byte as '\\xA5', in single quotes."
        )
    return _ESCAPE.sub(
        lambda found: _ESCAPED.get(found[1]) or bytes.fromhex(found[1][1:].decode()), text.encode()
    )
