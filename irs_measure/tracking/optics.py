"""What a table gives a user at some position, and which table serves a position.

A position is two numbers, across and up, in beam widths. A `shape` is whatever else the field
depends on. Arrays of either have a column for each guess. A field of 1 is all cells in phase.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from irs_core.array_types import FloatArray
from irs_hw.beams.places import Direction
from irs_hw.layout import Table


class Aim(NamedTuple):
    """Where to send beams for one user, and the direct path that they should add to."""

    positions: FloatArray  # (2, beams)
    shape: FloatArray
    direct: complex = 0


class Guesses(NamedTuple):
    """M users who may be the true one."""

    positions: FloatArray  # (2, M)
    shapes: FloatArray
    direct: FloatArray  # The direct path's magnitude.
    phase: FloatArray
    walks: NDArray[np.bool_]  # Then that phase is unknown, since a step is about a wavelength.


class Optics(Protocol):
    """A surface as tracking sees it.

    Attributes:
        limits: The lowest and the highest position, (2, 2). They are equal along an axis that the
            surface cannot steer in.
        is_periodic: Whether positions repeat beyond those.
        is_mirrored: Whether no table can tell a position from its negative.
        shape_spread: The standard deviation of each number of a shape, before any reading.
        most_beams: How many one table can send.
        least_prominence: By how many standard deviations a true beam exceeds tables that miss.
        coverage: The positions that it can serve, or None for all.
    """

    limits: FloatArray
    is_periodic: bool
    is_mirrored: bool
    shape_spread: FloatArray
    most_beams: int
    least_prominence: float
    coverage: "Coverage | None"

    def power(self, table: Table, guesses: Guesses) -> tuple[FloatArray, FloatArray]:
        """For each guess, the power that is known, and the mean of what adds to it at random."""

    def table(self, aims: Sequence[Aim], association: Sequence[int]) -> Table:
        """For each user's aim, and each tile's user. A tile with -1 serves all."""

    def directions(self, position: FloatArray) -> list[Direction]:
        """Where a user at that position may be, the likeliest first; none if that is unknown."""

    def slopes_deg(self, position: FloatArray) -> tuple[float, float] | None:
        """Its wavefront's phase from one cell to the next, across and up, if that is known."""


class Coverage:
    """Which positions are near the `points` of stored beams, to a quarter of a beam's width.

    Attributes:
        gap: The usual distance between a beam and the next.
    """

    def __init__(self, limits: FloatArray, points: FloatArray) -> None:
        tree = KDTree(np.unique(points.T.round(2), axis=0))
        gaps = tree.query(tree.data, [2])[0]
        self.gap = float(np.median(gaps)) if tree.n > 1 else 0.0
        self._low = limits[0][:, None] - 1
        grid = np.indices(np.ceil(4 * (np.ptp(limits, axis=0) + 2)).astype(int) + 1)
        distances = tree.query(np.moveaxis(grid, 0, -1) / 4 + self._low[:, 0])[0]
        self._is_near = distances <= max(0.4, 0.75 * self.gap)

    def __call__(self, positions: FloatArray) -> NDArray[np.bool_]:
        at = np.rint(4 * (positions - self._low)).astype(int)
        return self._is_near.take(np.ravel_multi_index(tuple(at), self._is_near.shape, "clip"))


def direction_of(across: float, up: float) -> Direction:
    """From direction cosines, which are first brought within reach."""
    el = math.asin(min(max(up, -1), 1))
    az = math.asin(min(max(across / math.cos(el), -1), 1))
    return Direction(*(round(math.degrees(angle), 1) + 0.0 for angle in (az, el)))
