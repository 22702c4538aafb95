"""Shared cells: raise the true sum rate, with every cell serving every user.

Reflections and tables here have one value for each unit of each tile, (I, units).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.solver.links import ScaledLinks
from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.objectives import SumRate
from irs_hw.beams.search import FieldModel, PathModel, StateSets, best_phases, best_table
from irs_hw.layout import Table

_ROUNDS = 16  # Twice as many add under 0.1% to the rate.
_MAX_WORK = 2**31  # Products of a path and a weight, over all rounds: about a second.
_CELL_COST = 64  # Setting a cell takes as long as the products for so many antennas.


def share_phases(
    links: ScaledLinks, reflection: ComplexArray, weights: FloatArray | None = None
) -> ComplexArray:
    """Continuous phases with a weighted sum rate at least that of `reflection`."""
    found = best_phases(
        field_model(links), _sum_rate(weights), reflection.reshape(1, -1), rounds_for(links)
    )
    return found.reshape(reflection.shape)


def share_states(
    links: ScaledLinks,
    tables: Table,
    states: Sequence[ComplexArray],
    weights: FloatArray | None = None,
) -> Table:
    """Tables with a weighted sum rate at least that of `tables`, given each tile's states."""
    sets = StateSets(states, [links.units] * links.tiles)
    found = best_table(
        field_model(links), _sum_rate(weights), sets, tables.reshape(1, -1), rounds_for(links)
    )
    return found.reshape(tables.shape)


def _sum_rate(weights: FloatArray | None) -> SumRate:
    """Scaled links are in units of the noise amplitude."""
    return SumRate(noise=1, weights=None if weights is None else tuple(weights))


def rounds_for(links: ScaledLinks, most: int = _ROUNDS) -> int:
    """Fewer for the very largest frames, which would else take a minute."""
    return min(max(_MAX_WORK // (links.tile_user.size * (links.antennas + _CELL_COST)), 1), most)


def field_model(links: ScaledLinks) -> FieldModel:
    if links.paths is None:
        return _CascadeModel(links.direct, links.tile_user * np.float32(links.scale), links.bs_tile)
    return PathModel(links.direct, links.paths.swapaxes(1, 2).reshape(-1, *links.direct.shape))


@dataclass(frozen=True)
class _CascadeModel:
    """Each cell's path is the product of two links, which take far less memory than it would."""

    direct: ComplexArray  # (K, M)
    tile_user: ComplexArray  # (I, K, N)
    bs_tile: ComplexArray  # (I, N, M)

    def fields(self, reflections: ComplexArray) -> ComplexArray:
        cells = reflections.astype(np.complex64).reshape(len(reflections), len(self.bs_tile), 1, -1)
        return self.direct + ((self.tile_user * cells) @ self.bs_tile).sum(axis=1)

    def weights(self, gradient: ComplexArray) -> ComplexArray:
        incident = gradient.conj().astype(np.complex64)[:, None] @ self.bs_tile.swapaxes(1, 2)
        return (self.tile_user * incident).sum(axis=2).reshape(len(gradient), -1)

    def unit_paths(self) -> ComplexArray:
        paths = self.tile_user.swapaxes(1, 2)[..., None] * self.bs_tile[:, :, None]
        return paths.reshape(-1, *self.direct.shape)
