"""Channels from readings that exist, and those channels as a frame for the controller."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.packages import require_ours
from irs_hw.layout import Table
from irs_hw.surfaces.cells import unflatten
from irs_hw.surfaces.plan import Plan
from irs_measure.goals import GoalName, objective_for
from irs_measure.learning.fitting import FIRST_BATCH, fit_record
from irs_measure.learning.fitting import LearntUser as LearntUser
from irs_measure.learning.units import Units
from irs_measure.meters.meter import MAX_DBM
from irs_measure.record import Record

if TYPE_CHECKING:
    from protocol.channels import Channels

_FAR_ABOVE_DB = 40
_BANDWIDTH_HZ = 1e6  # No meter tells it. With this, Mbit/s are also bit/s/Hz.


@dataclass(frozen=True, eq=False, kw_only=True)
class Learnt:
    """The outcome of `learn`.

    Attributes:
        users: A `LearntUser` for each, with that user's channel.
        tables: The best table for the goal, by those channels: (rows, columns) for each board.
            No reading has checked it.
        plan: The boards that the channels are for.
    """

    users: list[LearntUser]
    tables: list[Table] = field(repr=False)
    plan: Plan = field(repr=False)
    _noise_dbm: float | None = field(repr=False)
    _frequency_hz: float | None = field(repr=False)

    @property
    def channels(self) -> "Channels":
        """The channels as one frame, for `solve` or `save_channels`.

        It has one antenna that sends 0 dBm in 1 MHz, so a squared magnitude is the meter's mW.
        """
        return as_channels(self.plan, *stacked(self.users), self._noise_dbm, self._frequency_hz)


def learn(
    record: Record,
    plan: Plan | None = None,
    *,
    goal: GoalName = "sum-rate",
    noise_dbm: float | None = None,
) -> Learnt:
    """Fit each user's channel to readings that exist. It touches no board and no meter.

    Args:
        record: From `load_record` or `Record.of`, or the `record` of a sweep or a tuning.
        plan: The boards, from `Plan.offline` or `Surface.plan`. By default the record's own.
        goal: For several users: the highest "sum-rate", or the most power for the "weakest".
        noise_dbm: The receivers' noise, for the sum rate. If absent, users count as far above it.

    Returns:
        Each user's channel, and the best table for them.

    Raises:
        InputError: The boards are unknown or do not fit the tables, or the readings are too few.

    Example:
        >>> import irs_lab as irs
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     record = irs.sweep(surface, 64, irs.Room(surface), seed=1).record
        >>> irs.learn(record).users[0].paths.shape
        (256,)
    """
    objective = objective_for(goal, noise_dbm)
    if (plan := plan or record.plan) is None:
        raise InputError("this record does not describe its boards. Give their plan.")
    units = Units(plan)
    record = record[record.stage != "check"]  # A check reads two tables over and over.
    _check_fit(record, units)
    fitted = fit_record(record, units)
    return Learnt(
        users=fitted.as_users(),
        tables=unflatten(plan, fitted.best_table(objective)),
        plan=plan,
        _noise_dbm=noise_dbm,
        _frequency_hz=None if record.frequencies_hz is None else float(record.frequencies_hz[0]),
    )


def _check_fit(record: Record, units: Units) -> None:
    shapes = [layout.shape for layout in units.plan.layouts]
    if record.tables.shape[1] != units.cells or record.shapes not in (None, shapes):
        own = " and ".join("{} x {}".format(*one) for one in record.shapes or [])
        raise InputError(
            f"the record's tables have {own or record.tables.shape[1]} cells, but the boards have "
            f"{' and '.join('{} x {}'.format(*one) for one in shapes)}."
        )
    if len(record) < FIRST_BATCH:
        raise InputError(f"learning needs {FIRST_BATCH} readings or more, not {len(record)}.")
    counts = units.to_cells(units.state_counts)
    if (wrong := np.argwhere(record.tables >= counts)).size:
        reading, cell = wrong[0]
        raise InputError(
            f"table {reading} gives a cell the state {record.tables[reading, cell]}, but its "
            f"board has the states 0 to {counts[cell] - 1}."
        )
    if (record.tables != units.to_cells(units.from_cells(record.tables))).any():
        raise InputError("the record's tables break the boards' groups. Leave the groups out.")


def stacked(users: Sequence[LearntUser]) -> tuple[ComplexArray, ComplexArray]:
    """The direct paths, and those by way of each cell. -> (K,), (K, cells)."""
    return np.array([one.direct for one in users]), np.array([one.paths for one in users])


def as_channels(
    plan: Plan,
    direct: ComplexArray,
    paths: ComplexArray,
    noise_dbm: float | None = None,
    frequency_hz: float | None = None,
) -> "Channels":
    """From (K,) and (K, cells), in the root of mW. Zeros fill up tiles that have fewer cells."""
    require_ours("protocol")
    from protocol.channels import Channels

    most = max(tile.cell_count for tile in plan.tiles)
    tile_user = np.zeros((len(plan.tiles), len(direct), most), complex)
    for user, cells in enumerate(paths):
        for tile, own in enumerate(plan.split(unflatten(plan, cells))):
            tile_user[tile, user, : own.size] = own
    if noise_dbm is None:
        weakest = np.min(np.abs(direct) ** 2 + np.sum(np.abs(paths) ** 2, axis=1))
        noise_dbm = max(10 * np.log10(weakest + 1e-99) - _FAR_ABOVE_DB, -MAX_DBM)
    return Channels(
        direct[:, None],
        tile_user,
        np.ones((len(plan.tiles), most, 1)),
        power_dbm=0,
        noise_dbm=noise_dbm,
        bandwidth_hz=_BANDWIDTH_HZ,
        frequency_hz=frequency_hz,
    )
