"""The options by which a user says what a table is for, as an objective."""

from typing import Literal, get_args

from irs_core.errors import InputError
from irs_hw.beams.objectives import Objective, SumRate, WeakestUser
from irs_measure.meters.meter import MAX_DBM

GoalName = Literal["sum-rate", "weakest"]


def objective_for(goal: GoalName, noise_dbm: float | None) -> Objective:
    """For fields in the root of mW."""
    if goal not in get_args(GoalName):
        raise InputError(f"`goal=` is {' or '.join(get_args(GoalName))}, not {goal!r}.")
    if noise_dbm is not None and not abs(noise_dbm) <= MAX_DBM:
        raise InputError(f"`noise_dbm=` must lie within +-{MAX_DBM} dBm, not {noise_dbm}.")
    if goal == "weakest":
        return WeakestUser()
    return SumRate(0 if noise_dbm is None else 10 ** (noise_dbm / 10))
