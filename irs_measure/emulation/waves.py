"""Spherical waves between antennas and cells. Time goes as exp(+j omega t), as in the far field."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S, Place, Point
from irs_hw.beams.places import turned_m
from irs_hw.surfaces.plan import Plan

_SENT_DBM = 20  # The transmitter's power and both antennas' gains.
_NEAREST_M = 3.0
_FURTHEST_M = 1000.0
_SCATTERERS = 6
_GRAZING_M = 1e-9  # So that a turn of just 90 degrees leaves an antenna in front.


class Placement(NamedTuple):
    """Two antennas, at their places while the turntable is at 0, and the turntable's angle."""

    transmitter: Place
    receiver: Place
    turn_deg: float = 0.0
    fixed_transmitter: bool = False


class Waves:
    """Every path from a transmitter to a receiver, with its true delay: straight, and by each cell.

    Scatterers add echoes on the way to the cells and on the way back, each way `echo_db` from the
    line of sight in all. The straight path is `direct_db` from that of all cells in phase.
    """

    def __init__(
        self,
        plan: Plan,
        frequency_hz: float,
        *,
        direct_db: float,
        echo_db: float,
        rng: np.random.Generator,
        stands: Mapping[int, Sequence[float]],
    ) -> None:
        self._cells_m = np.array(
            [(x, y, 0) for board in plan.boards for y in board.y_m for x in board.x_m]
        )
        self._areas_m2 = np.concatenate(
            [np.full(one.cell_count, one.pitch_x_m * one.pitch_y_m) for one in plan.boards]
        )
        across_m = 2 * np.linalg.norm(self._cells_m, axis=1).max()
        self._far_m = max(_NEAREST_M, 2 * across_m**2 * frequency_hz / SPEED_OF_LIGHT_M_S)
        spread = rng.uniform((-1, -0.5, 0.3), (1, 0.5, 1.5), (_SCATTERERS, 3))
        self._scatterers_m = self._far_m * spread
        turns = np.exp(2j * np.pi * rng.random(_SCATTERERS))
        self._echoes = turns * 10 ** (echo_db / 20) / np.sqrt(_SCATTERERS)
        self._direct = 10 ** (direct_db / 20)
        self._normals = np.tile([0.0, 0, 1], (len(self._cells_m), 1))
        for board, stand in stands.items():
            self._stand_apart(plan, board, stand)

    def paths(
        self, placement: Placement, frequencies_hz: FloatArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """The field is direct + cells @ reflections, in sqrt(mW). (F,) -> (F,), (F, cells)."""
        wavenumbers = 2 * np.pi * frequencies_hz[:, None] / SPEED_OF_LIGHT_M_S
        ends_m = [
            turned_m(_position_m(place, self._far_m), placement.turn_deg * stays)
            for place, stays in (
                (placement.transmitter, placement.fixed_transmitter),
                (placement.receiver, True),
            )
        ]
        scatterers_m = turned_m(self._scatterers_m, placement.turn_deg)
        coming, going = (self._wave(one, scatterers_m, wavenumbers) for one in ends_m)
        # A cell is an aperture of its own area, for both the wave that comes and the one that goes.
        scale = 10 ** (_SENT_DBM / 20) * self._areas_m2 / (4 * np.pi)
        in_phase = (scale / self._distances_m(ends_m[0]) / self._distances_m(ends_m[1])).sum()
        delay = np.exp(-1j * wavenumbers[:, 0] * np.linalg.norm(ends_m[0] - ends_m[1]))
        return self._direct * in_phase * delay, scale * coming * going

    def _stand_apart(self, plan: Plan, board: int, stand: Sequence[float]) -> None:
        if board not in range(count := len(plan.boards)):
            raise InputError(f"the room has the boards 0 to {count - 1}, not {board!r}.")
        if np.shape(stand) != (4,) or not all(abs(one) <= _FURTHEST_M for one in stand):
            raise InputError(
                f"board {board} cannot stand at {stand}. Give X,Y,Z in metres and the azimuth "
                f"that it faces in degrees, each within +-{_FURTHEST_M:g}."
            )
        own = np.repeat(range(count), [one.cell_count for one in plan.boards]) == board
        about_middle_m = self._cells_m[own] - (*plan.boards[board].center_m, 0)
        self._cells_m[own] = turned_m(about_middle_m, stand[3]) + stand[:3]
        self._normals[own] = turned_m(self._normals[own], stand[3])

    def _wave(
        self, antenna_m: FloatArray, scatterers_m: FloatArray, wavenumbers: FloatArray
    ) -> ComplexArray:
        """Between an antenna and each cell, echoes included. (F, 1) -> (F, cells)."""
        wave = self._spherical(antenna_m, wavenumbers)
        for scatterer_m, echo in zip(scatterers_m, self._echoes, strict=True):
            detour = np.exp(-1j * wavenumbers * np.linalg.norm(scatterer_m - antenna_m))
            strength = echo * np.linalg.norm(scatterer_m) / np.linalg.norm(antenna_m)
            wave += strength * detour * self._spherical(scatterer_m, wavenumbers)
        return wave

    def _spherical(self, point_m: FloatArray, wavenumbers: FloatArray) -> ComplexArray:
        """Nothing reaches the cells from behind."""
        distances_m = self._distances_m(point_m)
        is_in_front = ((point_m - self._cells_m) * self._normals).sum(axis=1) > -_GRAZING_M
        return np.asarray(is_in_front * np.exp(-1j * wavenumbers * distances_m) / distances_m)

    def _distances_m(self, point_m: FloatArray) -> FloatArray:
        return np.linalg.norm(self._cells_m - point_m, axis=1)


def _position_m(place: Place, far_m: float) -> FloatArray:
    if isinstance(place, Point):
        return np.array(astuple(place), float)
    az, el = np.radians([place.az_deg, place.el_deg])
    return far_m * np.array([np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)])
