"""A surface as learning sees it: a row of units, each a cell or a group that switches together."""

from typing import Any

import numpy as np

from irs_core.array_types import ComplexArray
from irs_hw.beams.steering import focus
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten, group_counts, per_cell
from irs_hw.surfaces.plan import Plan
from irs_measure.learning.model import Estimate, Reflections
from irs_measure.learning.wavefronts import Aperture


class Units:
    """Tables here are flat: over N units, or over every cell, board by board and row by row."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._counts = plan, group_counts(plan)
        self.size = sum(self._counts)
        self.state_counts = np.repeat([one.states.size for one in plan.boards], self._counts)
        self.apertures = [
            Aperture(*one.group_grid, one.pitch_y_m * one.group[0] / one.pitch_x_m / one.group[1])
            for one in plan.layouts
        ]
        numbers: Any = np.arange(self.size)  # The functions for tables arrange any numbers.
        self._unit_of_cell = flatten(per_cell(plan, numbers))
        self._first_cell = np.unique(self._unit_of_cell, return_index=True)[1]

        # What all states of a cell have in common cannot be told from the direct path.
        self._means = [one.states.mean() for one in plan.boards]
        self._scales = [_scale(one.states - one.states.mean()) for one in plan.boards]
        self._states = [
            np.real_if_close((one.states - mean) / scale, 1e6).astype(complex)
            for one, mean, scale in zip(plan.boards, self._means, self._scales, strict=True)
        ]

    def cells(self, units: Table) -> Table:
        return units[self._unit_of_cell]

    def of(self, cells: Table) -> Table:
        return cells[self._first_cell]

    def reflections(self, tables: list[Table]) -> Reflections:
        """Of tables over cells, with each board's states moved to mean 0 and variance 1."""
        held = np.empty((len(tables), self.size), np.uint8)
        for row, table in zip(held, tables, strict=True):
            row[:] = self.of(table)
        return Reflections.of(held, self._states, self._counts)

    def states(self) -> ComplexArray:
        """Each unit's states, as in `reflections`. A short row repeats its last. -> (N, S)."""
        most = self.state_counts.max()
        rows = [np.pad(each, (0, most - each.size), mode="edge") for each in self._states]
        return np.repeat(rows, self._counts, axis=0)

    def best(self, estimate: Estimate) -> Table:
        """The exact best table for one user. -> (N,)."""
        return focus(self.plan, estimate.paths, self._states, estimate.direct)

    def channel(self, estimate: Estimate) -> tuple[complex, ComplexArray]:
        """The direct path and each cell's, for the boards' true states. A group's share alike."""
        paths = estimate.paths / np.repeat(self._scales, self._counts)
        direct = estimate.direct - paths @ np.repeat(self._means, self._counts)
        return complex(direct), (paths / np.bincount(self._unit_of_cell))[self._unit_of_cell]


def _scale(centered: ComplexArray) -> complex:
    """Dividing by it gives variance 1, and makes states real that lie on a line."""
    furthest = centered[np.abs(centered).argmax()]
    return complex(centered.std() * np.exp(1j * np.angle(furthest))) or 1
