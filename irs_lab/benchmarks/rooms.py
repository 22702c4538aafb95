"""Simulated rooms to learn in. They share no code and no model with what learns in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.steering import focus
from irs_hw.board import Board
from irs_hw.layout import Layout, Table
from irs_hw.surfaces.cells import flatten, per_cell, pool, unflatten
from irs_hw.surfaces.plan import Plan
from irs_measure.meters.meter import Value

WAVELENGTH_M = 0.0542
SECTOR_DEG = 60, 25  # The furthest azimuth and elevation of any antenna or scatterer.
BOARD = Layout(16, 16, 1, 0.02, 0.02)
_TUNED = 0.01  # The surface alone with its best table: -40 dBm.
_ECHOES = 6


class InstantBoard(Board):
    """A board with no wire, since a figure takes some 100,000 writes."""

    serial_number, wire_time_s = "1", 0

    def __init__(self, layout: Layout = BOARD) -> None:
        self.layout, self.table = layout, np.zeros(layout.shape, np.uint8)

    def write(self, table: ArrayLike) -> None:
        self.table = np.array(table, np.uint8)

    def read(self) -> Table:
        return self.table

    def close(self) -> None:
        pass


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """A kind of room. Levels are relative to the tuned surface, unless they say otherwise."""

    sight: bool = True  # Else every cell has a Rayleigh path of its own.
    echoes_db: float = -5  # Six in all, relative to the line of sight.
    direct_db: tuple[float, float] = (-38, -12)
    noise_db: float = 0.5
    floor_db: float = -40
    coupling: float = 0.05  # How much of each neighbour's reflection gets into a cell's.
    drift_db: float = 0  # In each reading.
    coherent: bool = False  # The meter gives complex amplitudes.
    users: int = 1


class SimulatedRoom:
    """Antennas 1 to 6 m from the boards, which stand some centimetres and degrees off the plan."""

    def __init__(self, plan: Plan, conditions: Conditions, seed: int) -> None:
        self.plan, self.conditions = plan, conditions
        self._rng = rng = np.random.default_rng([seed, 15])
        self._taken = 0
        cells_m = _misplaced(plan, rng)
        self.transmitter_m = _somewhere(rng, 1, 3)
        lit = _wave(cells_m, self.transmitter_m, beam=8)
        if conditions.sight:
            heard = [_heard(cells_m, conditions.echoes_db, rng) for _ in range(conditions.users)]
            paths = lit * np.array(heard)
        else:
            paths = rng.normal(size=(conditions.users, lit.size, 2)) @ [1, 1j]
        paths = np.array([self._coupled(each) for each in paths])
        tuned = [abs(each @ self._reflections(self._best(each, 0))) for each in paths]
        self.paths: ComplexArray = paths * _TUNED / np.array(tuned)[:, None]  # (users, cells)
        levels = 10 ** (rng.uniform(*conditions.direct_db, conditions.users) / 20)
        self.direct: ComplexArray = _TUNED * levels * np.exp(2j * np.pi * rng.random(levels.size))

    def read(self, tables: Sequence[Table]) -> list[Value]:
        """What each user's meter says of these tables."""
        given = self.conditions
        error_db, turn_db, real, imaginary = self._rng.normal(size=(4, given.users))
        floor = _TUNED * 10 ** (given.floor_db / 20) * (real + 1j * imaginary) / np.sqrt(2)
        gain_db = given.noise_db * (error_db + 1j * turn_db) + given.drift_db * self._taken
        self._taken += 1
        fields = (self._fields(tables) + floor) * 10 ** (gain_db / 20)
        return list((fields if given.coherent else 20 * np.log10(np.abs(fields))).tolist())

    def true_dbm(self, tables: Sequence[Table]) -> FloatArray:
        return 20 * np.log10(np.abs(self._fields(tables)))

    def loss_db(self, tables: Sequence[Table]) -> float:
        """What the first user gets less than with the best of all tables."""
        best = self._best(self.paths[0], self.direct[0])
        return float(self.true_dbm(best)[0] - self.true_dbm(tables)[0])

    def _fields(self, tables: Sequence[Table]) -> ComplexArray:
        return self.direct + self.paths @ self._reflections(tables)

    def _reflections(self, tables: Sequence[Table]) -> ComplexArray:
        return flatten([one.states[at] for one, at in zip(self.plan.boards, tables, strict=True)])

    def _best(self, paths: ComplexArray, direct: complex) -> list[Table]:
        states = [board.states for board in self.plan.boards]
        pooled = pool(self.plan, unflatten(self.plan, paths))
        return per_cell(self.plan, focus(self.plan, pooled, states, direct))

    def _coupled(self, paths: ComplexArray) -> ComplexArray:
        """A cell's state also reaches the user by its neighbours' paths."""
        grids = [np.pad(grid, 1) for grid in unflatten(self.plan, paths)]
        beside = [g[:-2, 1:-1] + g[2:, 1:-1] + g[1:-1, :-2] + g[1:-1, 2:] for g in grids]
        return paths + self.conditions.coupling * np.exp(1j) * flatten(beside)


def _misplaced(plan: Plan, rng: np.random.Generator) -> FloatArray:
    """Where the cells truly are. -> (cells, 3)."""
    boards = []
    for board in plan.boards:
        cells = np.array([(x, y, 0) for y in board.y_m for x in board.x_m])
        turned = np.cross(rng.normal(0, np.radians(3), 3), cells - cells.mean(axis=0))
        boards.append(cells + turned + rng.normal(0, 0.02, 3))
    return np.vstack(boards)


def _somewhere(rng: np.random.Generator, nearest_m: float, furthest_m: float) -> FloatArray:
    az, el = np.radians(rng.uniform(np.negative(SECTOR_DEG), SECTOR_DEG))
    towards = np.array([np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)])
    return rng.uniform(nearest_m, furthest_m) * towards


def _wave(cells_m: FloatArray, point_m: FloatArray, beam: float = 0) -> ComplexArray:
    """A spherical wave of mean power 1, from an antenna with the pattern cos^beam."""
    rays = point_m - cells_m
    distances = np.linalg.norm(rays, axis=1)
    aim = np.maximum(rays @ point_m / distances / np.linalg.norm(point_m), 0)
    size = aim**beam * np.sqrt(np.abs(rays[:, 2]) / distances) / distances
    return size / np.sqrt(np.mean(size**2)) * np.exp(-2j * np.pi * distances / WAVELENGTH_M)


def _heard(cells_m: FloatArray, echoes_db: float, rng: np.random.Generator) -> ComplexArray:
    echoes = rng.normal(size=(_ECHOES, 2)) @ [1, 1j]
    echoes *= 10 ** (echoes_db / 20) / np.linalg.norm(echoes)
    waves = np.array([_wave(cells_m, _somewhere(rng, 1, 6)) for _ in range(1 + _ECHOES)])
    return np.asarray(np.append(1, echoes) @ waves, complex)
