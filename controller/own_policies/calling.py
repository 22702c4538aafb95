"""A user's own policy: calling it, checking its answer, and fitting that to the cells."""

import copy
import logging
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.own_policies.policy_file import PolicyFile, own_traceback, split_policy
from controller.policies import POLICIES, Choice, Problem
from controller.solver.cell_groups import CellGroups
from irs_core.array_types import ComplexArray, IntArray
from irs_core.errors import InputError, RunError
from protocol.channels import Channels

Policy = str | Callable[[Channels], ArrayLike]
"""The name of one of ours, `FILE.py:FUNCTION`, or the function itself."""

NO_USER = -1
_ROUNDING = 1e-5  # Single precision leaves a unit phasor a little longer than 1.

log = logging.getLogger(__name__)


class PolicyError(RunError):
    """The function raised. The first line names the error, and the user's traceback follows."""


class AnswerError(InputError):
    """The function returned something that is no decision."""


class CellChoice(NamedTuple):
    """In place of a `Choice`, from a policy that sets every cell."""

    association: IntArray  # (I,), all NO_USER.
    source: str
    values: ComplexArray  # (I, units)
    fallback: None = None

    def fitted(self, states: Sequence[ComplexArray] | None) -> np.ndarray:
        """Each unit's nearest state in the complex plane; without states, the values."""
        if states is None:
            return self.values
        pairs = zip(self.values, states, strict=True)
        return np.array([abs(row[:, None] - own).argmin(axis=1) for row, own in pairs], np.uint8)


def find_policy(policy: Policy) -> Callable[[Problem], Choice | CellChoice]:
    if callable(policy):
        return _OwnPolicy(policy)
    if file := policy_file(policy):
        return _OwnPolicy(file.load())
    return POLICIES[policy]


def policy_file(policy: str) -> PolicyFile | None:
    """The file that `policy` names, not yet run; or None for a policy of ours."""
    if isinstance(policy, str) and policy in POLICIES:
        return None
    if isinstance(policy, str) and (parts := split_policy(policy)):
        return PolicyFile(*parts)
    raise InputError(
        f"there is no policy {policy!r}. Choose from {', '.join(POLICIES)}, or name your own as "
        "FILE.py:FUNCTION."
    )


def name_of(policy: Policy) -> str:
    if isinstance(policy, str):
        return policy
    function = getattr(policy, "func", policy)  # That of a partial.
    return str(getattr(function, "__name__", type(function).__name__))


def failure_kind(error: PolicyError | AnswerError) -> str:
    """What failures with one cause share: the error's type, and the line that raised it."""
    cause = error.__context__ or error
    *_, (frame, line) = traceback.walk_tb(cause.__traceback__)
    return f"{type(cause).__name__} at {frame.f_code.co_filename}:{line}"


class _OwnPolicy:
    def __init__(self, function: Callable[[Channels], ArrayLike]) -> None:
        self._function, self._name = function, name_of(function)
        self._told_of_groups = False

    def __call__(self, problem: Problem) -> Choice | CellChoice:
        channels = problem.channels
        try:  # On a copy, since the frame is still to be tuned for and scored.
            answer = self._function(copy.deepcopy(channels))
        except (Exception, SystemExit) as error:
            raise PolicyError(
                f"the policy {self._name} raised {type(error).__name__}: {error}\n"
                + own_traceback(error)
            ) from error
        try:
            values = _numbers(answer, channels)
            if values.ndim == 1:
                return Choice(_association(values, channels), self._name)
            reflection = _reflection(values)
        except InputError as error:
            raise AnswerError(f"the policy {self._name} {error}") from None
        if groups := problem.links.groups:
            reflection = self._pooled(reflection, groups)
        return CellChoice(np.full(channels.tiles, NO_USER), self._name, reflection)

    def _pooled(self, reflection: ComplexArray, groups: CellGroups) -> ComplexArray:
        """For each group, the phase of its cells' sum and their mean magnitude. -> (I, G)."""
        sums, sizes = groups.pool(reflection), groups.pool(np.abs(reflection) + 0j).real
        cells = groups.pool(np.ones_like(reflection)).real.clip(min=1)
        if not self._told_of_groups and (sizes - np.abs(sums) > _ROUNDING * cells).any():
            self._told_of_groups = True
            log.warning(
                "the policy %s gives cells that switch together different phases, so each group "
                "takes their mean",
                self._name,
            )
        return sizes / cells * np.exp(1j * np.angle(sums))


def _numbers(answer: Any, channels: Channels) -> np.ndarray:
    wanted = (
        f"Return the user of each tile, ({channels.tiles},) integers, or the reflection of each "
        f"cell, ({channels.tiles}, {channels.cells}) complex."
    )
    try:
        values = np.array(answer)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"returned what is no array ({error}). {wanted}") from None
    if values.dtype.kind not in "biufc":
        raise InputError(f"returned {answer!r:.60}, which is no array of numbers. {wanted}")
    if values.shape not in ((channels.tiles,), (channels.tiles, channels.cells)):
        raise InputError(f"returned the shape {values.shape}. {wanted}")
    if place := _first(~np.isfinite(values) | np.ma.getmask(answer)):
        value = "a masked value" if np.isfinite(values[place]) else values[place]
        raise InputError(f"returned {value} at {list(place)}. Every value must be finite.")
    return values


def _association(values: np.ndarray, channels: Channels) -> IntArray:
    wanted = f"Users are integers from 0 to {channels.users - 1}."
    if values.dtype.kind in "bc":
        raise InputError(f"returned {values.dtype} values for the tiles' users. {wanted}")
    if place := _first(~np.isin(values, np.arange(channels.users))):
        raise InputError(f"gave tile {place[0]} to user {values[place]}. {wanted}")
    association = values.astype(int)
    counts, quotas = np.bincount(association, minlength=channels.users), channels.tiles_per_user
    if place := _first(counts < quotas):
        raise InputError(
            f"gave user {place[0]} {counts[place]} of the tiles, but its quota is {quotas[place]}. "
            f"Each user needs at least its channels.tiles_per_user, {quotas.tolist()}."
        )
    return association


def _reflection(values: np.ndarray) -> ComplexArray:
    reflection = values.astype(complex)
    if place := _first(np.abs(reflection) > 1 + _ROUNDING):
        raise InputError(
            f"returned the magnitude {abs(reflection[place]):.6g} at {list(place)}, but a cell "
            "reflects at most 1. For phases, return exp(1j * phase)."
        )
    return reflection


def _first(wrong: np.ndarray) -> tuple[int, ...] | None:
    return tuple(np.argwhere(wrong)[0].tolist()) if wrong.any() else None
