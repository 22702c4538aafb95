"""JSON codebooks: hex patterns or grids, listed or keyed by their id."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from irs_core.errors import InputError
from irs_core.readers.text import quoted
from irs_hw.tables.grid import Found, Grid
from irs_hw.tables.hex_patterns import pattern_grid

_LIST_KEYS = ("patterns", "entries", "codebook")
_TABLE_KEYS = ("hex", "pattern", "table", "states")


def read_json(text: str, source: str) -> Iterator[Found]:
    try:
        document = json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: not JSON ({error.msg})."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: {error}.") from None

    entries = _get(document, _LIST_KEYS, document)
    if not isinstance(entries, list | dict) or _is_grid(entries) or _get(entries, _TABLE_KEYS):
        entries = [entries]
    for key, entry in entries.items() if isinstance(entries, dict) else enumerate(entries):
        name = _get(entry, ("id",), key)
        name = str(int(name) if isinstance(name, float) and name.is_integer() else name).strip()
        where = f"{source}, entry {quoted(name)}"
        content = _get(entry, _TABLE_KEYS, entry)
        if isinstance(content, list) and content and not _is_grid(content):
            yield name, [_grid(one, f"{where}, board {n}") for n, one in enumerate(content)]
        else:
            yield name, [_grid(content, where)]


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {quoted(key)} appears twice in one object")
        found[key] = value
    return found


def _get(item: Any, keys: tuple[str, ...], default: Any = None) -> Any:
    pairs = item.items() if isinstance(item, dict) else ()
    return next((value for key, value in pairs if key.strip().lower() in keys), default)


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
