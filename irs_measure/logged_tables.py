"""What sweeps and tunings keep of tables: the first ones, and each as text in a log."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from irs_hw.beams.steering import flatten
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface

StartFrom = Literal["read", "written", "zeros", "given"]
"""A board told its first table; or that is the last one written, all zeros, or the caller's."""


def first_tables(surface: Surface) -> tuple[list[Table], list[StartFrom]]:
    """What each board holds, or is taken to hold if it cannot be read."""
    tables, origins = [], list[StartFrom]()
    boards = zip(surface.last_known(), surface.readable, surface.plan.layouts, strict=True)
    for table, readable, layout in boards:
        tables.append(np.zeros(layout.shape, np.uint8) if table is None else table)
        origins.append("read" if readable else "zeros" if table is None else "written")
    return tables, origins


def as_hex(tables: Sequence[Table]) -> str:
    """Two digits for each cell, board by board and row by row, as mounted."""
    return flatten(tables).tobytes().hex()


def from_hex(digits: str, plan: Plan) -> Table:
    """Every cell's state, flat. Raises ValueError unless they fit the surface."""
    cells = np.frombuffer(bytes.fromhex(digits), np.uint8)
    limits = np.concatenate([np.full(one.cell_count, one.states.size) for one in plan.boards])
    if cells.size != limits.size or (cells >= limits).any():
        raise ValueError("its table does not fit the surface")
    return cells
