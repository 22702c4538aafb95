"""Panels: the parts of a surface on which one wavefront each is sought.

Few tables cannot tell many wavefronts apart, and over a wide surface none stays a quadratic. So
tiles that continue each other's lattice are joined, and cut again to suit the number of tables.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irs_core.array_types import FloatArray, IntArray
from irs_measure.learning.wavefronts import Aperture

_TABLES_PER_PANEL = 24  # About as many as it takes to find one wavefront.
_SMALL_PANEL = 256  # Units. One wavefront fits so many, so cutting them gains nothing.
_LONGEST_SIDE = 64  # The search grows with its cube.
_DIGITS = 6  # Of a length in metres.


class Lattice(NamedTuple):
    """Units' numbers, (rows, columns); their steps, and their top left corner, as (down, right)."""

    units: IntArray
    step_m: tuple[float, float]
    corner_m: tuple[float, float]


class Panel(NamedTuple):
    aperture: Aperture
    units: IntArray
    """Their numbers, row by row."""


def make_panels(
    tiles: Sequence[Lattice], tables: int, surfaces: Sequence[int] | None = None
) -> list[Panel]:
    """As many panels as so many tables can tell apart. None spans two of the tiles' `surfaces`."""
    together: dict[int, list[Lattice]] = {}
    for tile, surface in zip(tiles, surfaces or [0] * len(tiles), strict=True):
        together.setdefault(surface, []).append(tile)
    total = sum(tile.units.size for tile in tiles)
    size = max(total * _TABLES_PER_PANEL / tables, _SMALL_PANEL)
    return [
        Panel(
            Aperture(len(piece), piece.shape[1], whole.step_m[0] / whole.step_m[1]), piece.ravel()
        )
        for own in together.values()
        for whole in _joined(_joined(own, axis=1), axis=0)
        for piece in _cut(whole.units, round(whole.units.size / size))
    ]


def places_m(lattice: Lattice) -> FloatArray:
    """Each unit's corner, as (right, down), row by row. -> (units, 2)."""
    steps = np.indices(lattice.units.shape).reshape(2, -1).T
    return np.asarray((lattice.corner_m + steps * lattice.step_m)[:, ::-1], float)


def _joined(lattices: Sequence[Lattice], axis: int) -> list[Lattice]:
    """Join those that lie end to end along `axis`."""

    def strip(one: Lattice) -> list[float]:
        facts = *one.step_m, one.corner_m[1 - axis], one.units.shape[1 - axis]
        return [round(fact, _DIGITS) for fact in facts]

    joined: list[Lattice] = []
    for one in sorted(lattices, key=lambda one: (strip(one), one.corner_m[axis])):
        if joined and strip(last := joined[-1]) == strip(one):
            end_m = last.corner_m[axis] + last.units.shape[axis] * last.step_m[axis]
            if abs(one.corner_m[axis] - end_m) < one.step_m[axis] / 20:
                joined[-1] = last._replace(units=np.concatenate([last.units, one.units], axis))
                continue
        joined.append(one)
    return joined


def _cut(units: IntArray, pieces: int) -> list[IntArray]:
    counts = [math.ceil(side / _LONGEST_SIDE) for side in units.shape]
    while math.prod(counts) < pieces:
        counts[int(np.argmax(np.divide(units.shape, counts)))] += 1
    strips = np.array_split(units, counts[0])
    return [piece for strip in strips for piece in np.array_split(strip, counts[1], axis=1)]
