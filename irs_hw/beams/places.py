"""Where antennas stand, as seen from a surface.

Time goes as exp(+j omega t). Seen from the front, x runs towards rising column numbers, y towards
row 0, and z out of the surface.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError

Degrees: TypeAlias = Any
"""A number, or an array of them."""


@dataclass(frozen=True)
class Direction:
    """Somewhere far away, as seen from the surface: a source or target of a plane wave.

    For `FarField.gain_db` and `steer`, the angles may be arrays that broadcast together.

    Attributes:
        az_deg: From the normal towards +x, the side of the higher column numbers; -90 to 90.
        el_deg: Towards +y, the side of row 0; -90 to 90.

    Raises:
        InputError: An angle is out of that range.
    """

    az_deg: Degrees
    el_deg: Degrees = 0.0

    def __post_init__(self) -> None:
        if not (np.all(np.abs(self.az_deg) <= 90) and np.all(np.abs(self.el_deg) <= 90)):
            raise InputError(f"{self} is not in front of the surface: angles run from -90 to 90.")

    def __str__(self) -> str:
        return f"azimuth {_span(self.az_deg)}, elevation {_span(self.el_deg)}"

    def response(self, x_m: FloatArray, y_m: FloatArray, wavenumber: Any) -> ComplexArray:
        """The plane wave from here at each cell of a grid.

        Args:
            x_m: Where each column is, (columns,).
            y_m: Where each row is, (rows,).
            wavenumber: 2 pi over the wavelength, in rad/m.

        Returns:
            Its complex amplitude relative to that at the origin, (rows, columns).
        """
        u, v = cosines(self.az_deg, self.el_deg)
        return np.exp(1j * wavenumber * (u * x_m + v * y_m[:, None]))


@dataclass(frozen=True)
class Point:
    """Somewhere near, as seen from the front: a source or target of a spherical wave.

    The origin is that of the boards' positions, which by default is their middle.

    Attributes:
        x_m: To the right.
        y_m: Up.
        z_m: Out of the surface; above 0.

    Raises:
        InputError: It is not in front of the surface.
    """

    x_m: float
    y_m: float
    z_m: float

    def __post_init__(self) -> None:
        if not (self.z_m >= 1e-6 and math.hypot(self.x_m, self.y_m, self.z_m) <= 1e8):
            raise InputError(f"{self} is not in front of the surface: z must be above 0.")

    def __str__(self) -> str:
        return f"the point ({self.x_m:g}, {self.y_m:g}, {self.z_m:g}) m"

    def response(self, x_m: FloatArray, y_m: FloatArray, wavenumber: Any) -> ComplexArray:
        """The spherical wave from here at each cell of a grid.

        Args:
            x_m: Where each column is, (columns,).
            y_m: Where each row is, (rows,).
            wavenumber: 2 pi over the wavelength, in rad/m.

        Returns:
            Its complex amplitude relative to that at the origin, (rows, columns).
        """
        to_origin, to_cell = math.hypot(self.x_m, self.y_m, self.z_m), self._distances_m(x_m, y_m)
        return to_origin / to_cell * np.exp(-1j * wavenumber * (to_cell - to_origin))

    def _distances_m(self, x_m: FloatArray, y_m: FloatArray) -> FloatArray:
        return np.sqrt((x_m - self.x_m) ** 2 + (y_m[:, None] - self.y_m) ** 2 + self.z_m**2)


Place = Direction | Point
Places = Place | Iterable[Place]


@dataclass(frozen=True)
class Lobe:
    """A local maximum of the far field, from `FarField.lobes`.

    Attributes:
        az_deg: Its azimuth, as in a Direction.
        el_deg: Its elevation.
        gain_db: Its strength, where 0 dB is every cell in phase and lossless.
    """

    az_deg: float
    el_deg: float
    gain_db: float


def is_one(places: Places) -> bool:
    """Whether this is a single place: no list, and no Direction of arrays."""
    if isinstance(places, Direction):
        return np.ndim(places.az_deg) == np.ndim(places.el_deg) == 0
    return isinstance(places, Point)


def each(places: Places) -> list[Place]:
    """Single places. A Direction of arrays gives its own row by row."""
    if isinstance(places, Direction):
        pairs = np.broadcast(places.az_deg, places.el_deg)
        return [Direction(float(az), float(el)) for az, el in pairs]
    return [places] if isinstance(places, Point) else list(places)


def obliquity(place: Place, x_m: FloatArray, y_m: FloatArray) -> FloatArray:
    """The cosine of the angle from each cell's normal. -> (rows, columns)."""
    if isinstance(place, Point):
        return place.z_m / place._distances_m(x_m, y_m)
    ahead = math.cos(math.radians(place.az_deg)) * math.cos(math.radians(place.el_deg))
    return np.full((y_m.size, x_m.size), ahead)


def cosines(az_deg: ArrayLike, el_deg: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Towards x and towards y."""
    el = np.radians(el_deg)
    return np.cos(el) * np.sin(np.radians(az_deg)), np.sin(el)


def _span(degrees: Degrees) -> str:
    if np.ndim(degrees) == 0:
        return f"{degrees:g}"
    return f"{np.min(degrees):g} to {np.max(degrees):g}" if np.size(degrees) else "none"


def turned_m(points_m: FloatArray, angle_deg: float) -> FloatArray:
    """Where points of the room lie for a surface that has turned clockwise, seen from above.

    Their azimuths grow by that angle. (..., 3) -> (..., 3).
    """
    cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    return points_m @ np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])


def turned(place: Place, angle_deg: float) -> Place | None:
    """As `turned_m`. None if the place then lies behind the surface."""
    with suppress(InputError):
        if isinstance(place, Point):
            return Point(*turned_m(np.array(astuple(place), float), angle_deg))
        return Direction((place.az_deg + angle_deg + 180) % 360 - 180, place.el_deg)
    return None
