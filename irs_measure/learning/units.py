"""A surface as learning sees it: a row of units, each a cell or a group that switches together."""

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_hw.beams.choosing import require_cells
from irs_hw.beams.objectives import Objective
from irs_hw.beams.search import PathModel, StateSets, best_table, random_starts
from irs_hw.beams.steering import focus
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten, group_counts, per_cell
from irs_hw.surfaces.plan import Plan
from irs_measure.learning.model import Design
from irs_measure.learning.wavefronts import Aperture

MAX_UNITS = 4096


class Units:
    """Tables here are flat: over N units, or over every cell, board by board and row by row.

    Fits see each board's states moved to mean 0 and variance 1, since what all states of a cell
    have in common cannot be told from the direct path. Paths here are for those states.
    """

    def __init__(self, plan: Plan) -> None:
        require_cells(plan, "nothing can be learnt of its cells")
        self.plan, self._counts = plan, group_counts(plan)
        self.size, self.cells = sum(self._counts), sum(one.cell_count for one in plan.boards)
        if self.size > MAX_UNITS:
            what = "cells" if self.size == self.cells else "groups"
            raise InputError(
                f"{self.size} {what} are over the limit of {MAX_UNITS}. Tune boards in turn."
            )
        self.state_counts = np.repeat([one.states.size for one in plan.boards], self._counts)
        self.apertures = [
            Aperture(*one.group_grid, one.pitch_y_m * one.group[0] / one.pitch_x_m / one.group[1])
            for one in plan.layouts
        ]
        self._unit_of_cell = flatten(per_cell(plan, np.arange(self.size)))
        self._first_cell = np.unique(self._unit_of_cell, return_index=True)[1]
        self._means = [one.states.mean() for one in plan.boards]
        self._scales = [_scale(one.states - one.states.mean()) for one in plan.boards]
        self.board_states = [
            np.real_if_close((one.states - mean) / scale, 1e6).astype(complex)
            for one, mean, scale in zip(plan.boards, self._means, self._scales, strict=True)
        ]
        self.has_real_states = not any(each.imag.any() for each in self.board_states)
        self.states = StateSets(self.board_states, self._counts)

    def to_cells(self, units: Table) -> Table:
        """(..., N) -> (..., cells)."""
        return units[..., self._unit_of_cell]

    def from_cells(self, cells: Table) -> Table:
        """The state of each unit's first cell. (..., cells) -> (..., N)."""
        return cells[..., self._first_cell]

    def reflections(self, table: Table) -> ComplexArray:
        """What each unit truly reflects. (N,) -> (N,)."""
        scales, means = (np.repeat(one, self._counts) for one in (self._scales, self._means))
        return np.asarray(self.states.reflect(table) * scales + means)

    def design(self, tables: Table) -> Design:
        """From tables over cells, (T, cells)."""
        return Design.of(self.from_cells(tables), self.board_states, self._counts)

    def best_table(
        self,
        direct: ComplexArray,
        paths: ComplexArray,
        objective: Objective,
        rng: np.random.Generator,
        rival: Table | None = None,
    ) -> Table:
        """Exact for one user; for several, no worse than `rival`. (K,), (K, N) -> (N,)."""
        if len(direct) == 1:
            return focus(self.plan, paths[0], self.board_states, direct[0])
        model = PathModel(direct[:, None], paths.T[..., None])
        starts = random_starts(model, self.states, rng)
        starts = starts if rival is None else np.vstack([starts, rival])
        return best_table(model, objective, self.states, starts)

    def true_channels(
        self, direct: ComplexArray, paths: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """For the boards' own states, with a group's path shared equally among its cells.

        (K,), (K, N) -> (K,), (K, cells).
        """
        paths = paths / np.repeat(self._scales, self._counts)
        direct = direct - paths @ np.repeat(self._means, self._counts)
        return direct, (paths / np.bincount(self._unit_of_cell))[:, self._unit_of_cell]


def _scale(centered: ComplexArray) -> complex:
    """Dividing by it gives variance 1, and makes states real that lie on a line."""
    furthest = centered[np.abs(centered).argmax()]
    return complex(centered.std() * np.exp(1j * np.angle(furthest))) or 1
