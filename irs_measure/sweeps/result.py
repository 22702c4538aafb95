"""The outcome of a sweep, which saves and draws itself."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from irs_core.errors import InputError
from irs_core.files import PICTURES, StrPath, check_ending
from irs_hw.surfaces.surface import Status
from irs_measure.logs.lines import StartFrom
from irs_measure.record import Record
from irs_measure.sweeps.data import SweepData
from irs_measure.sweeps.exports import save_csv, save_mat

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(SweepData):
    """The outcome of `sweep`. In a notebook it shows itself as a picture.

    Attributes:
        plan: The geometry and states of the surface that was swept.
        entries: Each with its `id` and `tables`, in the order in which they were applied. With
            axes, all of them come again for each position.
        coords: For each axis's name, its position at each of those, (entries,).
        power_dbm: Every reading, (entries, repeats, users), less any background. A deep null is
            -300. For a band, it is the mean power.
        amplitude: The same as complex values. NaN for a band, and where a meter gave only a power.
        frequencies_hz: The points of the band, or None without one. So are the next two.
        trace_dbm: Each point's power, (entries, repeats, users, frequencies).
        trace_amplitude: The same as complex values, or NaN.
        relative_db: Each point's level against the reference, in that shape; one frequency unless
            a band was read. None without a reference.
        status: What the boards proved of the table behind each reading, (entries, repeats):
            `confirmed`, `acknowledged` or `sent`. The weakest tile counts.
        time: When each reading ended, (entries, repeats), as ISO 8601 text in UTC.
        emulated: Whether the meter was known to stand in an emulated room.
        tiles: For each tile, what its board proved of the table that it was left with.
        start_from: For each board, how its old table is known. It was `read`, is the last one
            `written`, or counts as `zeros`.
        seed: That of the random tables, or None for a codebook.
        record: The same readings as they were taken, and as `load_record` gives them from the log.
    """

    tiles: list[Status]
    start_from: list[StartFrom]
    seed: int | None
    record: Record | None = None

    def save(self, path: StrPath, *, polar: bool = False) -> None:
        """Write the readings, or their picture, as `irs sweep` does.

        Args:
            path: A .csv gets a line for each user in each reading, a .mat the arrays and the
                tables, and a .png, .pdf or .svg the picture.
            polar: Draw the turntable's angle around a circle.

        Raises:
            InputError: The ending is none of these, or the folder cannot be written to.
            OSError: Writing failed. An older file then stays as it was.
        """
        ending = check_ending(path, ".csv", ".mat", *PICTURES)
        if ending in PICTURES:
            from irs_core.pictures import save_figure
            from irs_measure.sweeps.picture import whole_figure

            save_figure(path, whole_figure(self, polar=polar))
        else:
            (save_csv if ending == ".csv" else save_mat)(path, self)

    def plot(self, ax: "Axes | None" = None, *, user: int | None = None) -> "Axes":
        """Draw the power against the angle, as a map for two angles, or else against the entry.

        With axes or a band, each entry is a curve over the last axis, the turntable or the
        frequency; more than 12 become a map.

        Args:
            ax: Matplotlib's axes to draw on, polar ones too. If absent, new ones of pyplot's.
            user: The only one to draw. If absent, all; but maps, axes and bands show user 0.

        Returns:
            The axes. They show the prediction too, if there is one.

        Raises:
            InputError: There is no such user.
        """
        from irs_core.pictures import axes_or_new
        from irs_measure.sweeps.picture import draw

        users = range(self.power_dbm.shape[2])
        if user is not None and user not in users:
            raise InputError(f"the sweep has the users 0 to {users[-1]}, not {user}.")
        draw(ax := axes_or_new(ax), self, users if user is None else [user])
        return ax

    def __repr__(self) -> str:
        entries, repeats, users = self.power_dbm.shape
        return f"<Sweep of {entries=}, {repeats=}, {users=}; the best is {self.best.id!r}>"

    def _repr_png_(self) -> bytes:
        from irs_core.pictures import as_bytes
        from irs_measure.sweeps.picture import whole_figure

        return as_bytes(whole_figure(self))
