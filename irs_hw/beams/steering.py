"""Tables that focus a whole surface: on given paths, or from one place to another."""

import math
from collections.abc import Sequence

import numpy as np

from irs_core.array_types import ComplexArray
from irs_hw.beams.farfield import Place, decibels, responses
from irs_hw.beams.quantizer import quantize
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan


def steer(plan: Plan, *, frequency_hz: float, source: Place, target: Place) -> list[Table]:
    """The tables, one per board, that send the most from `source` to `target`.

    They are the exact best of all that the boards' states and groups allow.
    """
    paths = pool(plan, _paths(plan, frequency_hz, source, target))
    return per_cell(plan, focus(plan, paths, [board.states for board in plan.boards]))


def group_loss_db(plan: Plan, *, frequency_hz: float, source: Place, target: Place) -> float:
    """What it costs at `target` that cells switch together, even with continuous phases."""
    paths = _paths(plan, frequency_hz, source, target)
    kept = np.abs(pool(plan, paths)).sum() / np.abs(flatten(paths)).sum()
    return max(0.0, -float(decibels(kept)))


def focus(
    plan: Plan, paths: ComplexArray, states: Sequence[ComplexArray], direct: complex = 0
) -> Table:
    """The groups' states that maximize |direct + paths . reflections|, given each board's."""
    # The quantizer wants equal runs, and boards may differ in size.
    counts = group_counts(plan)
    run = math.gcd(*counts)
    runs = [each for each, count in zip(states, counts, strict=True) for _ in range(count // run)]
    return quantize(paths, runs, direct)


def group_counts(plan: Plan) -> list[int]:
    """How many groups each board has. A cell that switches by itself is a group of one."""
    return [math.prod(layout.group_grid) for layout in plan.layouts]


def pool(plan: Plan, paths: Sequence[ComplexArray]) -> ComplexArray:
    """One grid per board -> the sum over each group's cells, board by board and row by row."""
    blocks = (
        grid.reshape(-1, layout.group[0], layout.group_grid[1], layout.group[1])
        for grid, layout in zip(paths, plan.layouts, strict=True)
    )
    return flatten([block.sum(axis=(1, 3)) for block in blocks])


def per_group(plan: Plan, grids: Sequence[Table]) -> Table:
    """One table per board -> the state of each group's first cell, in the order of `pool`."""
    pairs = zip(grids, plan.layouts, strict=True)
    return flatten([layout.per_group(grid) for grid, layout in pairs])


def per_cell(plan: Plan, groups: Table) -> list[Table]:
    """The inverse of `per_group`."""
    parts = zip(np.split(groups, np.cumsum(group_counts(plan))[:-1]), plan.layouts, strict=True)
    return [layout.per_cell(part.reshape(layout.group_grid)) for part, layout in parts]


def flatten(grids: Sequence[np.ndarray]) -> np.ndarray:
    """One grid per board -> every cell, board by board and row by row."""
    return np.concatenate([grid.ravel() for grid in grids])


def unflatten(plan: Plan, cells: Table) -> list[Table]:
    ends = np.cumsum([board.cell_count for board in plan.boards])
    parts = np.split(cells, ends[:-1])
    return [part.reshape(layout.shape) for part, layout in zip(parts, plan.layouts, strict=True)]


def _paths(plan: Plan, frequency_hz: float, source: Place, target: Place) -> list[ComplexArray]:
    incoming, outgoing = (responses(plan, frequency_hz, place) for place in (source, target))
    return [there * back for there, back in zip(incoming, outgoing, strict=True)]
