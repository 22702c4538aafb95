"""The field that a surface reflects, and its lobes.

Time goes as exp(+j omega t). Seen from the front, x runs towards rising column numbers, y towards
row 0, and z out of the surface. Cells are isotropic and do not couple.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.load import as_tables

SPEED_OF_LIGHT_M_S = 299_792_458.0
MAX_APERTURE_WAVELENGTHS = 200
_FLOOR_DB = -200.0


@dataclass(frozen=True)
class Direction:
    """Somewhere far away: azimuth from broadside towards +x, elevation towards +y."""

    az_deg: float
    el_deg: float = 0.0

    def __post_init__(self) -> None:
        if not (abs(self.az_deg) <= 90 and abs(self.el_deg) <= 90):
            raise InputError(f"{self} is not in front of the surface: angles run from -90 to 90.")

    def __str__(self) -> str:
        return f"azimuth {self.az_deg:g}, elevation {self.el_deg:g}"

    def response(self, x_m: FloatArray, y_m: FloatArray, wavenumber: float) -> ComplexArray:
        """The path to each cell, relative to that to the origin. -> (rows, columns)."""
        u, v = _cosines(self.az_deg, self.el_deg)
        return np.exp(1j * wavenumber * (u * x_m + v * y_m[:, None]))


@dataclass(frozen=True)
class Point:
    """Somewhere near, from the origin of the boards' positions (by default, their middle)."""

    x_m: float
    y_m: float
    z_m: float

    def __post_init__(self) -> None:
        if not (self.z_m >= 1e-6 and math.hypot(self.x_m, self.y_m, self.z_m) <= 1e8):
            raise InputError(f"{self} is not in front of the surface: z must be above 0.")

    def __str__(self) -> str:
        return f"the point ({self.x_m:g}, {self.y_m:g}, {self.z_m:g}) m"

    def response(self, x_m: FloatArray, y_m: FloatArray, wavenumber: float) -> ComplexArray:
        """A spherical wave at each cell, relative to that at the origin. -> (rows, columns)."""
        to_origin = math.hypot(self.x_m, self.y_m, self.z_m)
        to_cell = np.sqrt((x_m - self.x_m) ** 2 + (y_m[:, None] - self.y_m) ** 2 + self.z_m**2)
        return to_origin / to_cell * np.exp(-1j * wavenumber * (to_cell - to_origin))


Place = Direction | Point


@dataclass(frozen=True)
class Lobe:
    az_deg: float
    el_deg: float
    gain_db: float


def responses(plan: Plan, frequency_hz: float, place: Place) -> list[ComplexArray]:
    """The path between `place` and every cell, as one grid per board."""
    plan.check_band(frequency_hz)
    return [place.response(one.x_m, one.y_m, _wavenumber(frequency_hz)) for one in plan.boards]


class FarField:
    """What a surface that holds `tables` makes of a wave from `source`.

    0 dB is every cell in phase and lossless.
    """

    def __init__(
        self, plan: Plan, tables: Table | Sequence[Table], *, frequency_hz: float, source: Place
    ) -> None:
        self.plan, self.frequency_hz, self.source = plan, frequency_hz, source
        self.tables = as_tables(tables, plan)
        cells = sum(board.cell_count for board in plan.boards)
        lit = responses(plan, frequency_hz, source)
        self._currents = [
            board.states[table] * incoming / cells
            for board, table, incoming in zip(plan.boards, self.tables, lit, strict=True)
        ]

    def gain_db(self, target: Place) -> float:
        paths = responses(self.plan, self.frequency_hz, target)
        field = sum((path * one).sum() for path, one in zip(paths, self._currents, strict=True))
        return float(decibels(abs(field)))

    def gain_map_db(self, az_deg: ArrayLike, el_deg: ArrayLike) -> FloatArray:
        """The gain for every pair of the angles. (A,), (E,) -> (E, A)."""
        cuts = (_cosines(np.atleast_1d(az_deg), el) for el in np.atleast_1d(el_deg))
        return decibels(np.concatenate([self._amplitude(u, np.array([v])) for u, v in cuts]))

    def lobes(self, *, count: int = 8) -> list[Lobe]:
        """The strongest local maxima in front of the surface, strongest first."""
        boards = self.plan.boards
        u = self._search_axis(np.concatenate([board.x_m for board in boards]))
        v = self._search_axis(np.concatenate([board.y_m for board in boards]))
        steps = np.array([np.ptp(axis) / max(axis.size - 1, 1) for axis in (u, v)])
        visible = u**2 + v[:, None] ** 2 <= 1
        rows, columns = _peaks(np.where(visible, self._amplitude(u, v), -1))
        # A sample lies at most 0.5 dB below its peak, so the order may still change a little.
        starts = np.column_stack([u[columns], v[rows]])[: 4 * count + 16]
        points, amplitudes = self._climb(starts, steps)

        kept: list[int] = []
        for index in np.lexsort((points[:, 0].round(6), -amplitudes.round(9))):
            if not (abs(points[kept] - points[index]) <= steps).all(axis=1).any():
                kept.append(index)
        return [_lobe(points[index], amplitudes[index]) for index in kept[:count]]

    def _amplitude(self, u: FloatArray, v: FloatArray) -> FloatArray:
        """|field| by direction cosines: u (U,) for a grid or (V, 1) for points, v (V,)."""
        k = _wavenumber(self.frequency_hz)
        field = np.zeros((len(v), u.shape[-1]), complex)
        for board, currents in zip(self.plan.boards, self._currents, strict=True):
            columns = np.exp(1j * k * v[:, None] * board.y_m) @ currents
            across = np.exp(1j * k * u[..., None] * board.x_m)
            field += columns @ across.T if u.ndim == 1 else (columns[:, None] * across).sum(-1)
        return np.abs(field)

    def _search_axis(self, positions_m: FloatArray) -> FloatArray:
        """Direction cosines a quarter of a beam width apart or less."""
        wavelengths = np.ptp(positions_m) * self.frequency_hz / SPEED_OF_LIGHT_M_S
        if wavelengths > MAX_APERTURE_WAVELENGTHS:
            raise InputError(
                f"the surface spans {wavelengths:.0f} wavelengths, over the limit of "
                f"{MAX_APERTURE_WAVELENGTHS} for finding lobes. Check frequency and positions."
            )
        half = max(100, math.ceil(4 * wavelengths))
        # A single row or column of cells does not tell directions apart along the other axis.
        return np.linspace(-1, 1, 2 * half + 1) if wavelengths else np.zeros(1)

    def _climb(self, points: FloatArray, steps: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Move each point to the best of an ever finer grid around it. (P, 2) -> (P, 2), (P,)."""
        reach = np.array([0, -1, 1, -2, 2])
        around = np.stack(np.meshgrid(reach, reach), axis=-1).reshape(-1, 2) * steps
        # No first stride may reach the flank of a stronger lobe.
        for scale in 0.35 * 0.7 ** np.arange(27):
            tried = points[:, None] + scale * around
            tried /= np.maximum(1, np.linalg.norm(tried, axis=-1, keepdims=True))
            u, v = tried.reshape(-1, 2).T
            amplitudes = self._amplitude(u[:, None], v).reshape(len(points), -1)
            points = tried[np.arange(len(points)), amplitudes.argmax(axis=1)]
        return points, amplitudes.max(axis=1)


def _wavenumber(frequency_hz: float) -> float:
    return 2 * math.pi * frequency_hz / SPEED_OF_LIGHT_M_S


def _cosines(az_deg: ArrayLike, el_deg: float) -> tuple[FloatArray, float]:
    el = math.radians(el_deg)
    return math.cos(el) * np.sin(np.radians(az_deg)), math.sin(el)


def decibels(amplitude: ArrayLike) -> FloatArray:
    return 20 * np.log10(np.maximum(amplitude, 10 ** (_FLOOR_DB / 20)))


def _peaks(values: FloatArray) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of the samples that no neighbour exceeds, highest first."""
    padded = np.pad(values, 1, constant_values=-1)
    highest = np.maximum.reduce([padded[:-2], padded[1:-1], padded[2:]])
    highest = np.maximum.reduce([highest[:, :-2], highest[:, 1:-1], highest[:, 2:]])
    rows, columns = np.nonzero((values == highest) & (values >= 0))
    order = np.argsort(-values[rows, columns])
    return rows[order], columns[order]


def _lobe(cosines: FloatArray, amplitude: float) -> Lobe:
    u, v = cosines
    ahead = math.sqrt(max(0, 1 - u * u - v * v))
    az, el = math.atan2(u, ahead), math.atan2(v, math.hypot(u, ahead))
    # Adding zero turns -0.0 into 0.0.
    return Lobe(*(round(float(x), 3) + 0.0 for x in (*np.degrees([az, el]), decibels(amplitude))))
