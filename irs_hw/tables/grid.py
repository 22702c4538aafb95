"""From the values that a reader found to checked state numbers, one table per board."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_hw.layout import Table
from irs_hw.states import nearest_states
from irs_hw.surfaces.plan import Plan

Unit = Literal["deg", "rad"]


@dataclass(frozen=True)
class Grid:
    """The values for one board: states, phases, or complex reflections."""

    values: NDArray[Any]
    """(rows, columns), or flat for the bits of a hex pattern."""
    where: str
    holds_states: bool = False
    is_pattern: bool = False
    locate: Callable[[int, int], str] | None = None

    def place(self, row: int, column: int) -> str:
        if self.locate:
            return self.locate(row, column)
        return f"{self.where}, row {row + 1}, column {column + 1}"


Found = tuple[str, list[Grid]]
"""An entry as a reader found it: its id, and one grid for all boards or one for each."""


def fit(grids: Sequence[Grid], plan: Plan, unit: Unit | None) -> list[Table]:
    """One table per board, as mounted. A single grid goes to every board."""
    count = len(plan.boards)
    if len(grids) not in (1, count):
        raise InputError(
            f"{grids[-1].where}: {len(grids)} tables for {count} board{'s' * (count > 1)}. "
            "Give one table for all boards, or name a board for each table."
        )
    tables = []
    for board, grid in enumerate(grids if len(grids) == count else [grids[0]] * count):
        values = _sized(grid, plan, board)
        tables.append(_states(grid, values, plan.boards[board].states, unit))
    return tables


def size_error(where: str, shape: tuple[int, ...], plan: Plan, board: int) -> InputError:
    rows, columns = plan.layouts[board].shape
    hint = "Check the table and the board's kind."
    if shape == (columns, rows):
        hint = "Transpose the table, or state the board's rotation in a surface file."
    elif np.prod(shape) == rows * columns:
        hint = "Save it as a grid, since the order of its cells is not known."
    return InputError(
        f"{where}: the table is {' x '.join(map(str, shape)) or 'one number'}, but "
        f"{plan.mounts[board].name} has {rows} x {columns} cells (rows x columns). {hint}"
    )


def _sized(grid: Grid, plan: Plan, board: int) -> NDArray[Any]:
    layout = plan.layouts[board]
    if not grid.is_pattern:
        if grid.values.shape != layout.shape:
            raise size_error(grid.where, grid.values.shape, plan, board)
        return grid.values
    if layout.bits != 1 or grid.values.size != layout.rows * layout.columns:
        raise InputError(
            f"{grid.where}: {grid.values.size // 4} hex digits are {grid.values.size} one-bit "
            f"cells, but {plan.mounts[board].name} has {layout.rows * layout.columns} "
            f"{layout.bits}-bit cells."
        )
    return grid.values.reshape(layout.shape)


def _states(grid: Grid, values: NDArray[Any], states: ComplexArray, unit: Unit | None) -> Table:
    def refuse(wrong: NDArray[np.bool_], reason: str) -> None:
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(f"{grid.place(row, column)}: {values[row, column]:.10g} {reason}")

    refuse(~np.isfinite(values), "is not a finite number.")
    if unit and (grid.holds_states or np.iscomplexobj(values)):
        raise InputError(f"{grid.where} holds states or reflections, not phases. Drop `unit=`.")
    if np.iscomplexobj(values):
        refuse(values == 0, "has no phase.")
        return nearest_states(values, states)
    values = values.astype(float)
    if unit == "deg" and 0 < np.abs(values).max() < 6.3:
        logging.getLogger(__name__).warning(
            "%s: every phase is below 7 degrees. Are they radians, or states?", grid.where
        )
    if unit:
        return nearest_states(
            np.exp(1j * (np.radians(values) if unit == "deg" else values)), states
        )
    hint = "" if grid.holds_states else " If these are phases, add `unit='deg'` or `unit='rad'`."
    refuse(
        (values % 1 != 0) | (values < 0) | (values >= states.size),
        f"is not a state of this board (0 to {states.size - 1}).{hint}",
    )
    return values.astype(np.uint8)
