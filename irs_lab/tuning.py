"""Tuning as `irs tune` does it: several users are served as the controller serves a frame.

The controller is imported only for several users, so one user can be tuned beside a lab's own
controller.py, and never waits for the network to load.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.packages import require_ours
from irs_core.progress import Progress
from irs_hw.beams.choosing import stored_beams
from irs_hw.beams.places import Place
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.load import AnyTables
from irs_lab.learning import as_channels, stacked
from irs_measure.goals import Goal, GoalName
from irs_measure.learning.fitting import FittedChannels
from irs_measure.meters.meter import MeterFunction
from irs_measure.meters.together import for_band
from irs_measure.tuning.result import Tuning
from irs_measure.tuning.run import tune_for

if TYPE_CHECKING:
    from controller.decider import Decider, Decision
    from protocol.channels import Channels

NO_CHANNELS = (
    "tuning stored beams learns no channels. If their tables are known, `irs learn` fits channels "
    "to the run's log."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Serving(Tuning):
    """The outcome of `tune`: a `Tuning`, with the policy's decision and the channels.

    Attributes:
        tables: What the boards hold now, as states, (rows, columns) for each board.
        improved: Whether the final check found the new tables clearly better, so that they stayed.
        readings: How many were taken in all.
        start_dbm: With the old tables, the power that would do as well for the goal if every user
            had it.
        candidate_dbm: Likewise with the new tables, whether or not they were kept.
        tiles: For each tile, what its board proved of `tables`.
        start_from: For each board, how its old table is known, as in `Tuning`.
        users: A `TunedUser` for each, with that user's powers and learnt channel.
        candidate: The new tables, whether or not they were kept.
        power_dbm: Every reading, (readings, users). A deep null is -300.
        record: The same readings with their tables, as `load_record` gives them from the log.
        decision: The policy's `Decision`, with each tile's user, if that is the new table. None
            for one user, and where the cells were shared without a policy.
    """

    decision: "Decision | None"
    _frame: Callable[[ComplexArray, ComplexArray], "Channels"] = field(repr=False)

    @property
    def channels(self) -> "Channels":
        """What was learnt, as one frame for `solve` or `save_channels`; of a band, its middle's.

        It has one antenna that sends 0 dBm in 1 MHz, so a squared magnitude is the meter's mW.
        After a search of stored beams there is none, and this raises InputError.
        """
        if self.beam is not None:
            raise InputError(NO_CHANNELS)
        return self._frame(*stacked(self.users))


def tune(
    surface: Surface,
    meter: MeterFunction,
    *,
    decider: "Decider | None" = None,
    goal: GoalName = "sum-rate",
    noise_dbm: float | None = None,
    weights: Sequence[float] | None = None,
    null: int | Sequence[int] = (),
    band_hz: tuple[float, float] | None = None,
    frequency_hz: float | None = None,
    source: Place | None = None,
    readings: int | Literal["auto"] | None = None,
    start: AnyTables | None = None,
    log: StrPath | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Serving:
    """Learn each user's channel from a meter's readings, and leave the best tables on the boards.

    It needs no carrier and no positions. It reads mostly random tables, fits the channels, and
    then reads the new and the old tables in turn. The boards get the old ones back unless the new
    ones read clearly better, also after an error or Ctrl-C.

    Of a board with stored beams it finds the best one by their angles, in 96 readings by default,
    and learns no channel.

    Args:
        surface: Open boards, from `Surface.open` or `connect`.
        meter: From `open_meter`, a `Room`, or a function. It is called once per reading, and gives
            dBm or a complex amplitude, or a list with one for each user.
        decider: Serves several users, as in the controller. It takes the surface's states and
            groups. By default the network gives them tiles, with CO as its fallback; but if there
            are fewer tiles than users, every cell serves all of them.
        goal: The highest "sum-rate"; or the most power for the "weakest". For that, and with
            weights, nulls or a band, cells are always shared.
        noise_dbm: The receivers' noise. If absent, it counts as 40 dB under what a random table
            gives the weakest user.
        weights: How much each user counts: the factor of its rate, or for "weakest" its share of
            the power. A user with 0 is ignored.
        null: The users, from 0, to keep the power away from.
        band_hz: The lowest and the highest frequency, for a function that returns a trace: evenly
            spaced points, (points,) or (users, points). A meter with a band brings its own. Each
            point counts for the goal as a user does.
        frequency_hz: The carrier. It is kept in the log and with the channels.
        source: The transmitter's `Direction` or `Point`. With the carrier, it lets a short run
            for one user search with beams, which takes far fewer readings.
        readings: How many to take in all, 16 or more; or "auto" to stop when more would gain
            little. By default 4 per cell; with groups, 4 per group and 32 more.
        start: The old tables, to beat and to fall back on. By default what each board holds; for
            one that cannot be read, what `surface` last wrote to it, or else state 0 in every cell.
        log: A .jsonl file that keeps each reading. If it holds an interrupted run, that goes on.
        seed: For the random tables.
        progress: Called with "readings", the number taken, and the most that may be taken.

    Returns:
        The tables that the boards hold, each user's powers, the channels and the decision.

    Raises:
        BoardError: A board is away, or holds another table.
        RunError: The meter failed, or a policy of your own raised an error.
        InputError: A limit is passed, or the decider or the log does not fit this surface.

    Example:
        >>> import irs_lab as irs
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     found = irs.tune(surface, irs.Room(surface), readings=48, seed=1)
        >>> found.best_dbm > found.start_dbm + 10
        True
    """
    plan, wanted = surface.plan, Goal(goal, noise_dbm, weights, null)
    if decider and stored_beams(plan):
        raise InputError("one stored beam serves all users, so no policy decides. Leave it out.")
    policy = decider and decider.for_tiles(plan.tiles)
    frame = functools.partial(as_channels, plan, noise_dbm=noise_dbm, frequency_hz=frequency_hz)
    decisions: dict[bytes, Decision] = {}  # By their tables.

    def check_users(users: int) -> None:
        nonlocal policy
        if policy is None and 1 < users <= len(plan.tiles):
            require_ours("controller", "protocol")
            from controller.decider import Decider

            policy = Decider(seed=seed).for_tiles(plan.tiles)
        if policy or users > 1:
            paths = np.ones((users, sum(tile.cell_count for tile in plan.tiles)), complex)
            frame_of_ones = frame(paths[:, 0], paths)  # It refuses more users than a frame has.
        if policy:
            from controller.decider import check_effort

            check_effort(policy, lambda: frame_of_ones)

    def choose(fitted: FittedChannels) -> Table:
        objective = wanted.objective(len(fitted.users), fitted.points)
        if policy is None or len(fitted.users) == 1:
            return fitted.best_table(objective)
        decision = policy.decide(frame(*stacked(fitted.as_users())))
        assert decision.states is not None
        rows = zip(decision.states, plan.tiles, strict=True)
        decided = flatten(plan.join([row[: tile.cell_count] for row, tile in rows]))
        decisions[decided.tobytes()] = decision
        # Policies serve the sum rate. For another goal, their table is only the one to beat.
        if wanted.is_plain_sum_rate(fitted.points):
            return decided
        return fitted.best_table(objective, decided)

    check_users(1)  # How many there are shows only in the first reading.
    found = tune_for(
        wanted,
        surface,
        for_band(meter, band_hz),
        readings=readings,
        start=start,
        log=log,
        seed=seed,
        progress=progress,
        frequency_hz=frequency_hz,
        source=source,
        choose=choose,
        check_users=check_users,
    )
    decision = decisions.get(flatten(found.candidate).tobytes())
    return Serving(**vars(found), decision=decision, _frame=frame)


tune_users = tune  # Its name in release 1.1.
