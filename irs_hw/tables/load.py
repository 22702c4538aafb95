"""Any table file, or arrays in memory, as checked tables for a surface."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from irs_core.errors import InputError
from irs_core.files import StrPath, write_whole
from irs_core.readers.text import listed, quoted
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flat_as_grids
from irs_hw.surfaces.plan import Plan, check_grouping
from irs_hw.tables.entry import Entry as Entry
from irs_hw.tables.forms import read_entries
from irs_hw.tables.grid import MAX_ENTRIES, FoundEntry, Grid, Unit, for_each_board
from irs_hw.tables.reading import Flat, ReadOptions
from irs_hw.tables.text_grids import format_tables
from irs_hw.tables.values import to_tables

AnyTables = ArrayLike | Sequence[ArrayLike] | Entry
"""A grid for all boards or one for each, an entry, or a flat table that we returned."""
AnyEntries = Entry | Iterable[Entry] | Iterable[Table]


def load_codebook(
    path: StrPath,
    plan: Plan,
    *,
    unit: Unit | None = None,
    variable: str | None = None,
    flat: Flat | None = None,
    axes: str | None = None,
    first_state: int = 0,
) -> list[Entry]:
    """Every entry of a table file, checked against the surface. A plain table is one entry.

    Args:
        path: Text, an .xlsx workbook, or a NumPy, MATLAB, Octave or HDF5 file.
        plan: The boards, from `Plan.offline` or `Surface.plan`.
        unit: "deg" or "rad" if the file holds phases, which become the nearest states.
        variable: The array or sheet, if several fit. A field of a struct is `NAME.FIELD`.
        flat: If each row is a whole table: "rows" if it runs row by row, else "columns".
        axes: An array's axes in order, such as "RCE": Entry, Board, Row and Column.
        first_state: 1 if the file counts its states from 1.

    Returns:
        The entries in the file's order, each with one (rows, columns) table per board. Those
        of `save_codebook` have their places and their carrier again.

    Raises:
        InputError: The file cannot be read, is ambiguous, or does not fit the boards.
    """
    reading = ReadOptions(unit, variable, flat, axes, first_state)
    found: list[FoundEntry] = []
    for one in read_entries(Path(path), plan, reading):
        if len(found) == MAX_ENTRIES:
            raise InputError(f"{path} is over the limit of {MAX_ENTRIES:,} entries. Split it.")
        found.append(one._replace(grids=for_each_board(one.grids, plan)))
    if not found:
        raise InputError(f"{path} holds no table.")
    tables, from_phases = to_tables([one.grids for one in found], plan, reading, str(path))
    for one, own in zip(found, tables, strict=True):
        try:
            check_grouping(plan, own)
        except InputError as error:
            where = f"{path}, entry {quoted(one.id)}" if len(found) > 1 else path
            raise InputError(f"{where}: {error}") from None
    return [
        Entry(one.id, own, from_phases, id_doubt=one.doubt, **one.beam._asdict())
        for one, own in zip(found, tables, strict=True)
    ]


def load_table(
    path: StrPath,
    plan: Plan,
    *,
    entry: str | int | None = None,
    unit: Unit | None = None,
    variable: str | None = None,
    flat: Flat | None = None,
    axes: str | None = None,
    first_state: int = 0,
) -> list[Table]:
    """One entry of a table file, checked against the surface.

    Args:
        path: Text, an .xlsx workbook, or a NumPy, MATLAB, Octave or HDF5 file.
        plan: The boards, from `Plan.offline` or `Surface.plan`.
        entry: Its id, if the file has several.
        unit: "deg" or "rad" if the file holds phases, which become the nearest states.
        variable: The array or sheet, if several fit. A field of a struct is `NAME.FIELD`.
        flat: If each row is a whole table: "rows" if it runs row by row, else "columns".
        axes: An array's axes in order, such as "RCE": Entry, Board, Row and Column.
        first_state: 1 if the file counts its states from 1.

    Returns:
        One (rows, columns) table of state numbers per board, as mounted.

    Raises:
        InputError: The file cannot be read, does not fit the boards, or has no such entry.

    Example:
        From a file to a board::

            with irs.Surface.open(["opensourceris:/dev/ttyUSB0"]) as surface:
                irs.flash(surface, irs.load_table("phases.mat", surface.plan, unit="deg"))
    """
    entries = load_codebook(
        path, plan, unit=unit, variable=variable, flat=flat, axes=axes, first_state=first_state
    )
    return choose(entries, entry, path).tables


def choose(entries: list[Entry], entry: str | int | None, path: StrPath) -> Entry:
    if entry is None and len(entries) == 1:
        return entries[0]
    if len(entries) > 1 and (doubt := entries[0].id_doubt):
        raise InputError(
            f"{path}: cannot tell whether {doubt} is its id, so `entry=` cannot choose. Name the "
            "columns in a first line, one of them `id`, or write `id: 7` and so on at each entry."
        )
    held = f"Its entries are {listed([one.id for one in entries])}"
    if entry is None:
        raise InputError(f"{path} holds {len(entries)} entries; choose one with `entry=`. {held}.")
    chosen = [one for one in entries if one.id == str(entry)]
    if not chosen:
        raise InputError(f"{path} has no entry {quoted(str(entry))}. {held}.")
    # A log lists an entry as often as it was applied.
    if not all(all(map(np.array_equal, one.tables, chosen[0].tables)) for one in chosen):
        raise InputError(
            f"{path} has {len(chosen)} entries called {quoted(str(entry))}, whose tables differ. "
            "Give each its own id."
        )
    return chosen[0]


def as_tables(tables: AnyTables, plan: Plan, *, unit: Unit | None = None) -> list[Table]:
    """One grid for each board, checked as a file's would be."""
    checked = as_grids(tables, plan, unit=unit)
    check_grouping(plan, checked)
    return checked


def as_grids(tables: AnyTables, plan: Plan, *, unit: Unit | None = None) -> list[Table]:
    """As `as_tables`, but they may break the groups, as what a board held before may."""
    reading = ReadOptions(unit)
    tables = tables.tables if isinstance(tables, Entry) else flat_as_grids(plan, tables) or tables
    try:
        parts = list(map(np.asarray, tables)) if isinstance(tables, Sequence) else tables
        is_stack = isinstance(parts, list | np.ndarray) and np.ndim(parts[0]) == 2
        arrays = [np.asarray(one) for one in (parts if is_stack else [parts])]  # type: ignore[union-attr]
    except (ValueError, IndexError):
        arrays = []
    if not arrays or any(array.dtype.kind not in "biufc" for array in arrays):
        raise InputError(
            "a table is a grid of numbers, in rows of equal length. "
            "In Python, `load_table` reads one from a file."
        )
    grids = for_each_board([Grid(array, f"table {n}") for n, array in enumerate(arrays)], plan)
    return to_tables([grids], plan, reading, "the table")[0][0]


def save_table(path: StrPath, tables: Sequence[Table] | Entry) -> None:
    """Write tables as plain CSV, which `load_table` and `irs flash` read back.

    Args:
        path: The file. It is replaced whole, or not at all.
        tables: One (rows, columns) table for each board, or an entry. A blank line parts the boards
            in the file.

    Raises:
        InputError: The tables are no such grids, or the file cannot be written.
    """
    grids = list(map(np.asarray, tables.tables if isinstance(tables, Entry) else tables))
    if any(grid.ndim != 2 for grid in grids):
        raise InputError(
            "give a list with one (rows, columns) table for each board. `Plan.join` makes that "
            "from flat tables."
        )
    write_whole(path, format_tables(grids).encode())


def as_entries(given: AnyEntries, plan: Plan) -> list[Entry]:
    """Checked entries. Tables that have no id, such as a record's, are numbered."""
    entries = []
    for number, one in enumerate([given] if isinstance(given, Entry) else given):
        if isinstance(one, np.ndarray) and one.ndim == 2:  # Is it one board's, or all boards'?
            raise InputError("this takes entries, such as Entry('name', tables), not bare tables.")
        entry = one if isinstance(one, Entry) else Entry(str(number), cast(list[Table], one))
        try:
            entries.append(replace(entry, id=str(entry.id), tables=as_tables(entry.tables, plan)))
        except InputError as error:
            raise InputError(f"entry {quoted(str(entry.id))}: {error}") from None
    return entries
