"""The outcome of tuning, which draws itself."""

from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from irs_core.array_types import FloatArray
from irs_core.errors import InputError
from irs_hw.beams.choosing import beam_facts
from irs_hw.layout import Table
from irs_hw.surfaces.surface import Status
from irs_measure.learning.fitting import LearntUser
from irs_measure.logs.lines import StartFrom
from irs_measure.meters.meter import lift_nulls
from irs_measure.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, kw_only=True)
class TunedUser(LearntUser):
    """One user's mean powers in a tuning's final check, and the channel that was learnt.

    The user receives `direct + paths @ reflections`, in the root of mW. Power readings leave a
    common phase open, and with two states also a mirror image that no table tells apart.

    Attributes:
        start_dbm: With the old tables.
        candidate_dbm: With the new tables, whether or not they were kept.
        best_dbm: With the tables that the boards hold now.
        method: The fit that predicted best: a few `wavefronts` on each board, independent `cells`,
            or phase `retrieval`. After a search of stored beams it is `beams`, with no paths.
        uses_phase: Whether that fit used the readings' phase too.
        direct: The path that misses the surface.
        paths: The path by way of each cell, (cells,), board by board and row by row.
        band_direct: `direct` at each point of a band, (frequencies,). The one above is that of the
            middle point.
        band_paths: Likewise `paths`, (frequencies, cells).
    """

    start_dbm: float
    candidate_dbm: float
    best_dbm: float


@dataclass(frozen=True, eq=False)
class Tuning:
    """The outcome of `tune`. Powers are means over the readings of the final check.

    Attributes:
        tables: What the boards hold now, as states, (rows, columns) for each board. These are the
            new tables if `improved`, and else the old ones.
        improved: Whether the check found the new tables clearly better.
        readings: How many were taken in all.
        start_dbm: The power with the old tables. For several users or a band, the one that would
            do as well for the goal if each of them had it at each point, and none went to a null.
        candidate_dbm: Likewise with the new tables, whether or not they were kept.
        tiles: For each tile, what its board proved of `tables`. That is `confirmed`,
            `acknowledged` or `sent`.
        start_from: For each board, how its old table is known. It was `read`, is the last one
            `written`, counts as `zeros`, or was `given`.
        users: A `TunedUser` for each, with that user's powers and learnt channel.
        candidate: The new tables, whether or not they were kept.
        power_dbm: Every reading, (readings, users). A deep null is -300.
        record: The same readings with their tables, as `load_record` gives them from the log.
    """

    tables: list[Table]
    improved: bool
    readings: int
    start_dbm: float
    candidate_dbm: float
    _: KW_ONLY
    tiles: list[Status] = field(default_factory=list)
    start_from: list[StartFrom] = field(default_factory=list)
    users: list[TunedUser] = field(default_factory=list)
    candidate: list[Table] = field(default_factory=list, repr=False)
    power_dbm: FloatArray = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    record: Record | None = field(default=None, repr=False)

    @property
    def best_dbm(self) -> float:
        """The power with the tables that the boards hold now."""
        return self.candidate_dbm if self.improved else self.start_dbm

    @property
    def beam(self) -> int | None:
        """The stored beam that the first such board holds now. None if no board stores any."""
        plan = None if self.record is None else self.record.plan
        return beam_facts(plan, self.tables).get("beam") if plan else None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw every reading in turn, and each user's power with the old and the new tables.

        Args:
            ax: Matplotlib's axes to draw on. If absent, new ones of pyplot's.

        Returns:
            The axes.
        """
        from irs_core.pictures import axes_or_new, legend_below

        if not self.users:
            raise InputError("this Tuning holds no readings to draw. Take one from `tune`.")
        ax = axes_or_new(ax)
        shown = []
        for number, (user, levels) in enumerate(
            zip(self.users, lift_nulls(self.power_dbm).T, strict=True)
        ):
            name = f"user {number}" if len(self.users) > 1 else "readings"
            [dots] = ax.plot(np.arange(levels.size) + 1, levels, ".", markersize=4, label=name)
            shown.append(dots)
            for age, dbm, style in ("old", user.start_dbm, ":"), ("new", user.candidate_dbm, "-"):
                label = f"{age} table: {dbm:.1f} dBm"
                shown.append(ax.axhline(dbm, color=dots.get_color(), ls=style, lw=1, label=label))
        outcome = "was kept" if self.improved else "was not clearly better"
        ax.set(xlabel="reading", ylabel="power (dBm)", title=f"The new table {outcome}")
        legend_below(ax, shown[0::3] + shown[1::3] + shown[2::3], 3)  # Filled column by column.
        return ax
