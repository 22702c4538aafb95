"""Tables among named arrays, and the frames of the solutions that `irs solve` writes."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import InputError
from irs_core.readers.arrays import Arrays, read_arrays
from irs_core.readers.text import listed, printable
from irs_core.readers.versions import check_version
from irs_hw.states import even_states
from irs_hw.surfaces.plan import Plan
from irs_hw.tables import codebooks
from irs_hw.tables.flat import flat_entries
from irs_hw.tables.grid import MAX_ENTRIES, FoundEntry, Grid, flat_lengths, size_error, with_titles
from irs_hw.tables.ids import Title, as_id, is_id_name, is_series
from irs_hw.tables.literals import read_literals
from irs_hw.tables.reading import ReadOptions

log = logging.getLogger(__name__)

SOLUTION_VERSION = 1


def read_array_file(path: Path, plan: Plan, reading: ReadOptions) -> Iterable[FoundEntry]:
    def is_solution(arrays: Arrays) -> bool:
        return reading.variable is None and {"association", "reflection"} <= arrays.keys()

    def enough(arrays: Arrays) -> bool:
        if reading.variable is not None:
            return reading.variable in arrays
        return is_solution(arrays) or bool(_fitting(arrays, plan, reading))

    arrays = read_arrays(path, needed=[reading.variable] if reading.variable else [], enough=enough)
    if not is_solution(arrays):
        is_ours = reading.variable is None and codebooks.are_ours(arrays)
        unread = sorted(name for name in arrays.left_out if _names_ids(name))
        if unread and not (is_ours and "ids" in arrays):
            log.warning(
                "%s: %s is not numbers, so it gives the entries no ids", path, printable(unread[0])
            )
        if is_ours:
            return codebooks.from_arrays(arrays, str(path), plan, reading)
        name = _table_name(arrays, str(path), plan, reading)
        return _named_entries(arrays, name, str(path), plan, reading, name in arrays.from_cells)
    if reading.flat or reading.axes:
        raise InputError(f"{path} is a solution, whose order is known. Drop `flat=` and `axes=`.")
    return _frames(arrays, path, plan)


def read_code(code: str, source: str, plan: Plan, reading: ReadOptions) -> list[FoundEntry]:
    """The entries of an array in brackets, with the ids that its comments give them."""
    literals = read_literals(code, source, plan.layouts[0])
    arrays = {name: one.array for name, one in literals.items()}
    name = _table_name(arrays, source, plan, reading)
    entries = _named_entries(arrays, name, source, plan, reading, from_cells=False)
    return with_titles(entries, literals[name].titles(code, len(entries)))


def _table_name(arrays: Arrays, source: str, plan: Plan, reading: ReadOptions) -> str:
    """The array that `reading` names, or the only one that fits the board."""
    name = reading.variable
    # Failing all else, the one that would fit if it were flat, for a message that says so.
    candidates = _fitting(arrays, plan, reading) or _fitting(arrays, plan, ReadOptions(flat="rows"))
    if name is None and len(candidates := candidates or list(arrays)) == 1:
        name = candidates[0]
    if name is None or name not in arrays:
        held = [f"{key} ({' x '.join(map(str, one.shape)) or 1})" for key, one in arrays.items()]
        raise InputError(f"{source} holds {listed(held)}. Name the table with `variable=`.")
    return name


def _named_entries(
    arrays: Arrays, name: str, source: str, plan: Plan, reading: ReadOptions, from_cells: bool
) -> list[FoundEntry]:
    is_unnamed = not name or source.lower().endswith(".npy")
    where = source if is_unnamed else f"{source}, variable {printable(name)}"
    array = arrays[name]
    if reading.flat:
        lines = array.reshape([size for size in array.shape if size != 1])
        found = flat_entries(Grid(lines, where), plan, reading.flat)
    else:
        found = _entries(_stack(array, where, plan, reading.axes, from_cells), where)
    return _with_ids(list(islice(found, MAX_ENTRIES + 1)), arrays, name)


def _fitting(arrays: Arrays, plan: Plan, reading: ReadOptions) -> list[str]:
    def fits(shape: Sequence[int]) -> bool:
        if reading.flat:
            return bool(set(shape) & set(flat_lengths(plan)))
        if reading.axes:
            sizes = dict(zip(reading.axes, shape, strict=False))
            return (sizes.get("R"), sizes.get("C")) == plan.layouts[0].shape
        return plan.layouts[0].shape in (shape[:2], shape[-2:])

    return [name for name, array in arrays.items() if fits(array.shape)]


def _with_ids(entries: list[FoundEntry], arrays: Arrays, name: str) -> list[FoundEntry]:
    """From an array such as `ids` or `index` beside the table, if it has one for each entry."""
    beside = {
        other: [as_id(str(value)) for value in array.ravel().tolist()]
        for other, array in arrays.items()
        if other != name
        and other.rpartition(".")[0] == name.rpartition(".")[0]
        and array.size == len(entries) > 1
    }
    if named := sorted(filter(_names_ids, beside), key=lambda one: not re.search("(?i)ids?$", one)):
        return [one._replace(id=own) for one, own in zip(entries, beside[named[0]], strict=True)]
    # An array that counts the entries under another name, such as `beam`, is a title for each.
    titles = [
        Title(position, f"{other} {number}")
        for other, numbers in beside.items()
        if all(map(str.isdecimal, numbers)) and is_series(list(map(int, numbers)))
        for position, number in enumerate(numbers)
    ]
    return with_titles(entries, sorted(titles))


def _names_ids(name: str) -> bool:
    field = re.sub(r"\{\d+\}", "", name).rpartition(".")[2]
    return is_id_name(field) or bool(re.fullmatch(r"(?i)(\w+_)?ids?|indices", field))


def _stack(
    array: NDArray[Any], where: str, plan: Plan, axes: str | None, from_cells: bool
) -> NDArray[Any]:
    """-> (entries, boards, rows, columns)."""
    if axes is None:
        shape = plan.layouts[0].shape
        if from_cells and list(array.shape) == [*shape, 1, 1]:  # A cell for each cell.
            array = array.reshape(shape)
        axes = _evident_axes(array, where, plan, from_cells)
    if array.ndim > len(axes):
        raise InputError(f"{where} has the shape {array.shape}, more axes than `axes={axes!r}`.")
    letters = axes + "".join(letter for letter in "EB" if letter not in axes)
    padded = array.reshape(array.shape + (1,) * (len(letters) - array.ndim))
    stack = padded.transpose([letters.index(letter) for letter in "EBRC"])
    boards: int = np.size(stack, 1)
    if boards not in (1, len(plan.layouts)):
        raise InputError(
            f"{where}: {boards} tables for {len(plan.layouts)} board(s). "
            "If they are entries, say which axis is which with `axes=`."
        )
    return stack


def _evident_axes(array: NDArray[Any], where: str, plan: Plan, from_cells: bool) -> str:
    if array.ndim == 2:
        return "RC"
    # NumPy users stack along the first axis, MATLAB users along the last.
    shape = plan.layouts[0].shape
    first, last = array.shape[-2:] == shape, array.shape[:2] == shape and not from_cells
    if array.ndim not in (3, 4) or not array.size or not (first or last):
        raise size_error(where, array.shape, plan, 0)
    outer = "EB" if array.ndim == 4 else "E" if len(plan.layouts) == 1 else "B"
    numpy, matlab = outer + "RC", "RC" + outer[::-1]
    if first and last:
        raise InputError(
            f"{where}: cannot tell whether the tables are stacked along the first or the last "
            f"axis of {array.shape}. Add `axes={numpy!r}` for the first, as in NumPy, or "
            f"`axes={matlab!r}` for the last, as in MATLAB."
        )
    return numpy if first else matlab


def _entries(stack: NDArray[Any], where: str) -> Iterator[FoundEntry]:
    alone = stack.shape[:2] == (1, 1)
    for entry, grids in enumerate(stack):
        places = [
            where if alone else f"{where}, entry {entry}, board {n}" for n in range(len(grids))
        ]
        yield FoundEntry(str(entry), list(map(Grid, grids, places)))


def _frames(arrays: Arrays, path: Path, plan: Plan) -> Iterator[FoundEntry]:
    version = arrays.get("format_version", np.array(SOLUTION_VERSION)).squeeze().tolist()
    is_whole = isinstance(version, float) and version.is_integer()  # MATLAB saves doubles.
    check_version(path, int(version) if is_whole else version, SOLUTION_VERSION)
    reflection, states = arrays["reflection"], arrays.get("states")
    sizes = [tile.cell_count for tile in plan.tiles]
    if reflection.ndim != 3 or (states is not None and states.shape != reflection.shape):
        raise InputError(f"{path}: `reflection` and `states` must be (frames, tiles, cells).")
    if reflection.shape[1] != len(sizes) or set(sizes) != {reflection.shape[2]}:
        raise InputError(
            f"{path} is for {reflection.shape[1]} tiles of {reflection.shape[2]} cells, but the "
            f"surface has {len(sizes)} of {listed([str(size) for size in sorted(set(sizes))])}. "
            "Check the boards and their `split=`."
        )
    if states is not None and states.size:
        _check_same_states(states, reflection, path, plan)
    for frame, tiles in enumerate(reflection if states is None else states):
        grids = plan.join(list(tiles.astype(complex) if states is None else tiles))
        yield FoundEntry(
            str(frame),
            [
                Grid(grid, f"{path}, frame {frame}, board {board}", holds_states=states is not None)
                for board, grid in enumerate(grids)
            ],
        )


def _check_same_states(
    states: NDArray[Any], reflection: NDArray[Any], path: Path, plan: Plan
) -> None:
    """State 1 of a one-bit solution is in range on a two-bit board, but means another phase."""
    if states.dtype.kind == "c" or not states.min() >= 0:
        raise InputError(f"{path}: `states` must hold state numbers.")
    highest, frame = states.max(), states.max(axis=(1, 2)).argmax()
    for index, tile in enumerate(plan.tiles):
        if highest >= tile.states.size - 1:
            continue
        chosen, solved = states[frame, index].astype(int), reflection[frame, index]
        own, *fewer = (
            np.allclose(one[chosen], solved, atol=1e-3)
            for one in [
                tile.states,
                *map(even_states, range(max(2, int(highest) + 1), tile.states.size)),
            ]
        )
        # Measured states may leave some unused, but hardly the upper half.
        if not own and (any(fewer) or highest < tile.states.size // 2 > 1):
            raise InputError(
                f"{path} was solved for fewer states than the {tile.states.size} of "
                f"{plan.mounts[tile.board].name}. Solve it again with the board's states."
            )
