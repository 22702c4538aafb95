"""Codebooks in JSON, or as Python prints it: hex patterns or grids, listed or keyed by their id."""

import ast
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from irs_core.errors import InputError
from irs_core.readers.text import quoted
from irs_hw.layout import Layout
from irs_hw.tables.grid import FoundEntry, Grid
from irs_hw.tables.hex_patterns import pattern_grid
from irs_hw.tables.ids import is_id_name
from irs_hw.tables.text_grids import is_digit_run

MAX_PYTHON_BYTES = 1 << 20

_LIST_KEYS = ("patterns", "entries", "codebook")
_TABLE_KEYS = ("hex", "pattern", "table", "states")


def parse_json(text: str, source: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        raise NotJsonError(
            f"{source}, line {error.lineno}, column {error.colno}: not JSON ({error.msg})."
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


def read_document(document: Any, source: str, layout: Layout) -> Iterator[FoundEntry]:
    entries = _spread_digits(_get(document, _LIST_KEYS, document), layout)
    if not isinstance(entries, list | dict) or _is_grid(entries) or _get(entries, _TABLE_KEYS):
        entries = [entries]
    if _is_row(entries):
        entries = [entries]
    for key, entry in entries.items() if isinstance(entries, dict) else enumerate(entries):
        name = _id(entry, key)
        where = f"{source}, entry {quoted(name)}"
        content = _spread_digits(_get(entry, _TABLE_KEYS, entry), layout)
        if _is_row(content):
            content = [content]
        if isinstance(content, list) and content and not _is_grid(content):
            yield FoundEntry(
                name, [_grid(one, f"{where}, board {n}") for n, one in enumerate(content)]
            )
        else:
            yield FoundEntry(name, [_grid(content, where)])


def _spread_digits(item: Any, layout: Layout) -> Any:
    """`["1110", "1000", ...]` in the board's size is a table's rows, and no list of patterns."""
    if not isinstance(item, list) or len(item) != layout.rows or layout.columns < 2:
        return item
    if all(
        isinstance(row, str) and len(row) == layout.columns and is_digit_run(row, layout)
        for row in item
    ):
        return [list(map(int, row)) for row in item]
    return item


def _id(entry: Any, default: object) -> str:
    pairs = entry.items() if isinstance(entry, dict) else ()
    others = [v for key, v in pairs if is_id_name(key) and isinstance(v, str | int | float)]
    name = _get(entry, ("id",), others[0] if others and isinstance(default, int) else default)
    return str(int(name) if isinstance(name, float) and name.is_integer() else name).strip()


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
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
        case [[first, *_], *_]:
            return not isinstance(first, list | str)
    return False


def _grid(content: Any, where: str) -> Grid:
    if isinstance(content, str):
        return pattern_grid(content, where)
    if not _is_grid(content):
        raise InputError(f'{where}: expected a hex pattern or a list of rows, as under "HEX".')
    for number, row in enumerate(content, start=1):
        if not isinstance(row, list) or len(row) != len(content[0]):
            raise InputError(f"{where}, row {number}: not a list as long as the first row.")
        for column, value in enumerate(row, start=1):
            if not isinstance(value, int | float) or abs(value) > 1e300:
                text = quoted(json.dumps(value))
                raise InputError(f"{where}, row {number}, column {column}: {text} is not a number.")
    return Grid(np.array(content, dtype=float), where)
