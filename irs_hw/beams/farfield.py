"""The field that a surface reflects, and its lobes. Cells do not couple."""

import math
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_core.files import PICTURES, StrPath, check_ending, write_whole
from irs_hw.beams.choosing import require_cells
from irs_hw.beams.places import Direction as Direction
from irs_hw.beams.places import Lobe as Lobe
from irs_hw.beams.places import Place as Place
from irs_hw.beams.places import Places, cosines, each, is_one, obliquity
from irs_hw.beams.places import Point as Point
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.load import AnyTables, as_tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SPEED_OF_LIGHT_M_S = 299_792_458.0
MAX_APERTURE_WAVELENGTHS = 200
_FLOOR_DB = -200.0
_CUT_DEG = np.arange(-900, 901) / 10
_AT_ONCE = 4096  # Directions, each of which takes a row of every board's size.

CellPattern = Literal["isotropic", "cosine"]


def responses(
    plan: Plan, frequency_hz: float, place: Place, cell_pattern: CellPattern = "isotropic"
) -> list[ComplexArray]:
    """The path between `place` and every cell, as one grid per board."""
    plan.check_band(frequency_hz)
    if not is_one(place):
        raise InputError(f"this takes one place, not many: {place}.")
    return [
        place.response(one.x_m, one.y_m, _wavenumber(frequency_hz))
        * (np.sqrt(obliquity(place, one.x_m, one.y_m)) if cell_pattern == "cosine" else 1)
        for one in plan.boards
    ]


class FarField:
    """What a surface that holds `tables` makes of a wave from `source`.

    0 dB is every cell in phase and lossless. In a notebook it shows itself as a picture.

    Args:
        plan: The boards, from `Plan.offline` or `Surface.plan`.
        tables: One (rows, columns) table for all boards, or one for each, as mounted.
        frequency_hz: The carrier.
        source: A Direction or a Point.
        cell_pattern: With "cosine", a cell's amplitude goes as the root of the cosine of the
            angle from its normal, both towards the source and towards the target.

    Raises:
        InputError: A table does not fit, the carrier is outside a board's band, or the tables of
            a board's stored beams are unknown.

    Example:
        >>> import numpy as np
        >>> import irs_lab as irs
        >>> plan, mirror = irs.Plan.offline(["opensourceris"]), np.zeros((16, 16))
        >>> field = irs.FarField(plan, mirror, frequency_hz=5.53e9, source=irs.Direction(-20))
        >>> field.lobes(count=1)
        [Lobe(az_deg=20.0, el_deg=0.0, gain_db=0.0)]
    """

    def __init__(
        self,
        plan: Plan,
        tables: AnyTables,
        *,
        frequency_hz: float,
        source: Place,
        cell_pattern: CellPattern = "isotropic",
    ) -> None:
        if cell_pattern not in get_args(CellPattern):
            raise InputError(f"`cell_pattern=` is 'isotropic' or 'cosine', not {cell_pattern!r}.")
        require_cells(plan, "its field cannot be predicted")
        self.plan, self.frequency_hz, self.source = plan, frequency_hz, source
        self.tables, self.cell_pattern = as_tables(tables, plan), cell_pattern
        cells = sum(board.cell_count for board in plan.boards)
        lit = responses(plan, frequency_hz, source, cell_pattern)
        self._currents = [
            board.states[table] * incoming / cells
            for board, table, incoming in zip(plan.boards, self.tables, lit, strict=True)
        ]

    def gain_db(self, target: Places) -> Any:
        """The gain towards one place, or towards many.

        Args:
            target: A Direction or a Point, a list of them, or a Direction whose angles are arrays.

        Returns:
            A float for one place. Otherwise an array, in the shape of the list or of the angles.
        """
        if is_one(target):
            return self._gain_db(each(target)[0])
        if not isinstance(target, Direction):
            return np.array([self._gain_db(one) for one in each(target)])
        u, v = np.broadcast_arrays(*cosines(target.az_deg, target.el_deg))
        parts = np.array_split(np.stack([u, v]).reshape(2, -1), 1 + u.size // _AT_ONCE, axis=1)
        amplitudes = np.concatenate([self._amplitude(x[:, None], y) for x, y in parts])
        return decibels(amplitudes.reshape(u.shape))

    def gain_map_db(self, az_deg: ArrayLike, el_deg: ArrayLike) -> FloatArray:
        """The gain for every pair of an azimuth and an elevation.

        Args:
            az_deg: The azimuths, (A,).
            el_deg: The elevations, (E,).

        Returns:
            The gains in dB, (E, A).
        """
        cuts = (cosines(np.atleast_1d(az_deg), el) for el in np.atleast_1d(el_deg))
        return decibels(np.concatenate([self._amplitude(u, np.array([v])) for u, v in cuts]))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the gain in every direction, with the lobes numbered by strength.

        Args:
            ax: Matplotlib's axes to draw on. If absent, new ones of pyplot's.

        Returns:
            The axes.
        """
        from irs_core.pictures import axes_or_new
        from irs_hw.beams.farfield_picture import draw_map

        draw_map(ax := axes_or_new(ax), self, self.lobes())
        return ax

    def save(self, path: StrPath, *, lobes: int = 8) -> None:
        """Write the cuts through the strongest lobe, or a picture.

        Args:
            path: A .csv gets the columns `cut` (azimuth or elevation), `az_deg`, `el_deg` and
                `gain_db`, in steps of 0.1 degrees. A .png, .pdf or .svg gets the picture.
            lobes: How many the picture numbers.

        Raises:
            InputError: The file has another ending, or cannot be written.
        """
        if check_ending(path, ".csv", *PICTURES) == ".csv":
            write_whole(path, self._cuts_csv().encode())
            return
        from irs_core.pictures import save_figure
        from irs_hw.beams.farfield_picture import whole_figure

        save_figure(path, whole_figure(self, self.lobes(count=lobes)))

    def lobes(self, *, count: int = 8) -> list[Lobe]:
        """Find the strongest local maxima in front of the surface.

        Args:
            count: At most this many.

        Returns:
            The lobes, strongest first.

        Raises:
            InputError: The surface spans more than 200 wavelengths.
        """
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

    def _repr_png_(self) -> bytes:
        from irs_core.pictures import as_bytes
        from irs_hw.beams.farfield_picture import whole_figure

        return as_bytes(whole_figure(self, self.lobes()))

    def _gain_db(self, target: Place) -> float:
        paths = responses(self.plan, self.frequency_hz, target, self.cell_pattern)
        field = sum((path * one).sum() for path, one in zip(paths, self._currents, strict=True))
        return float(decibels(abs(field)))

    def _cuts_csv(self) -> str:
        [top] = self.lobes(count=1)
        cuts = {
            "azimuth": Direction(_CUT_DEG, top.el_deg),
            "elevation": Direction(top.az_deg, _CUT_DEG),
        }
        lines = [
            f"{name},{az:zg},{el:zg},{gain:z.3f}\n"
            for name, cut in cuts.items()
            for az, el, gain in np.broadcast(cut.az_deg, cut.el_deg, self.gain_db(cut))
        ]
        return "".join(["cut,az_deg,el_deg,gain_db\n", *lines])

    def _amplitude(self, u: FloatArray, v: FloatArray) -> FloatArray:
        """|field| by direction cosines: u (U,) for a grid or (V, 1) for points, v (V,)."""
        k = _wavenumber(self.frequency_hz)
        field = np.zeros((len(v), u.shape[-1]), complex)
        for board, currents in zip(self.plan.boards, self._currents, strict=True):
            columns = np.exp(1j * k * v[:, None] * board.y_m) @ currents
            across = np.exp(1j * k * u[..., None] * board.x_m)
            field += columns @ across.T if u.ndim == 1 else (columns[:, None] * across).sum(-1)
        if self.cell_pattern == "cosine":
            return np.abs(field) * np.maximum(0, 1 - u**2 - v[:, None] ** 2) ** 0.25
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


def _lobe(point: FloatArray, amplitude: float) -> Lobe:
    u, v = point
    ahead = math.sqrt(max(0, 1 - u * u - v * v))
    az, el = math.atan2(u, ahead), math.atan2(v, math.hypot(u, ahead))
    # Adding zero turns -0.0 into 0.0.
    return Lobe(*(round(float(x), 3) + 0.0 for x in (*np.degrees([az, el]), decibels(amplitude))))
