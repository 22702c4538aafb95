"""Simulated rooms to learn in. They share no code and no model with what learns in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S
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
_HALF_BAND_HZ = 100e6
_LATEST_S = 60e-9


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


class WidebandRoom:
    """One user and one board over 200 MHz. Each echo, and the direct path, is up to 60 ns late.

    Without `sight`, each of the echoes has a Rayleigh path for each cell. Cells do not couple.
    """

    def __init__(self, plan: Plan, conditions: Conditions, seed: int, points: int) -> None:
        self.conditions, self._states = conditions, plan.boards[0].states
        self._rng = rng = np.random.default_rng([seed, 16])
        offsets_hz = np.linspace(-1, 1, points)[:, None] * _HALF_BAND_HZ * (points > 1)
        wavelengths_m = WAVELENGTH_M / (1 + offsets_hz * WAVELENGTH_M / SPEED_OF_LIGHT_M_S)
        cells_m = _misplaced(plan, rng)

        def wave(point_m: FloatArray, beam: float = 0) -> ComplexArray:
            """Without the delay to the board's middle. -> (points, cells)."""
            back = np.exp(2j * np.pi * np.linalg.norm(point_m) / wavelengths_m)
            return back * _wave(cells_m, point_m, beam, wavelengths_m)

        gains = rng.normal(size=(_ECHOES, 2)) @ [1, 1j]
        gains *= 10 ** (conditions.echoes_db / 20) / np.linalg.norm(gains)
        delays_s = np.append(0, rng.uniform(0, _LATEST_S, _ECHOES + 1))
        turns = np.exp(-2j * np.pi * offsets_hz * delays_s)
        lit, paths = wave(_somewhere(rng, 1, 3), beam=8), 0j
        for gain, turn in zip([1, *gains], turns.T, strict=False):
            scattered = rng.normal(size=(len(cells_m), 2)) @ [1, 1j]
            own = lit * wave(_somewhere(rng, 1, 6)) if conditions.sight else scattered
            paths = paths + gain * turn[:, None] * own
        # One bit keeps 2 / pi of the paths' sum.
        self.paths: ComplexArray = paths * _TUNED / (2 / np.pi * np.abs(paths).sum(axis=1).mean())
        self.direct = _TUNED * 10 ** (rng.uniform(*conditions.direct_db) / 20) * turns[:, -1]

    def read(self, tables: Table) -> FloatArray | ComplexArray:
        """A trace for each flat table. (..., cells) -> (..., points)."""
        fields, given = self._fields(tables), self.conditions
        error_db, turn_db, real, imaginary = self._rng.normal(size=(4, *fields.shape))
        floor = _TUNED * 10 ** (given.floor_db / 20) * (real + 1j * imaginary) / np.sqrt(2)
        fields = (fields + floor) * 10 ** (given.noise_db * (error_db + 1j * turn_db) / 20)
        return fields if given.coherent else 20 * np.log10(np.abs(fields))

    def weakest_dbm(self, table: Table) -> float:
        return float(20 * np.log10(np.abs(self._fields(table.ravel())).min()))

    def _fields(self, tables: Table) -> ComplexArray:
        return np.asarray(self.direct + self._states[tables] @ self.paths.T)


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


def _wave(
    cells_m: FloatArray,
    point_m: FloatArray,
    beam: float = 0,
    wavelength_m: FloatArray | float = WAVELENGTH_M,
) -> ComplexArray:
    """A spherical wave of mean power 1, from an antenna with the pattern cos^beam."""
    rays = point_m - cells_m
    distances = np.linalg.norm(rays, axis=1)
    aim = np.maximum(rays @ point_m / distances / np.linalg.norm(point_m), 0)
    size = aim**beam * np.sqrt(np.abs(rays[:, 2]) / distances) / distances
    return size / np.sqrt(np.mean(size**2)) * np.exp(-2j * np.pi * distances / wavelength_m)


def _heard(cells_m: FloatArray, echoes_db: float, rng: np.random.Generator) -> ComplexArray:
    echoes = rng.normal(size=(_ECHOES, 2)) @ [1, 1j]
    echoes *= 10 ** (echoes_db / 20) / np.linalg.norm(echoes)
    waves = np.array([_wave(cells_m, _somewhere(rng, 1, 6)) for _ in range(1 + _ECHOES)])
    return np.asarray(np.append(1, echoes) @ waves, complex)
