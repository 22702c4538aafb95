"""Arrays as programs spell them: C initializers, Python lists, NumPy's print, MATLAB's brackets."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import InputError
from irs_core.readers.text import quoted
from irs_hw.layout import Layout
from irs_hw.tables.ids import Title
from irs_hw.tables.text_grids import is_digit_run

MAX_LITERAL_BYTES = 4 << 20
_MAX_DEPTH = 8
_SAMPLE = 100_000

_REAL = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"
_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|(?://|[#%])[^\n]*", re.DOTALL)
# Calls that change no value.
_WRAPPER = (
    r"(?:\w++\.)?(?:(?:as)?array|[tT]ensor|matrix|(?:u?int|float|complex)\d++|double|logical)\s*+\("
)
_TOKEN = re.compile(
    r"(?P<name>[A-Za-z_][\w.]*+)\s*+(?P<sizes>(?:\[[^][\n]{0,40}\]\s*+){0,8})"
    r"(?:PROGMEM\s*+|__attribute__[^=;\n]{0,80})?="
    rf"|(?P<skip>{_WRAPPER}|\(u?int\d++_t\)|\.\.\.(?= *\n))"
    r"|(?P<open>[\[{])|(?P<close>[\]}])|(?P<row>;)"
    rf"|(?P<value>[-+]?{_REAL} *+[-+]{_REAL}[ij]\b|[^][{{}}(),;\s]++)"
)
_NUMBER = re.compile(rf"([-+]?{_REAL}(?: *[-+]{_REAL}[ij]|[ij])?)[uUlLfF]{{0,3}}")
_PACKED = re.compile(r"(?:0x([0-9a-f]+)|0?b([01]+))[ul]{0,3}", re.IGNORECASE)
_DIGITS = re.compile(r"""["']?(\d+)["']?""")
_OPERATION_BEFORE = re.compile(rf"=(?! *+(?:{_WRAPPER} *+)*+$)[^=;]*[-+*/~!(] *$")
_OPERATION_AFTER = re.compile(
    r"(?:(?:,[^()\n]{0,80})?\s*+\))*+ *+(?:[-+*/^@']|\.(?!astype)[\w*/^']|\[[^]\n]*:)"
)
_ASSIGNMENT = re.compile(
    r"(?<![\w.])([A-Za-z_][\w.]*+)(?:[(\[][^=\n]{0,80}[)\]])? *+[-+*/^]?=(?!=)"
)
_CONDITIONAL = re.compile(r"(?m)^[ \t]*#[ \t]*(?:if|el)")
_BARE = re.compile(rf"(?i)(?:[\s(),;]*+(?:[-+]?{_REAL} *+[-+]{_REAL}[ij]|true|false)\b){{2}}")
_WORDS = {"true": 1, "false": 0, "high": 1, "low": 0}


@dataclass
class _List:
    """What stands between two brackets. A value is a match, which knows its place."""

    name: str = ""
    sizes: str = ""
    start: int = 0
    end: int = 0
    items: list[Any] = field(default_factory=list)
    row_ends: list[int] = field(default_factory=list)


class Literal(NamedTuple):
    array: NDArray[Any]
    node: _List
    around: tuple[int, int]
    """The part of the text whose comments and titles are about this array."""

    def titles(self, text: str, count: int) -> list[Title]:
        """Whatever stands between the values, if they are `count` entries."""
        start, end = self.around
        spans = [(start, start), *(one.span() for one in _tokens(self.node)), (end, end)]
        return [
            Title(math.ceil(done * count / (len(spans) - 2)), line)
            for done, (before, after) in enumerate(pairwise(spans))
            for line in text[before[1] : after[0]].split("\n")
            if line.strip(" \t,;[]{}")
        ]


def has_literals(text: str) -> bool:
    """Whether the numbers stand in brackets, and not in a grid whose title has some."""
    code = _COMMENT.sub("", text[:_SAMPLE])
    inside = outside = depth = 0
    for piece in re.split(r"([][{}])", code):
        if piece in ("[", "{", "]", "}"):
            depth = max(0, depth + (1 if piece in "[{" else -1))
        else:
            count = len(re.findall(r"(?i)(?<![\w.])(b?\d|true|false|high|low)", piece))
            inside, outside = (inside + count, outside) if depth else (inside, outside + count)
    if depth == 1 and len(text) <= _SAMPLE:  # Never closed, as in the title "phases in [0, 360)".
        return False
    return inside > 2 * outside or (inside > outside and "=" in code)


def in_brackets(text: str) -> str:
    """A bare grid of complex numbers or truth values as MATLAB's literal; other text as it is."""
    if not _BARE.match(_COMMENT.sub("", text[:_SAMPLE])):
        return text
    return "[" + _COMMENT.sub("", text).replace(";", ",").replace("\n", ";\n") + "]"


def read_literals(text: str, source: str, layout: Layout) -> dict[str, Literal]:
    """Each array by the name that it is assigned to. Those without are stacked, under no name."""
    if len(text) > MAX_LITERAL_BYTES:
        raise InputError(
            f"{source} is over the limit of {MAX_LITERAL_BYTES >> 20} MB for arrays in brackets. "
            "Save it as .npy or CSV."
        )
    code = _COMMENT.sub(lambda match: re.sub(r".", " ", match[0]), text)
    reader = _Reader(code, source, layout)
    lists = [one for one in _lists(code, source) if _has_number(one) and not _is_body(one, code)]
    unnamed = [one for one in lists if not one.name]
    found = {}
    for one in lists:
        if one.name in found:
            raise InputError(f"{source} assigns to {one.name} twice. Give each table its own name.")
        if one.name:
            line_end = newline if (newline := text.find("\n", one.end)) > 0 else len(text)
            found[one.name] = Literal(reader.array(one), one, (one.start, line_end))
    if unnamed:
        stack = unnamed[0] if len(unnamed) == 1 else _List(items=unnamed)
        found[""] = Literal(reader.array(stack), stack, (0, len(text)))
    assignments = {match[1]: match for match in _ASSIGNMENT.finditer(code)}
    for one in lists:
        if found[one.name].array.size >= math.prod(layout.shape):
            _refuse_computed(one, assignments.get(one.name), text, code, source)
    return found


def _is_body(node: _List, code: str) -> bool:
    """Whether these are the braces of a function, as in a sketch that holds a table."""
    before = code[max(0, node.start - 80) : node.start].rstrip()
    return code[node.start] == "{" and not node.name and before.endswith(")")


def _refuse_computed(
    node: _List, last_set: re.Match[str] | None, text: str, code: str, source: str
) -> None:
    """Transposed, scaled or changed later, the values in brackets are not the table."""
    before = code[max(0, node.start - 200) : node.start].rpartition("\n")[2]
    found = _CONDITIONAL.search(text, node.start, node.end) or _OPERATION_AFTER.match(
        code, node.end
    )
    if not found and last_set and last_set.start() > node.end:
        found = last_set
    if found or _OPERATION_BEFORE.search(before):
        line = 1 + code.count("\n", 0, found.end() if found else node.start)
        raise InputError(
            f"{source}, line {line}: code works on the values in brackets, and no code is run. "
            "Run it yourself, and save the result."
        )


def _lists(code: str, source: str) -> Iterator[_List]:
    stack: list[_List] = []
    name = sizes = ""
    is_keyword = False  # As in dtype=uint8, whose value is no cell.
    for token in _TOKEN.finditer(code):
        if token["name"] and not stack:
            name, sizes = token["name"] + token["sizes"] * _is_index(token), token["sizes"]
        elif token["open"]:
            if len(stack) == _MAX_DEPTH:
                raise InputError(f"{_place(source, token)}: brackets over {_MAX_DEPTH} deep.")
            stack.append(_List(name.strip(), sizes, token.start()))
            name = sizes = ""
        elif not stack:
            name, sizes = (name, sizes) if token["skip"] else ("", "")
        elif token["close"]:
            closed = stack.pop()
            closed.end = token.end()
            if stack:
                stack[-1].items.append(closed)
            else:
                yield closed
        elif token["row"]:
            stack[-1].row_ends.append(len(stack[-1].items))
        elif (token["value"] and not is_keyword) or (token["name"] and token["name"] != "dtype"):
            stack[-1].items.append(token)
        is_keyword = token["name"] == "dtype"
    if stack:
        raise InputError(f"{source} ends before its brackets close. Was it cut off?")


def _is_index(token: re.Match[str]) -> bool:
    """`book[2] =` at the start of a line names an element, while after a type it gives a size."""
    return not token.string[max(0, token.start() - 80) : token.start()].rpartition("\n")[2].strip()


def _tokens(node: _List) -> Iterator[re.Match[str]]:
    for item in node.items:
        yield from _tokens(item) if isinstance(item, _List) else [item]


def _has_number(node: _List) -> bool:
    return any(_number(one[0]) is not None or _DIGITS.fullmatch(one[0]) for one in _tokens(node))


def _number(text: str) -> float | complex | None:
    if match := _NUMBER.fullmatch(text):
        plain = match[1].replace(" ", "").replace("i", "j")
        return complex(plain) if "j" in plain else float(plain)
    if match := _PACKED.fullmatch(text):
        return float(min(int(match[1], 16) if match[1] else int(match[2], 2), 1 << 64))
    return _WORDS.get(text.lower())


def _place(source: str, token: re.Match[str]) -> str:
    before = token.string[: token.start()].split("\n")
    return f"{source}, line {len(before)}, column {len(before[-1]) + 1}"


class _Reader:
    def __init__(self, code: str, source: str, layout: Layout) -> None:
        self._source, self._layout, self._noted = source, layout, False
        # Where every word is 0x00 or 0x01, each is a cell.
        self._has_wide_values = bool(re.search(r"(?i)\b(0x|0?b)0*+([2-9a-f]|1[\da-f])", code))

    def array(self, node: _List) -> NDArray[Any]:
        array = self._nested(node)
        sizes = re.findall(r"\[\s*(\w*)\s*\]", node.sizes)
        # C lets the inner braces out, and fills what is declared row by row.
        if array.ndim < len(sizes) and all(map(str.isdecimal, sizes[1:])):
            inner = [int(size) for size in sizes[1:]]
            if math.prod(inner) and not array.size % math.prod(inner):
                return array.reshape(-1, *inner)
        return array

    def _nested(self, node: _List) -> NDArray[Any]:
        tokens = [item for item in node.items if not isinstance(item, _List)]
        if len(tokens) == len(node.items):
            return self._innermost(tokens, node.row_ends)
        if tokens:
            self._value(tokens[0])
            raise InputError(f"{_place(self._source, tokens[0])}: a number among the rows.")
        parts = [self._nested(item) for item in node.items]
        for item, part in zip(node.items, parts, strict=True):
            if part.shape != parts[0].shape:
                while isinstance(item, _List) and item.items:
                    item = item.items[0]
                where = self._source if isinstance(item, _List) else _place(self._source, item)
                raise InputError(f"{where}: a row or table of another size than the first.")
        return np.array(parts)

    def _innermost(self, tokens: list[re.Match[str]], row_ends: list[int]) -> NDArray[Any]:
        if (unpacked := self._unpacked([token[0] for token in tokens])) is not None:
            return unpacked
        values = np.array([self._value(token) for token in tokens])
        height, width = self._layout.shape
        if row_ends:
            lengths = [size for size in np.diff([0, *row_ends, len(tokens)]) if size]
            if len(set(lengths)) > 1:
                raise InputError(f"{_place(self._source, tokens[0])}: its rows differ in length.")
            return values.reshape(len(lengths), -1) if lengths else values
        if len(tokens) == height * width:
            breaks = ["\n" in a.string[a.end() : b.start()] for a, b in pairwise(tokens)]
            if breaks == [cell % width == 0 for cell in range(1, len(tokens))]:
                return values.reshape(height, width)  # It is laid out as the board is.
        return values

    def _unpacked(self, words: list[str]) -> NDArray[Any] | None:
        """A table with several cells to a value: rows of digits, or bits in hex or binary words."""
        layout = self._layout
        rows = [match[1] for word in words if (match := _DIGITS.fullmatch(word))]
        if len(rows) == len(words) == layout.rows and all(
            len(row) == layout.columns > 1 and is_digit_run(row, layout) for row in rows
        ):
            return np.array([list(map(int, row)) for row in rows])
        if layout.state_count != 2 or not self._has_wide_values:
            return None
        packed = [match for word in words if (match := _PACKED.fullmatch(word))]
        bits = "".join(one[2] or f"{int(one[1], 16):0{4 * len(one[1])}b}" for one in packed)
        if len(packed) < len(words) or len(bits) not in (layout.columns, math.prod(layout.shape)):
            return None
        if not self._noted:
            self._noted = True
            logging.getLogger(__name__).warning(
                "%s packs several cells into a value. The highest bit counts as the leftmost cell",
                self._source,
            )
        values = np.array(list(map(int, bits)))
        return values if len(bits) == layout.columns else values.reshape(layout.shape)

    def _value(self, token: re.Match[str]) -> float | complex:
        if (value := _number(token[0])) is not None:
            return value
        if token[0] == "...":
            raise InputError(
                f"{_place(self._source, token)}: NumPy left values out when it printed this. "
                "Save the array with np.save or np.savetxt."
            )
        raise InputError(f"{_place(self._source, token)}: {quoted(token[0])} is not a number.")
