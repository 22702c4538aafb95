"""Tables that focus a whole surface: on given paths, or from one place to another."""

import math
from collections.abc import Sequence

import numpy as np

from irs_core.array_types import ComplexArray
from irs_hw.beams.farfield import Place, responses
from irs_hw.beams.quantizer import quantize
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan


def steer(plan: Plan, *, frequency_hz: float, source: Place, target: Place) -> list[Table]:
    """The tables, one per board, that send the most from `source` to `target`. Exact."""
    incoming, outgoing = (responses(plan, frequency_hz, place) for place in (source, target))
    paths = flatten(incoming) * flatten(outgoing)
    return unflatten(plan, focus(plan, paths, [board.states for board in plan.boards]))


def focus(
    plan: Plan, paths: ComplexArray, states: Sequence[ComplexArray], direct: complex = 0
) -> Table:
    """The cells' states that maximize |direct + paths . reflections|, given each board's states."""
    # The quantizer wants equal runs of cells, and boards may differ in size.
    run = math.gcd(*(board.cell_count for board in plan.boards))
    runs = [states[one.board] for one in plan.boards for _ in range(one.cell_count // run)]
    return quantize(paths, runs, direct)


def flatten(grids: Sequence[np.ndarray]) -> np.ndarray:
    """One grid per board -> every cell, board by board and row by row."""
    return np.concatenate([grid.ravel() for grid in grids])


def unflatten(plan: Plan, cells: Table) -> list[Table]:
    ends = np.cumsum([board.cell_count for board in plan.boards])
    parts = np.split(cells, ends[:-1])
    return [part.reshape(layout.shape) for part, layout in zip(parts, plan.layouts, strict=True)]
