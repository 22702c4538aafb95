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


def per_cell(plan: Plan, groups: np.ndarray) -> list[Table]:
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


def flat_as_grids(plan: Plan, tables: object) -> list[Table] | None:
    """One grid per board from a flat table that IRS Lab made; None for anything else.

    That is a row of `Record.tables`, or a row for each tile as in `Decision.states`. Only uint8
    counts as ours, since nobody knows the order of the cells in another program's flat table.
    """
    if isinstance(tables, np.ndarray) and tables.ndim in (1, 2):
        tables = list(np.atleast_2d(tables))
    if not isinstance(tables, list) or not all(map(_is_our_row, tables)):
        return None
    found, sizes = [row.size for row in tables], [tile.cell_count for tile in plan.tiles]
    if any(found == [layout.columns] * layout.rows for layout in plan.layouts):
        return None  # These are the rows of a grid.
    if found == [sum(sizes)]:
        return unflatten(plan, tables[0])
    if found in (sizes, [max(sizes)] * len(sizes)):  # A decision pads its smaller tiles.
        return plan.join([row[:size] for row, size in zip(tables, sizes, strict=True)])
    return None


def _is_our_row(row: object) -> bool:
    return isinstance(row, np.ndarray) and row.ndim == 1 and row.dtype == np.uint8
