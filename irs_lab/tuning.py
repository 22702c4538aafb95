"""Tuning for several users, decided as the controller decides a frame."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from irs_core.packages import require_ours

require_ours("controller", "protocol")

from controller.decider import Decider, Decision, check_effort
from irs_core.array_types import ComplexArray
from irs_core.files import StrPath
from irs_core.progress import Progress
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten, unflatten
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface
from irs_measure.learning.goals import Goal
from irs_measure.meters.meter import MAX_DBM, MeterFunction
from irs_measure.tuning import Aim, tune_for
from irs_measure.tuning_result import Tuning
from protocol.channels import Channels

_FAR_ABOVE_DB = 40
_BANDWIDTH_HZ = 1e6  # No meter tells it. With this, Mbit/s are also bit/s/Hz.


@dataclass(frozen=True, eq=False, kw_only=True)
class Serving(Tuning):
    """The outcome of `tune_users`: a `Tuning`, with the policy's decision and the channels.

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
        decision: The policy's `Decision`, with each tile's user, if that is the new table. None
            for one user, and where another table served the weakest better.
    """

    decision: Decision | None
    _frame: Callable[[ComplexArray, ComplexArray], Channels] = field(repr=False)

    @property
    def channels(self) -> Channels:
        """What was learnt, as one frame for `solve` or `save_channels`.

        It has one antenna that sends 0 dBm in 1 MHz, so a squared magnitude is the meter's mW.
        """
        direct, paths = zip(*((user.direct, user.paths) for user in self.users), strict=True)
        return self._frame(np.array(direct), np.array(paths))


def tune(
    surface: Surface,
    meter: MeterFunction,
    *,
    decider: Decider | None = None,
    goal: Goal = "sum-rate",
    noise_dbm: float | None = None,
    frequency_hz: float | None = None,
    readings: int | Literal["auto"] | None = None,
    start: ArrayLike | Sequence[ArrayLike] | None = None,
    log: StrPath | None = None,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Serving:
    """Tune a surface for several users, whom a policy gives tiles as in the controller.

    All users are learnt from the same tables. Readings, the final check and interruptions are as
    for `tune`.

    Args:
        surface: Open boards, from `Surface.open` or `connect`.
        meter: Gives a list of dBm or complex amplitudes, one for each user, as `Meters` does.
            A single user simply gets the best table.
        decider: Such as `Decider(share_cells=True)`; by default the network, with CO as its
            fallback. It takes the surface's states and groups.
        goal: The highest "sum-rate"; or the most power for the "weakest", for whom cells are
            always shared.
        noise_dbm: The receivers' noise. If absent, it counts as 40 dB under what a random table
            gives the weakest user.
        frequency_hz: The carrier. It is only kept with the channels.
        readings: How many to take in all, 16 or more; or "auto" to stop when more would gain
            little. By default 4 per cell; with groups, 4 per group and 32 more.
        start: The old tables, to beat and to fall back on. By default what the boards hold.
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
        ::

            with irs.Surface.open(["opensourceris:emulated"]) as surface:
                room = irs.Room(surface, receivers=[irs.Direction(20), irs.Direction(-10)])
                served = irs.tune(surface, room, readings=128)
            print([user.best_dbm for user in served.users])
    """
    plan = surface.plan
    fitted = decider and decider.for_tiles(plan.tiles)
    frame = functools.partial(as_channels, plan, noise_dbm=noise_dbm, frequency_hz=frequency_hz)
    decided: list[tuple[Decision, list[Table]]] = []

    def decide(direct: ComplexArray, paths: ComplexArray) -> list[Table]:
        decision = (fitted or Decider(seed=seed).for_tiles(plan.tiles)).decide(frame(direct, paths))
        assert decision.states is not None
        rows = zip(decision.states, plan.tiles, strict=True)
        decided.append((decision, plan.join([row[: tile.cell_count] for row, tile in rows])))
        return decided[0][1]

    @functools.cache
    def check_users(users: int) -> None:
        shape = users, sum(tile.cell_count for tile in plan.tiles)
        if fitted:
            check_effort(fitted, lambda: frame(np.ones(users, complex), np.ones(shape, complex)))

    aim = Aim(goal, noise_dbm, decide, check_users)
    check_users(1)  # How many there are shows only in the first reading.
    found = tune_for(aim, surface, meter, readings, start, log, seed, progress)
    tried = flatten(found.candidate)
    decision = next((one for one, tables in decided if (flatten(tables) == tried).all()), None)
    return Serving(**vars(found), decision=decision, _frame=frame)


tune_users = tune  # Its name in release 1.1.


def as_channels(
    plan: Plan,
    direct: ComplexArray,
    paths: ComplexArray,
    noise_dbm: float | None = None,
    frequency_hz: float | None = None,
) -> Channels:
    """From (K,) and (K, cells), in the root of mW. Zeros fill up tiles that have fewer cells."""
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
