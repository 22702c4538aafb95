"""All users together: whose each tile is, one table for their aims, and what there is to tell."""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_measure.tracking.belief import MAX_DELAY
from irs_measure.tracking.cells import CellOptics
from irs_measure.tracking.follower import Follower
from irs_measure.tracking.optics import Optics
from irs_measure.tracking.result import TrackedUser

_log = logging.getLogger(__name__)

MAX_USERS = 16
_DECIDE_EVERY = 500  # Readings. Gains change slowly, and a tile that changes hands costs some.

Associate = Callable[[ComplexArray, ComplexArray], Sequence[int]]
"""From the direct paths, (K,), and those of the cells, (K, cells), to each tile's user."""


class Crowd:
    """Until `associate` decides, each user has an equal run of tiles. If there are too few, or with
    `share_cells`, every cell serves all.

    Attributes:
        association: Each tile's user, or -1 for all.
        served: The users who have a tile.
    """

    def __init__(
        self,
        plan: Plan,
        optics: Optics,
        users: int,
        rng: np.random.Generator,
        associate: Associate | None,
        *,
        share_cells: bool,
    ) -> None:
        if users > MAX_USERS:
            raise InputError(f"{users} users are over the limit of {MAX_USERS} for tracking.")
        self._plan, self._optics, tiles = plan, optics, len(plan.tiles)
        self.followers = [Follower(optics, own, share=1 / users) for own in rng.spawn(users)]
        owners = [tile * users // tiles for tile in range(tiles)]
        if not isinstance(optics, CellOptics):
            if users > len(plan.boards) or (share_cells and users > 1):
                raise InputError(
                    f"a board with stored beams serves one user at a time, but the meters give "
                    f"{users}. Name a board for each, or fewer meters."
                )
            owners = [tile.board * users // len(plan.boards) for tile in plan.tiles]
        elif users > 1 and (share_cells or users > tiles):
            owners = [-1] * tiles
        self._associate = associate if users > 1 and min(owners) >= 0 else None
        self._give(owners)
        self._tables: deque[Table] = deque(maxlen=MAX_DELAY + 1)
        self._times_lost, self._until_decision = [0] * users, 0

    def next_table(self, tested: int | None = None, *, misses: bool = False) -> Table:
        """While one user's meter is `tested`, the table either hits that user or `misses`."""
        aims = [
            one.aim_away() if user == tested and misses else one.aim(on_user=user == tested)
            for user, one in enumerate(self.followers)
        ]
        return self._optics.table(aims, self.association)

    def best_table(self) -> Table | None:
        """For the places where the users were last found; None if nobody ever was."""
        if not any(one.best for one in self.followers):
            return None
        aims = [one.best or one.belief.sample() for one in self.followers]
        return self._optics.table(aims, self.association)

    def see(self, table: Table, levels_dbm: FloatArray, reading: int) -> None:
        self._tables.appendleft(table)
        for user in self.served:
            one = self.followers[user]
            was_found = one.is_found
            one.see(self._tables, float(levels_dbm[user]))
            if was_found and not one.is_found:
                self._times_lost[user] += 1
                self._until_decision = 0
                _log.warning("%s is lost at reading %d. Searching.", self.name(user), reading)
            elif one.is_found and not was_found and self._times_lost[user]:
                _log.warning("%s is found again at reading %d.", self.name(user), reading)
        self._until_decision -= 1

    def decide_if_due(self) -> None:
        """Give out the tiles again, by each user's wavefront over the whole surface."""
        if not self._associate or self._until_decision > 0:
            return
        if not all(self.followers[user].is_following for user in self.served):
            return
        assert isinstance(self._optics, CellOptics)
        direct, paths = [], []
        for one in self.followers:
            assert one.best
            direct.append(one.belief.gain * one.best.direct)
            paths.append(one.belief.gain * self._optics.paths(one.best))
        before = self._cell_counts()
        channels = self._optics.units.true_channels(np.array(direct), np.array(paths))
        self._give([int(user) for user in self._associate(*channels)])
        self._until_decision = _DECIDE_EVERY
        for user, (old, new) in enumerate(zip(before, self._cell_counts(), strict=True)):
            if old and not new:
                _log.warning("no tile serves user %d. `share_cells=True` serves all.", user)
            self.followers[user].expect(20 * math.log10(max(new, 1) / max(old, 1)))

    def state(self, user: int, power_dbm: float) -> TrackedUser:
        one = self.followers[user]
        best = one.best if one.is_found and user in self.served else None
        directions = self._optics.directions(best.positions[:, 0]) if best else []
        return TrackedUser(
            found=best is not None,
            direction=directions[0] if directions else None,
            twin=directions[1] if directions[1:] else None,
            slopes_deg=self._optics.slopes_deg(best.positions[:, 0]) if best else None,
            power_dbm=power_dbm,
            times_lost=self._times_lost[user],
            delay=one.belief.delay,
            tiles=[tile for tile, owner in enumerate(self.association) if owner in (user, -1)],
        )

    def name(self, user: int) -> str:
        return f"user {user}" if len(self.followers) > 1 else "the user"

    def _give(self, association: list[int]) -> None:
        self.association = association
        self.served = [user for user, cells in enumerate(self._cell_counts()) if cells]

    def _cell_counts(self) -> list[float]:
        """A shared tile gives each of K users 1 / K of its power."""
        users = len(self.followers)
        counts = np.zeros(users)
        for tile, owner in zip(self._plan.tiles, self.association, strict=True):
            counts += tile.cell_count * (users**-0.5 if owner < 0 else np.arange(users) == owner)
        return list(counts)
