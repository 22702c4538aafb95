"""The options by which a user says what a table is for, as an objective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from irs_core.array_types import FloatArray, IntArray
from irs_core.errors import InputError
from irs_hw.beams.objectives import Nulling, Objective, SumRate, WeakestUser
from irs_measure.meters.meter import MAX_DBM

GoalName = Literal["sum-rate", "weakest"]


@dataclass(frozen=True)
class Goal:
    """The options of `tune` and `learn` that have these names. Users count from 0."""

    name: GoalName = "sum-rate"
    noise_dbm: float | None = None
    weights: Sequence[float] | None = None
    null: int | Sequence[int] = ()

    def __post_init__(self) -> None:
        if self.name not in get_args(GoalName):
            raise InputError(f"`goal=` is {' or '.join(get_args(GoalName))}, not {self.name!r}.")
        if self.noise_dbm is not None and not abs(self.noise_dbm) <= MAX_DBM:
            raise InputError(f"`noise_dbm=` must lie within +-{MAX_DBM} dBm, not {self.noise_dbm}.")
        if self.weights is not None and not _are_amounts(self.weights, "iuf"):
            raise InputError(f"`weights=` are numbers of 0 or more, not {self.weights!r:.60}.")
        if np.size(self.null) and not _are_amounts(np.atleast_1d(self.null), "iu"):
            raise InputError(f"`null=` takes users' numbers, from 0, not {self.null!r:.60}.")

    @property
    def nulled(self) -> list[int]:
        return sorted(set(np.ravel(self.null).tolist()))

    def served(self, users: int) -> list[int]:
        """Those who count, among so many. It raises if the goal does not fit them."""
        there = f"the readings have {users} user{'s' * (users != 1)}"
        if self.nulled and self.nulled[-1] >= users:
            raise InputError(
                f"`null={self.nulled[-1]}` names no user: {there}, and they count from 0."
            )
        if self.weights is not None and len(self.weights) != users:
            raise InputError(
                f"`weights=` has {len(self.weights)}, but {there}. Give one for each"
                f"{', also for one in a null' * bool(self.nulled)}."
            )
        weights = [1] * users if self.weights is None else self.weights
        served = [user for user in range(users) if weights[user] and user not in self.nulled]
        if not served:
            raise InputError(
                "`null=` or `weights=` leave no user to serve. Give the wanted one a meter too, "
                "and a weight above 0."
            )
        return served

    def objective(self, users: int, points: int = 1) -> Objective:
        """For fields in the root of mW, (..., users x points, 1): each point is a subchannel."""
        served = self.served(users)
        weights = None
        if self.weights is not None:
            weights = tuple(np.repeat(np.take(self.weights, served), points).tolist())
        noise = 0 if self.noise_dbm is None else 10 ** (self.noise_dbm / 10)
        wanted = WeakestUser(weights) if self.name == "weakest" else SumRate(noise, weights)
        if len(served) == users:
            return wanted

        def subchannels(some: list[int]) -> IntArray:
            return np.arange(users * points).reshape(users, points)[some].ravel()

        return Nulling(wanted, subchannels(served), subchannels(self.nulled))

    def value_dbm(self, power_dbm: FloatArray) -> FloatArray:
        """What readings are worth for the goal. (..., users, points) -> (...)."""
        *readings, users, points = power_dbm.shape
        if users * points == 1:
            return power_dbm[..., 0, 0]
        fields = 10 ** (power_dbm.reshape(*readings, -1, 1) / 20) + 0j
        return 10 * np.log10(self.objective(users, points).value(fields))

    def is_plain_sum_rate(self, points: int) -> bool:
        """Whether it is what the controller's policies serve."""
        return self.name == "sum-rate" and self.weights is None and not self.nulled and points == 1


def _are_amounts(values: Sequence[float] | np.ndarray, kinds: str) -> bool:
    array = np.asarray(values)
    return array.ndim == 1 and array.dtype.kind in kinds and all(0 <= x < math.inf for x in array)
