"""What tracking tells, while it runs and at its end."""

from dataclasses import dataclass, field

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.files import PICTURES, StrPath, check_ending
from irs_hw.beams.places import Direction
from irs_hw.layout import Table
from irs_hw.surfaces.surface import Status
from irs_measure.record import Record


@dataclass(frozen=True, kw_only=True)
class TrackedUser:
    """One user at one reading of `track`.

    Attributes:
        found: Whether a beam is on the user. Until then, the next three are None.
        direction: Where the user is. On ordinary boards that takes the carrier and the
            transmitter's place, and is None without them.
        twin: Another direction that fits the readings as well, or None.
        slopes_deg: The wavefront's phase from one cell or group to the next, across and up. With
            two states, both may have the other sign. None for stored beams.
        power_dbm: The reading; NaN if the meter had no value.
        times_lost: How often the user was lost so far.
        delay: By how many readings the meter was proved to be late; None without a proof.
        tiles: The numbers of the tiles that serve the user.
    """

    found: bool
    direction: Direction | None
    twin: Direction | None
    slopes_deg: tuple[float, float] | None
    power_dbm: float
    times_lost: int
    delay: int | None
    tiles: list[int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracking:
    """The outcome of `track`.

    Its arrays have a row for each of R readings. Past 2,048, a row is the mean of several.

    Attributes:
        tables: What the boards hold now, as states, (rows, columns) for each board.
        beam: The number of the first board's stored beam, or None if it has none.
        tiles: For each tile, what its board proved of `tables`.
        readings: How many were taken in all.
        mean_dbm: The mean of all their levels in dB, those of the searches too, over all users.
        user_mean_dbm: The same for each user, (users,).
        found_share: The share of the readings in which a beam was on each user, (users,).
        users: A `TrackedUser` for each, at the last reading.
        time_s: Since the first reading, (R,).
        power_dbm: (R, users).
        direction_deg: Azimuth and elevation, (R, users, 2). NaN where they are unknown.
        slopes_deg: As in `TrackedUser`, (R, users, 2), and NaN likewise.
        found: 1 while a beam was on the user, and else 0, (R, users).
        record: The last 1,000 readings with their tables. The log has all.
    """

    tables: list[Table] = field(repr=False)
    beam: int | None
    tiles: list[Status]
    readings: int
    mean_dbm: float
    user_mean_dbm: FloatArray
    found_share: FloatArray
    users: list[TrackedUser]
    time_s: FloatArray = field(repr=False)
    power_dbm: FloatArray = field(repr=False)
    direction_deg: FloatArray = field(repr=False)
    slopes_deg: FloatArray = field(repr=False)
    found: FloatArray = field(repr=False)
    record: Record = field(repr=False)

    def save(self, path: StrPath) -> None:
        """Draw power and direction against time, as `irs track --report` does.

        Args:
            path: A .png, .pdf or .svg file.

        Raises:
            InputError: The ending is none of these, or the folder cannot be written to.
            OSError: Writing failed. An older file then stays as it was.
        """
        from irs_core.pictures import save_figure
        from irs_measure.tracking.picture import whole_figure

        check_ending(path, *PICTURES)
        has_directions = bool(np.isfinite(self.direction_deg).any())
        angles_deg = self.direction_deg if has_directions else self.slopes_deg
        arrays = self.time_s, self.power_dbm, angles_deg, self.found
        emulated = self.record.emulated
        save_figure(path, whole_figure(*arrays, directions=has_directions, emulated=emulated))
