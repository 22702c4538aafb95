"""Spherical waves between antennas and cells. Time goes as exp(+j omega t), as in the far field."""

from dataclasses import astuple

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S, Place, Point
from irs_hw.surfaces.plan import Plan

_SENT_DBM = 20  # The transmitter's power and both antennas' gains.
_NEAREST_M = 3.0
_SCATTERERS = 6


class Waves:
    """Every path from a transmitter to each receiver: straight, and by way of each cell.

    Scatterers add echoes on the way to the cells and on the way back, each way `echo_db` from the
    line of sight in all. The straight path is `direct_db` from that of all cells in phase.
    """

    def __init__(
        self,
        plan: Plan,
        frequency_hz: float,
        transmitter: Place,
        receivers: list[Place],
        *,
        direct_db: float,
        echo_db: float,
        rng: np.random.Generator,
    ) -> None:
        self._cells_m = np.array(
            [(x, y, 0) for board in plan.boards for y in board.y_m for x in board.x_m]
        )
        self._areas_m2 = np.concatenate(
            [np.full(one.cell_count, one.pitch_x_m * one.pitch_y_m) for one in plan.boards]
        )
        across_m = 2 * np.linalg.norm(self._cells_m, axis=1).max()
        far_m = max(_NEAREST_M, 2 * across_m**2 * frequency_hz / SPEED_OF_LIGHT_M_S)
        self._transmitter_m = _position_m(transmitter, far_m)
        self._receivers_m = [_position_m(one, far_m) for one in receivers]
        self._scatterers_m = far_m * rng.uniform((-1, -0.5, 0.3), (1, 0.5, 1.5), (_SCATTERERS, 3))
        turns = np.exp(2j * np.pi * rng.random(_SCATTERERS))
        self._echoes = turns * 10 ** (echo_db / 20) / np.sqrt(_SCATTERERS)
        self._direct = 10 ** (direct_db / 20)

    def paths(self, receiver: int, frequencies_hz: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """The field is direct + cells @ reflections, in sqrt(mW). (F,) -> (F,), (F, cells)."""
        wavenumbers = 2 * np.pi * frequencies_hz[:, None] / SPEED_OF_LIGHT_M_S
        ends_m = self._transmitter_m, self._receivers_m[receiver]
        # A cell is an aperture of its own area, for both the wave that comes and the one that goes.
        scale = 10 ** (_SENT_DBM / 20) * self._areas_m2 / (4 * np.pi)
        cells = scale * self._wave(ends_m[0], wavenumbers) * self._wave(ends_m[1], wavenumbers)
        in_phase = (scale / self._distances_m(ends_m[0]) / self._distances_m(ends_m[1])).sum()
        delay = np.exp(-1j * wavenumbers[:, 0] * np.linalg.norm(ends_m[0] - ends_m[1]))
        return self._direct * in_phase * delay, cells

    def _wave(self, antenna_m: FloatArray, wavenumbers: FloatArray) -> ComplexArray:
        """Between an antenna and each cell, echoes included. (F, 1) -> (F, cells)."""
        wave = _spherical(self._distances_m(antenna_m), wavenumbers)
        for scatterer_m, echo in zip(self._scatterers_m, self._echoes, strict=True):
            detour = np.exp(-1j * wavenumbers * np.linalg.norm(scatterer_m - antenna_m))
            strength = echo * np.linalg.norm(scatterer_m) / np.linalg.norm(antenna_m)
            wave += strength * detour * _spherical(self._distances_m(scatterer_m), wavenumbers)
        return wave

    def _distances_m(self, point_m: FloatArray) -> FloatArray:
        return np.linalg.norm(self._cells_m - point_m, axis=1)


def _spherical(distances_m: FloatArray, wavenumbers: FloatArray) -> ComplexArray:
    return np.asarray(np.exp(-1j * wavenumbers * distances_m) / distances_m, complex)


def _position_m(place: Place, far_m: float) -> FloatArray:
    if isinstance(place, Point):
        return np.array(astuple(place), float)
    az, el = np.radians([place.az_deg, place.el_deg])
    return far_m * np.array([np.sin(az) * np.cos(el), np.sin(el), np.cos(az) * np.cos(el)])
