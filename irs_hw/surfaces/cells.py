"""A surface's cells, or its groups, in one flat array: board by board, and row by row."""

import math
from collections.abc import Sequence

import numpy as np

from irs_core.array_types import ComplexArray
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan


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


def unflatten(plan: Plan, cells: np.ndarray) -> list[np.ndarray]:
    """The inverse of `flatten`."""
    ends = np.cumsum([board.cell_count for board in plan.boards])
    parts = np.split(cells, ends[:-1])
    return [part.reshape(layout.shape) for part, layout in zip(parts, plan.layouts, strict=True)]
