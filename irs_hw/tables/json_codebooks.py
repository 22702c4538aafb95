"""Codebooks in JSON, or as Python prints it: hex patterns or grids, listed or keyed by their id."""

import ast
import json
import re
from bisect import bisect
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from irs_core.errors import InputError
from irs_core.readers.rows import parse_number
from irs_core.readers.text import listed, quoted
from irs_hw.layout import Layout
from irs_hw.tables.grid import MAX_ENTRIES, FoundEntry, Grid, with_titles
from irs_hw.tables.hex_patterns import pattern_grid
from irs_hw.tables.ids import Title, is_id_name
from irs_hw.tables.text_grids import is_digit_run

MAX_PYTHON_BYTES = 1 << 20

_LIST_KEYS = ("patterns", "entries", "codebook")
_TABLE_KEYS = ("hex", "pattern", "table", "states")


def parse_json(text: str, source: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        is_comment = text.startswith(("//", "/*", "#", "%"), error.pos)
        cause = "it may have no comments" if is_comment else error.msg
        raise NotJsonError(
            f"{source}, line {error.lineno}, column {error.colno}: not JSON ({cause})."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: {error}.") from None


class NotJsonError(InputError):
    """The text may still be a table in another form."""


def parse_python(text: str, source: str) -> Any:
    """The one literal that the text is or assigns, or None. Nothing is run."""
    if len(text) > MAX_PYTHON_BYTES or not re.search(r"""\{\s*(["'][^\n:]{0,200}|\d+\s*):""", text):
        return None
    try:
        match ast.parse(text.strip()).body:
            case [ast.Expr(value) | ast.Assign(_, value)]:
                return _literal(value)
    except InputError as error:
        raise InputError(f"{source}: {error}.") from None
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        pass
    return None


def _literal(node: ast.expr | None) -> Any:
    match node:
        case ast.Dict(keys, values):
            pairs = [(str(_literal(k)), _literal(v)) for k, v in zip(keys, values, strict=True)]
            return _unique_keys(pairs)
        case ast.List(items) | ast.Tuple(items):
            return list(map(_literal, items))
        case ast.Call(ast.Name("array") | ast.Attribute(_, "array"), [first, *_]):
            return _literal(first)
        case ast.Constant(str() | int() | float() | None as value):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
            return -value
    raise ValueError("not a literal")


def read_document(document: Any, text: str, source: str, layout: Layout) -> list[FoundEntry]:
    entries = _unquoted(_get(document, _LIST_KEYS, document), layout)
    if not isinstance(entries, list | dict) or _is_grid(entries) or _get(entries, _TABLE_KEYS):
        entries = [entries]
    if _is_row(entries):
        entries = [entries]
    found = list(islice(_entries(entries, source, layout), MAX_ENTRIES + 1))
    if not isinstance(entries, list) or any(_id(one, -1) != "-1" for one in entries):
        return found
    return with_titles(found, sorted(_titles(entries) + _comments(text, len(entries))))


def _entries(entries: Any, source: str, layout: Layout) -> Iterator[FoundEntry]:
    for key, entry in entries.items() if isinstance(entries, dict) else enumerate(entries):
        name = _id(entry, key)
        where = f"{source}, entry {quoted(name)}"
        content = _unquoted(_get(entry, _TABLE_KEYS, entry), layout)
        if _is_row(content):
            content = [content]
        if isinstance(content, list) and content and not _is_grid(content):
            yield FoundEntry(
                name, [_grid(one, f"{where}, board {n}") for n, one in enumerate(content)]
            )
        else:
            yield FoundEntry(name, [_grid(content, where)])


def _titles(entries: list[Any]) -> list[Title]:
    """What else the entries say of themselves, such as `"name": "beam 7"`."""
    return [
        Title(position, f"{key}: {value}")
        for position, entry in enumerate(entries)
        if isinstance(entry, dict)
        for key, value in entry.items()
        if isinstance(value, str | int) and key.strip().lower() not in _TABLE_KEYS
    ]


def _comments(text: str, count: int) -> list[Title]:
    """Those in Python's text, where the last `count` opening braces are the entries'."""
    starts = [match.start() for match in re.finditer("{", text)][-count:]
    comments = re.finditer(r"""(?m)#[^\n"'#]*+$""", text)
    return [Title(bisect(starts, one.start()), one[0]) for one in comments]


def _unquoted(item: Any, layout: Layout, depth: int = 4) -> Any:
    """With numbers in place of the text that spells them: `"1"`, `"1 1 1 0"` or `"1110"`."""
    cells = layout.rows * layout.columns
    if isinstance(item, str):
        if len(item) == cells > 1 and is_digit_run(item, layout):
            return list(map(int, item))
        words = re.split(r"[,;\s]+", item.strip())
        return _numbers(words) if len(words) > 1 and all(map(_is_cell, words)) else item
    if not isinstance(item, list) or not depth:
        return item
    if item and all(isinstance(one, str) for one in item):
        lengths = set(map(len, item))
        are_rows = lengths == {layout.columns} and all(is_digit_run(one, layout) for one in item)
        are_patterns = lengths == {cells / 4} and layout.state_count == 2
        if are_rows and layout.columns > 1 and (len(item) == layout.rows or not are_patterns):
            return [list(map(int, row)) for row in item]
        if are_patterns:
            return item
    if any(map(_is_cell, item)):
        return _numbers(item)
    return [_unquoted(one, layout, depth - 1) for one in item]


def _is_cell(item: Any) -> bool:
    """No state or phase has four digits, as a hex pattern may."""
    if not isinstance(item, str):
        return isinstance(item, int | float)
    return parse_number(item.strip()) is not None and not re.fullmatch(r"\w{4,}", item)


def _numbers(row: list[Any]) -> list[Any]:
    """What is no number stays, so that `_grid` can name it."""
    return [
        parse_number(one.strip()) if isinstance(one, str) and _is_cell(one) else one for one in row
    ]


def _id(entry: Any, default: object) -> str:
    pairs = entry.items() if isinstance(entry, dict) else ()
    others = [v for key, v in pairs if is_id_name(key) and isinstance(v, str | int | float)]
    name = _get(entry, ("id",), others[0] if others and isinstance(default, int) else default)
    return str(int(name) if isinstance(name, float) and name.is_integer() else name).strip()


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found and found[key] != value:
            raise InputError(f"the key {quoted(key)} appears twice in one object")
        found[key] = value
    return found


def _get(item: Any, keys: tuple[str, ...], default: Any = None) -> Any:
    pairs = item.items() if isinstance(item, dict) else ()
    return next((value for key, value in pairs if key.strip().lower() in keys), default)


def _is_row(item: Any) -> bool:
    return isinstance(item, list) and bool(item) and isinstance(item[0], int | float)


def _is_grid(item: Any) -> bool:
    """Whether `item` starts as a list of rows of numbers does."""
    match item:
        case [[str(first), *_], *_]:  # A word such as "off" is a wrong cell, and no wrong pattern.
            return bool(re.fullmatch(r"(?i)(?![a-f]+$)[a-z]{0,5}", first))
        case [[first, *_], *_]:
            return not isinstance(first, list)
    return False


def _grid(content: Any, where: str) -> Grid:
    if isinstance(content, str):
        return pattern_grid(content, where)
    if not _is_grid(content):
        is_object = isinstance(content, dict)
        held = f"the keys {listed(list(content))}" if is_object else quoted(json.dumps(content))
        raise InputError(
            f"{where}: expected a hex pattern or a list of rows, but found {held}. "
            f"In an object, put the table under one of the keys {listed(list(_TABLE_KEYS))}."
        )
    for number, row in enumerate(content, start=1):
        if not isinstance(row, list) or len(row) != len(content[0]):
            raise InputError(f"{where}, row {number}: not a list as long as the first row.")
        for column, value in enumerate(row, start=1):
            if not isinstance(value, int | float) or abs(value) > 1e300:
                text = quoted(json.dumps(value))
                raise InputError(f"{where}, row {number}, column {column}: {text} is not a number.")
    return Grid(np.array(content, dtype=float), where)
