"""The beams of a board that takes only a beam's number, word or angle.

Surfaces, logs and the backhaul carry tables, so a beam travels as its table. Where that is unknown,
a stand-in takes its place: one row of cells that spell "beam" and the number. No table that was
computed for real cells can pass for one.
"""

import hashlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

from irs_core.array_types import FloatArray, IntArray
from irs_core.errors import InputError
from irs_hw.beams.places import Direction, cosines

MAX_BEAMS = 1 << 16
MAX_BEAMS_TIMES_CELLS = 1 << 22  # A controller sends every table to each client that connects.
STAND_IN_SHAPE = 1, 6
_LEAST_MARGIN_DEG = 1.0  # No antenna is placed more exactly than that.


class StoredBeams:
    """The beams that a board has stored, numbered from 0. `len` gives how many there are.

    A plan has them as `plan.layouts[board].beams`. Angles are as the board hangs.

    Args:
        az_deg: Each beam's azimuth, (B,). NaN or None for one that aims nowhere, such as "off".
        el_deg: Each beam's elevation, (B,), or one for all.
        tables: Each beam's state numbers, (B, rows, columns), if they are known. Beams with equal
            tables count as one, and the first of them is sent.
        idle: The beam that a run puts back if it cannot know the old one.

    Attributes:
        az_deg: As given, (B,).
        el_deg: Likewise, (B,).
        tables: As given, or None.
        idle: As given.
        aimed: The numbers of the beams that have angles.

    Raises:
        InputError: An angle is out of range, no beam has one, the arguments differ in length, or
            there are over 65,536 beams.

    Example:
        >>> import irs_lab as irs
        >>> beams = irs.StoredBeams(range(-60, 61, 15))
        >>> print(len(beams), beams.direction(beams.nearest(irs.Direction(25))))
        9 azimuth 30, elevation 0
    """

    def __init__(
        self,
        az_deg: ArrayLike,
        el_deg: ArrayLike = 0.0,
        *,
        tables: ArrayLike | None = None,
        idle: int = 0,
    ) -> None:
        self.az_deg, self.el_deg = _checked_angles(az_deg, el_deg)
        self.aimed: IntArray = np.flatnonzero(~np.isnan(self.az_deg))
        self.tables = None if tables is None else _checked_tables(tables, len(self))
        self._tables = _stand_ins(len(self)) if self.tables is None else self.tables
        self.idle = self._checked(idle)
        self._numbers = {one.tobytes(): at for at, one in reversed(list(enumerate(self._tables)))}
        content = self.az_deg, self.el_deg, self._tables, np.array(self.idle, "<i8")
        self._digest = hashlib.sha256(b"".join(one.tobytes() for one in content)).hexdigest()

    def __len__(self) -> int:
        return len(self.az_deg)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StoredBeams) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<{self}>"

    def __str__(self) -> str:
        angles = np.unique(self.az_deg[self.aimed]), np.unique(self.el_deg[self.aimed])
        reach = Direction(*map(np.squeeze, angles))
        return f"{len(self):,} stored beam{'s' * (len(self) > 1)} ({reach})"

    def table(self, beam: int) -> NDArray[np.uint8]:
        """The table that stands for a beam, for `flash` and `Surface.write`.

        Args:
            beam: Its number.

        Returns:
            Its cells' states, (rows, columns); or if those are unknown, a stand-in of six cells.

        Raises:
            InputError: There is no such beam.
        """
        return np.array(self._tables[self._checked(beam)])

    def number(self, table: ArrayLike) -> int | None:
        """Which beam a table stands for; the inverse of `table`.

        Args:
            table: (rows, columns) or flat, as from `Surface.read` or a record of this board.

        Returns:
            The first beam with that table, or None if there is none.
        """
        return self._numbers.get(np.asarray(table).astype(np.uint8).tobytes())

    def direction(self, beam: int) -> Direction | None:
        """Where a beam aims.

        Args:
            beam: Its number.

        Returns:
            Its angles, or None if it has none.
        """
        az_deg, el_deg = self.az_deg[self._checked(beam)], self.el_deg[beam]
        return None if np.isnan(az_deg) else Direction(float(az_deg), float(el_deg))

    def off_deg(self, target: Direction) -> FloatArray:
        """How far each beam aims from a target.

        Args:
            target: One direction.

        Returns:
            The angles between them, (B,). NaN for a beam that aims nowhere.
        """
        ours, wanted = _unit(self.az_deg, self.el_deg), _unit(target.az_deg, target.el_deg)
        chords = np.linalg.norm(ours - wanted, axis=-1)
        return np.degrees(2 * np.arcsin(np.minimum(chords / 2, 1))).round(9)

    def nearest(self, target: Direction) -> int:
        """The beam that aims nearest to a target.

        Args:
            target: One direction.

        Returns:
            That beam's number.

        Raises:
            InputError: The target is out of reach: beyond the beams' azimuths or elevations by over
                a degree, and by over half the way from the nearest beam to its neighbour.
        """
        off_deg = self.off_deg(target)
        beam = int(np.nanargmin(off_deg))
        gaps_deg = self.off_deg(own := Direction(self.az_deg[beam], self.el_deg[beam]))
        margin_deg = max(min(gaps_deg[gaps_deg > 0], default=0) / 2, _LEAST_MARGIN_DEG)
        for wanted, ours in (target.az_deg, self.az_deg), (target.el_deg, self.el_deg):
            if not np.nanmin(ours) - margin_deg <= wanted <= np.nanmax(ours) + margin_deg:
                raise InputError(
                    f"{target} is out of reach of the {self}.\nThe nearest is beam {beam}, at "
                    f"{own}: {off_deg[beam]:.1f} degrees off. Aim there, or turn the board."
                )
        return beam

    def _checked(self, beam: int) -> int:
        if not isinstance(beam, int | np.integer) or not 0 <= beam < len(self):
            raise InputError(f"there is no beam {beam!r}, only 0 to {len(self) - 1}.")
        return int(beam)


def digest_of(beams: StoredBeams) -> str:
    """Short, and the same only for the same angles, tables and idle beam."""
    return beams._digest[:12]


def unknown_tables(name: str, consequence: str) -> InputError:
    return InputError(
        f"the tables of the beams that {name} stores are not known, so {consequence}.\n"
        "Give them as `beams.codebook` in its description. `irs steer`, `irs sweep` and `irs tune` "
        "need only their angles."
    )


def _checked_angles(az_deg: ArrayLike, el_deg: ArrayLike) -> tuple[FloatArray, FloatArray]:
    try:
        az = np.array(az_deg, float)
        el = np.broadcast_to(np.array(el_deg, float), az.shape)
    except (TypeError, ValueError):
        az = el = np.empty((0, 0))
    if az.ndim != 1:
        raise InputError("the beams need a list of azimuths, and one elevation or as many.")
    if len(az) > MAX_BEAMS:
        raise InputError(f"{len(az):,} beams are over the limit of {MAX_BEAMS:,}.")
    if not (is_aimed := ~np.isnan(az)).any():
        raise InputError("no beam has an angle. Give `az_deg` for those that aim somewhere.")
    if (odd := np.flatnonzero(is_aimed & ~(np.maximum(abs(az), abs(el)) <= 90))).size:
        raise InputError(
            f"beam {odd[0]} has the azimuth {az[odd[0]]:g} and the elevation {el[odd[0]]:g}, but "
            "angles count from the board's normal, -90 to 90."
        )
    angles = np.where(is_aimed, np.stack([az, el]) + 0.0, np.nan)
    angles.flags.writeable = False
    return angles[0], angles[1]


def _checked_tables(tables: ArrayLike, count: int) -> NDArray[np.uint8]:
    try:
        given = np.asarray(tables)
    except ValueError:
        raise InputError("the beams' tables differ in shape.") from None
    if given.ndim != 3 or len(given) != count:
        raise InputError(
            f"{count:,} beams need tables of the shape ({count}, rows, columns), not {given.shape}."
        )
    if given.size > MAX_BEAMS_TIMES_CELLS:
        raise InputError(
            f"the beams' tables are over the limit of {MAX_BEAMS_TIMES_CELLS:,} cells in all. "
            "Leave them out, or list fewer beams."
        )
    if given.dtype.kind not in "biuf" or not np.isin(given, np.arange(256)).all():
        raise InputError("the beams' tables must hold state numbers, from 0.")
    checked = given.astype(np.uint8, order="C")
    checked.flags.writeable = False
    return checked


def _stand_ins(count: int) -> NDArray[np.uint8]:
    spelled = b"".join(b"beam" + number.to_bytes(2) for number in range(count))
    return np.frombuffer(spelled, np.uint8).reshape(count, *STAND_IN_SHAPE)


def _unit(az_deg: ArrayLike, el_deg: ArrayLike) -> FloatArray:
    ahead = np.cos(np.radians(az_deg)) * np.cos(np.radians(el_deg))
    return np.stack([*cosines(az_deg, el_deg), ahead], axis=-1)
