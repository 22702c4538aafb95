"""Any table file, or arrays in memory, as checked tables for a surface."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from irs_core.errors import InputError
from irs_core.files import StrPath, write_whole
from irs_core.readers.arrays import SUFFIXES
from irs_core.readers.text import listed, quoted, read_text
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.array_files import read_array_file
from irs_hw.tables.grid import Found, Grid, Unit, fit
from irs_hw.tables.hex_patterns import has_patterns, read_patterns
from irs_hw.tables.json_codebooks import read_json
from irs_hw.tables.text_grids import format_tables, read_grids

MAX_ENTRIES = 100_000


@dataclass(frozen=True, eq=False)
class Entry:
    """An entry of a codebook: its id, and one table per board, as mounted."""

    id: str
    tables: list[Table]
    from_phases: bool = False
    """Whether the file held phases, which became the nearest states."""


def load_codebook(
    path: StrPath, plan: Plan, *, unit: Unit | None = None, variable: str | None = None
) -> list[Entry]:
    """Every entry of a table file, checked against the surface. A plain table is one entry.

    `unit` says that the file holds phases. `variable` names the array in a .mat or .npz file.
    """
    _check_unit(unit)
    entries: list[Entry] = []
    for name, grids in _read(Path(path), plan, unit, variable):
        if len(entries) == MAX_ENTRIES:
            raise InputError(f"{path} is over the limit of {MAX_ENTRIES:,} entries. Split it.")
        from_phases = unit is not None or np.iscomplexobj(grids[0].values)
        entries.append(Entry(name, fit(grids, plan, unit), from_phases))
    if not entries:
        raise InputError(f"{path} holds no table.")
    return entries


def load_table(
    path: StrPath,
    plan: Plan,
    *,
    entry: str | int | None = None,
    unit: Unit | None = None,
    variable: str | None = None,
) -> list[Table]:
    """One table per board, as mounted. A file with several entries needs `entry`."""
    return choose(load_codebook(path, plan, unit=unit, variable=variable), entry, path).tables


def choose(entries: list[Entry], entry: str | int | None, path: StrPath) -> Entry:
    if entry is None and len(entries) == 1:
        return entries[0]
    held = f"Its entries are {listed([one.id for one in entries])}"
    if entry is None:
        raise InputError(f"{path} holds {len(entries)} entries; choose one with `entry=`. {held}.")
    chosen = [one for one in entries if one.id == str(entry)]
    if len(chosen) != 1:
        problem = f"{len(chosen)} entries called" if chosen else "no entry"
        raise InputError(f"{path} has {problem} {quoted(str(entry))}. {held}.")
    return chosen[0]


def as_tables(
    tables: ArrayLike | Sequence[ArrayLike], plan: Plan, *, unit: Unit | None = None
) -> list[Table]:
    """Check a grid for all boards, or a list with one for each, as a file's would be checked."""
    _check_unit(unit)
    try:
        is_stack = isinstance(tables, Sequence | np.ndarray) and np.ndim(tables[0]) == 2
        arrays = [np.asarray(one) for one in (tables if is_stack else [tables])]  # type: ignore[union-attr]
    except (ValueError, IndexError):
        arrays = []
    if not arrays or any(array.dtype.kind not in "biufc" for array in arrays):
        raise InputError("a table is a grid of numbers. `load_table` reads one from a file.")
    return fit([Grid(array, f"table {n}") for n, array in enumerate(arrays)], plan, unit)


def save_table(path: StrPath, tables: Sequence[Table]) -> None:
    """Write one table per board as plain CSV, which `load_table` reads back."""
    write_whole(path, format_tables(tables).encode())


def _check_unit(unit: str | None) -> None:
    if unit not in (None, "deg", "rad"):
        raise InputError(f"the unit must be 'deg' or 'rad', not {unit!r}.")


def _read(path: Path, plan: Plan, unit: Unit | None, variable: str | None) -> Iterable[Found]:
    suffix = path.suffix.lower()
    if suffix in SUFFIXES:
        return read_array_file(path, plan, variable)
    if variable is not None:
        raise InputError(f"{path} has no variables: `variable=` is for .mat and .npz files.")
    text = read_text(path)
    if suffix == ".json" or re.match(r'\s*(\{\s*"|\[\s*[\[{"])', text):
        return read_json(text, str(path))
    if suffix == ".hex" or has_patterns(text):
        return read_patterns(text, str(path))
    return read_grids(text, str(path), plan, phases=unit is not None)
