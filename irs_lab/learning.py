"""Channels from readings that exist, and those channels as a frame for the controller."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_core.files import PICTURES, StrPath, check_ending
from irs_core.packages import require_ours
from irs_core.progress import Progress, no_progress
from irs_hw.beams.choosing import stored_codebook, takes_only_beams
from irs_hw.beams.places import Direction, Place
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten, unflatten
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.load import AnyTables, Entry, as_tables
from irs_measure.goals import Goal, GoalName
from irs_measure.learning.directions import directions
from irs_measure.learning.fitting import FittedChannels, LearntUser, fit_record
from irs_measure.learning.preparing import readings_to_fit, states_read, with_stand_ins
from irs_measure.learning.units import Units
from irs_measure.learning.validation import explained
from irs_measure.meters.meter import MAX_DBM, amplitudes_dbm, mean_db
from irs_measure.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from protocol.channels import Channels

_log = logging.getLogger(__name__)

_FAR_ABOVE_DB = 40
_BANDWIDTH_HZ = 1e6  # No meter tells it. With this, Mbit/s are also bit/s/Hz.
_LITTLE_EXPLAINED = 0.5  # With less, the chosen one of real beams was a mean 2 dB short.


@dataclass(frozen=True, eq=False, kw_only=True)
class ExplainedUser(LearntUser):
    """One user's channel from `learn`, and how far it can be trusted.

    The user receives `direct + paths @ reflections`, in the root of mW. Power readings leave a
    common phase open, and with two states also a mirror image that no table tells apart.

    Attributes:
        explained: The share of the amplitudes' variance that such a fit predicts for tables that it
            has not seen, from 0 to 1. Outliers do not count.
        outliers: How many readings were left out as drop-outs or spikes.
        predicted_dbm: The power with the best table, by the fit; of a band, the mean power.
        direction: Where the user is, or None if the carrier or the source is unknown, the fit
            explains under half, or no one direction stands out.
        twin: Another direction that fits the readings as well, or None.
        method: The fit that predicted best: a few `wavefronts` on each board, independent `cells`,
            or phase `retrieval`.
        uses_phase: Whether that fit used the readings' phase too.
        direct: The path that misses the surface.
        paths: The path by way of each cell, (cells,), board by board and row by row.
        band_direct: `direct` at each of the record's frequencies, (frequencies,). The one above is
            that of the middle point.
        band_paths: Likewise `paths`, (frequencies, cells).
    """

    explained: float
    outliers: int
    predicted_dbm: float
    direction: Direction | None
    twin: Direction | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Learnt:
    """The outcome of `learn`.

    Attributes:
        users: An `ExplainedUser` for each, with that user's channel.
        tables: The best table for the goal, by those channels: (rows, columns) for each board.
            No reading has checked it.
        best: With `among`, the entry that has those tables. Otherwise None.
        readings: How many of the record's readings were used.
        plan: The boards that the channels are for.
    """

    users: list[ExplainedUser]
    tables: list[Table] = field(repr=False)
    best: Entry | None = field(repr=False)
    readings: int
    plan: Plan = field(repr=False)
    _fitted: FittedChannels = field(repr=False)
    _noise_dbm: float | None = field(repr=False)
    _frequency_hz: float | None = field(repr=False)

    @property
    def channels(self) -> "Channels":
        """The channels as one frame, for `solve` or `save_channels`; of a band, its middle's.

        It has one antenna that sends 0 dBm in 1 MHz, so a squared magnitude is the meter's mW.
        """
        return as_channels(self.plan, *stacked(self.users), self._noise_dbm, self._frequency_hz)

    def predict_dbm(self, tables: AnyTables) -> FloatArray:
        """What the users would receive with a table, by the fit.

        Args:
            tables: As `flash` takes them, or a row of a record's `tables`.

        Returns:
            The powers, (users, frequencies).

        Raises:
            InputError: The table does not fit the boards.
        """
        return amplitudes_dbm(self._fitted.fields(flatten(as_tables(tables, self.plan))[None])[0])

    def plot(self, ax: "Axes | None" = None, *, user: int = 0) -> "Axes":
        """Draw each cell's path, seen from the front: its phase as colour, its magnitude as size.

        Args:
            ax: Matplotlib's axes to draw on. If absent, new ones of pyplot's.
            user: Whose paths, from 0.

        Returns:
            The axes.
        """
        from irs_core.pictures import axes_or_new
        from irs_measure.learning.picture import draw_paths

        if user not in range(len(self.users)):
            raise InputError(f"there are the users 0 to {len(self.users) - 1}, not {user!r}.")
        ax, one = axes_or_new(ax), self.users[user]
        draw_paths(ax, self.plan, one.paths, f"User {user}: {one.explained:.0%} explained")
        return ax

    def save(self, path: StrPath) -> None:
        """Save the pictures of all users in one file.

        Args:
            path: A .png, .pdf or .svg file.
        """
        from matplotlib.figure import Figure

        from irs_core.pictures import save_figure

        check_ending(path, *PICTURES)
        columns = int(np.ceil(np.sqrt(len(self.users))))
        rows = -(-len(self.users) // columns)
        figure = Figure(figsize=(6 * columns, 5 * rows), layout="constrained")
        for user in range(len(self.users)):
            self.plot(figure.add_subplot(rows, columns, user + 1), user=user)
        save_figure(path, figure)


def learn(
    record: Record,
    plan: Plan | None = None,
    *,
    among: Iterable[Entry | AnyTables] | None = None,
    goal: GoalName = "sum-rate",
    noise_dbm: float | None = None,
    weights: Sequence[float] | None = None,
    null: int | Sequence[int] = (),
    at: Mapping[str, float] | None = None,
    frequency_hz: float | None = None,
    source: Place | None = None,
    progress: Progress | None = None,
) -> Learnt:
    """Fit each user's channel to readings that exist. It touches no board and no meter.

    It also fits parts of the record, to tell how well the rest is predicted, and warns if poorly.

    Args:
        record: From `load_record` or `Record.of`, or the `record` of a sweep or a tuning.
        plan: The boards, from `Plan.offline` or `Surface.plan`. By default the record's own.
        among: A codebook's entries, or tables, to choose from. By default all tables, or
            those of a board's stored beams.
        goal: For several users or a band: the highest "sum-rate", or the most power for the
            "weakest".
        noise_dbm: The receivers' noise, for the sum rate. If absent, users count as far above it.
        weights: How much each user counts: the factor of its rate, or for "weakest" its share of
            the power. A user with 0 is ignored.
        null: The users, from 0, to keep the power away from.
        at: For a record of several positions: the one to fit, as a value for each axis's name.
        frequency_hz: The carrier, for the directions. By default the record's own.
        source: Where the transmitter is, for the directions. By default the one that a sweep's
            beams were steered for.
        progress: Called with "fits", the number made, and the number in all.

    Returns:
        Each user's channel, how much of unseen readings it explains, and the best table.

    Raises:
        InputError: The boards are unknown or do not fit the tables, the readings are too few or
            from several positions, or the goal does not fit the users.

    Example:
        >>> import irs_lab as irs
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     record = irs.tune(surface, irs.Room(surface), readings=96, seed=1).record
        >>> irs.learn(record).users[0].explained > 0.8
        True
    """
    wanted, progress = Goal(goal, noise_dbm, weights, null), progress or no_progress
    if not isinstance(record, Record):
        raise InputError("`learn` takes a Record. `load_record` opens a file as one.")
    if (plan := plan or record.plan) is None:
        raise InputError("this record does not describe its boards. Give their plan.")
    units, objective = Units(plan), wanted.objective(*record.power_dbm.shape[1:])
    among = stored_codebook(plan) if among is None and takes_only_beams(plan) else among
    entries = None if among is None else _entries(among, plan)
    frequency_hz, source = _geometry(record, plan, frequency_hz, source)
    record, readings = readings_to_fit(record, units, at or {})

    stand_ins = states_read(record, plan)
    if stand_ins is not None:
        units = Units(with_stand_ins(plan, stand_ins))
        if entries and not all(np.isin(flatten(one.tables), stand_ins).all() for one in entries):
            raise InputError("`among=` has states that the record never read. Read those too.")

    fitted, best = fit_record(record, units), None
    if entries:
        fields = fitted.fields(np.array([flatten(one.tables) for one in entries]))
        best = entries[objective.value(fields.reshape(len(entries), -1, 1)).argmax()]
    table = flatten(best.tables) if best else fitted.best_table(objective)
    table = table if stand_ins is None else stand_ins[table]
    predicted_dbm = mean_db(amplitudes_dbm(fitted.fields(table[None])[0]), axis=1)
    shares, users = explained(record, fitted, progress), []
    for number, one in enumerate(fitted.as_users()):
        places: list[Direction] = []
        if frequency_hz and source and shares[number] >= _LITTLE_EXPLAINED:
            mirrored = units.has_real_states and not one.uses_phase
            places = directions(plan, one.paths, frequency_hz, source, mirrored=mirrored)
        direction, twin = [*places, None, None][:2]
        users.append(
            ExplainedUser(
                explained=float(shares[number]),
                outliers=int(np.count_nonzero(~fitted.users[number].kept)),
                predicted_dbm=float(predicted_dbm[number]),
                direction=direction,
                twin=twin,
                **vars(one),
            )
        )
    _warn_if_little(shares)
    return Learnt(
        users=users,
        tables=unflatten(plan, table),
        best=best,
        readings=readings,
        plan=plan,
        _fitted=fitted,
        _noise_dbm=noise_dbm,
        _frequency_hz=frequency_hz,
    )


def _entries(among: Iterable[Entry | AnyTables], plan: Plan) -> list[Entry]:
    entries = []
    for number, one in enumerate(among):
        tables = as_tables(one, plan)
        entries.append(one if isinstance(one, Entry) else Entry(str(number), tables))
    if not entries:
        raise InputError("`among=` holds no table.")
    return entries


def _geometry(
    record: Record, plan: Plan, frequency_hz: float | None, source: Place | None
) -> tuple[float | None, Place | None]:
    """The carrier and the transmitter, as far as they are given or the record knows them."""
    if frequency_hz is not None:
        plan.check_band(frequency_hz)
    if (own_hz := record.frequencies_hz) is not None:
        middle_hz = float(own_hz[len(own_hz) // 2])
        if frequency_hz and not 0.99 * own_hz.min() < frequency_hz < 1.01 * own_hz.max():
            raise InputError(
                f"the record was read at {middle_hz / 1e9:g} GHz, not at {frequency_hz / 1e9:g}. "
                "Drop `frequency_hz=`."
            )
        frequency_hz = middle_hz
    if source and not frequency_hz:
        raise InputError(
            "directions need the carrier, and the record lacks it. Give `frequency_hz=`."
        )
    angles = [np.unique(record.angles_deg.get(f"from_{x}_deg", [])) for x in ("az", "el")]
    if source is None and all(one.size == 1 and np.isfinite(one[0]) for one in angles):
        source = Direction(*(float(one[0]) for one in angles))
    return frequency_hz, source


def _warn_if_little(shares: FloatArray) -> None:
    for user in np.flatnonzero(shares < _LITTLE_EXPLAINED):
        _log.warning(
            "the fit%s explains only %.0f%% of unseen readings, so its best table may be poor. Are "
            "the readings few or noisy? Do the tables have the boards' order of cells and states?",
            *(f" of user {user}" * (len(shares) > 1), 100 * shares[user]),
        )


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
