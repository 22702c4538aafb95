"""Tables in NumPy and MATLAB files, and the frames of the solutions that `irs solve` writes."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.errors import InputError
from irs_core.readers.arrays import Arrays, read_arrays
from irs_core.readers.text import listed
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.grid import Found, Grid, size_error

SOLUTION_VERSION = 1


def read_array_file(path: Path, plan: Plan, variable: str | None) -> Iterator[Found]:
    arrays = read_arrays(path, needed=[variable] if variable else [])
    if variable is None and {"association", "reflection"} <= arrays.keys():
        return _frames(arrays, path, plan)
    if variable is None:
        shape = plan.layouts[0].shape
        fitting = [name for name, one in arrays.items() if shape in (one.shape[:2], one.shape[-2:])]
        if len(candidates := fitting or list(arrays)) == 1:
            variable = candidates[0]
    if variable is None or variable not in arrays:
        held = [f"{name} ({' x '.join(map(str, one.shape)) or 1})" for name, one in arrays.items()]
        raise InputError(f"{path} holds {listed(held)}. Name the table with `variable=`.")
    where = str(path) if path.suffix.lower() == ".npy" else f"{path}, variable {variable}"
    return array_entries(arrays[variable], where, plan)


def array_entries(array: NDArray[Any], where: str, plan: Plan) -> Iterator[Found]:
    """A grid, or a stack of grids: entries for one board, or one grid for each of several."""
    shape = plan.layouts[0].shape
    if array.ndim == 2:
        yield "0", [Grid(array, where)]
        return
    # NumPy users stack along the first axis, MATLAB users along the last.
    first, last = array.shape[-2:] == shape, array.shape[:2] == shape
    if array.ndim not in (3, 4) or not array.size or not (first or last):
        raise size_error(where, array.shape, plan, 0)
    if first and last:
        raise InputError(
            f"{where}: cannot tell whether the tables are stacked along the first or the last "
            f"axis of {array.shape}. Save fewer or more of them."
        )
    stack = array if first else array.T.swapaxes(-1, -2)
    if stack.ndim == 3:
        stack = stack[:, None] if len(plan.layouts) == 1 else stack[None]
    if stack.shape[1] not in (1, len(plan.layouts)):
        raise InputError(f"{where}: {stack.shape[1]} tables for {len(plan.layouts)} board(s).")
    for entry, grids in enumerate(stack):
        yield (
            str(entry),
            [Grid(g, f"{where}, entry {entry}, board {n}") for n, g in enumerate(grids)],
        )


def _frames(arrays: Arrays, path: Path, plan: Plan) -> Iterator[Found]:
    version = arrays.get("format_version", np.array(SOLUTION_VERSION))
    if version.size != 1 or version.item() != SOLUTION_VERSION:
        raise InputError(
            f"{path} is a solution of format version {version.squeeze()}, but this release "
            f"reads version {SOLUTION_VERSION}. Upgrade irs-lab."
        )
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
        yield (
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
        if highest < tile.states.size // 2 > 1 and not np.allclose(
            tile.states[states[frame, index].astype(int)], reflection[frame, index], atol=1e-3
        ):
            raise InputError(
                f"{path} was solved for fewer states than the {tile.states.size} of "
                f"{plan.mounts[tile.board].name}. Solve it again with the board's states."
            )
