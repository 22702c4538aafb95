"""What the numbers in a file mean, and the checked state numbers that they become."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_hw.layout import Table
from irs_hw.states import nearest_states
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.grid import Grid, Unit
from irs_hw.tables.reading import ReadOptions

log = logging.getLogger(__name__)

_FEW_PHASES = 8


def to_tables(
    entries: Sequence[Sequence[Grid]], plan: Plan, reading: ReadOptions, source: str
) -> tuple[list[list[Table]], bool]:
    """Each entry's table for each board, and whether they came from phases.

    A file is judged as a whole: an entry of ones alone does not show that it is one of +1 and -1.
    """
    grids = [grid for entry in entries for grid in entry]
    if not reading.unit and not reading.first_state and _are_signs(grids):
        log.warning("%s holds only +1 and -1, which count as 0 and 180 degrees", source)
        entries = [[replace(one, values=one.values + 0j) for one in entry] for entry in entries]
    tables = [
        [
            _states(grid, board.states, reading, grids)
            for grid, board in zip(entry, plan.boards, strict=True)
        ]
        for entry in entries
    ]
    from_phases = reading.unit is not None or np.iscomplexobj(entries[0][0].values)
    if reading.unit:
        _note_odd_unit(grids, reading.unit, source)
    if from_phases:
        for board in range(len(plan.boards)):
            pairs = [(one[board], made[board]) for one, made in zip(entries, tables, strict=True)]
            if _note_merged(pairs, reading.unit, source):
                break
    return tables, from_phases


def _are_signs(grids: Sequence[Grid]) -> bool:
    return (
        not any(grid.holds_states or grid.values.dtype.kind == "c" for grid in grids)
        and any(grid.values.min() < 0 for grid in grids)
        and all((np.abs(np.abs(grid.values.astype(float)) - 1) < 1e-9).all() for grid in grids)
    )


def _states(grid: Grid, states: ComplexArray, reading: ReadOptions, grids: Sequence[Grid]) -> Table:
    values, first = grid.values, reading.first_state

    def refuse(wrong: NDArray[np.bool_], reason: str) -> None:
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(f"{grid.place(row, column)}: {values[row, column]:.10g} {reason}")

    refuse(~np.isfinite(values), "is not a finite number.")
    if grid.holds_states or np.iscomplexobj(values):
        if reading.unit:
            raise InputError(f"{grid.where} holds states or reflections, not phases. Drop `unit=`.")
        if first:
            raise InputError(f"{grid.where} cannot count its states from 1. Drop `first_state=`.")
    if np.iscomplexobj(values):
        refuse(values == 0, "has no phase.")
    elif not reading.unit:
        values = values.astype(float)
        if (wrong := _are_no_states(values - first, states.size)).any():
            hint = "" if grid.holds_states else _hint(grids, first, states.size)
            refuse(
                wrong, f"is not a state of this board ({first} to {states.size - 1 + first}).{hint}"
            )
        return (values - first).astype(np.uint8)
    # A phase that was midway before it was printed must go the same way as any other.
    slack = np.minimum(_rounding_rad(values, reading.unit), 0.01 * 2 * np.pi / states.size)
    return nearest_states(np.exp(1j * (_phases_rad(values, reading.unit) + slack)), states)


def _are_no_states(values: NDArray[Any], count: int) -> NDArray[np.bool_]:
    return (values != np.round(values)) | (values < 0) | (values >= count)


def _hint(grids: Sequence[Grid], first: int, count: int) -> str:
    if first:
        return " If the states count from 0, drop `first_state=`."
    if not any(_are_no_states(grid.values.real - 1.0, count).any() for grid in grids):
        return " The states seem to count from 1. Subtract 1, or for a file add `first_state=1`."
    return " If these are phases, add `unit='deg'` or `unit='rad'`."


def _phases_rad(values: NDArray[Any], unit: Unit | None) -> FloatArray:
    if np.iscomplexobj(values):
        return np.angle(values.astype(complex))
    return np.radians(values.astype(float) % 360) if unit == "deg" else values.astype(float)


def _rounding_rad(values: NDArray[Any], unit: Unit | None) -> FloatArray:
    """How far each phase may have moved when it was rounded to its decimals, two at least."""
    values = values.astype(np.result_type(values, float))
    error = np.zeros(values.shape)
    with np.errstate(all="ignore"):
        for decimals in range(5, 1, -1):
            error[np.round(values, decimals) == values] = 0.75 * 10.0**-decimals
        if np.iscomplexobj(values):
            return error / np.abs(values)
    return np.radians(error) if unit == "deg" else error


def _note_odd_unit(grids: Sequence[Grid], unit: Unit, source: str) -> None:
    largest = max(np.abs(grid.values.astype(float)).max() for grid in grids)
    if unit == "deg" and 0 < largest < 6.3:
        log.warning("%s: every phase is below 7 degrees. Are they radians, or states?", source)
    if unit == "rad" and largest > 12.6:
        log.warning("%s: the phases reach %g radians. Are they degrees?", source, largest)


def _note_merged(pairs: Sequence[tuple[Grid, Table]], unit: Unit | None, source: str) -> bool:
    """A few phases, each used again and again, were probably meant as a state each."""
    phases_deg: set[float] = set()
    used: set[int] = set()
    few = min(_FEW_PHASES, max(2, sum(table.size for _, table in pairs) // 2))
    for grid, table in pairs:
        phases_deg.update((np.degrees(_phases_rad(grid.values, unit)).round(1) % 360).round(1).flat)
        used.update(table.tobytes())
        if len(phases_deg) > few:
            return False
    if merged := len(used) < len(phases_deg):
        log.warning(
            "%s: its %d distinct phases (%s degrees) merge into %d state%s. "
            "Check the unit, and the board's states.",
            source,
            len(phases_deg),
            ", ".join(f"{phase:g}" for phase in sorted(phases_deg)),
            len(used),
            "s" * (len(used) > 1),
        )
    return merged
