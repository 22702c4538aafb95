"""A user's own policy: calling it, checking its answer, and fitting that to the cells."""

import copy
import logging
import traceback
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.own_policies import answers
from controller.own_policies.policy_file import PolicyFile, own_traceback, split_policy
from controller.policies import POLICIES, Choice, Problem
from controller.solver.cell_groups import CellGroups
from irs_core.array_types import ComplexArray, IntArray
from irs_core.errors import InputError, RunError
from irs_core.own_functions import asks_for, name_of
from irs_hw.beams.quantizer import reflect
from irs_hw.layout import Table
from protocol.channels import Channels
from protocol.radio import ROUNDING

Policy = str | Callable[..., Any]
"""The name of one of ours, `FILE.py:FUNCTION`, or the function itself."""

NO_USER = -1

log = logging.getLogger(__name__)


class PolicyError(RunError):
    """The function raised. The first line names the error, and the user's traceback follows."""


class AnswerError(InputError):
    """The function returned something that is no decision."""


class PolicyNotes:
    """What a user should know of a policy, each told once."""

    def __init__(self) -> None:
        self._told: set[str] = set()

    def tell(self, note: str) -> None:
        if note not in self._told:
            self._told.add(note)
            log.warning("%s", note)

    def of_what_is_ignored(self, channels: Channels) -> None:
        """For cells that are tuned to a tile's user, or shared for the plain sum rate."""
        if channels.users > 1 and channels.access == "shared":
            self.tell(
                "the users share a band, but a policy that gives tiles to users or shares cells "
                "ignores their interference. The policy joint counts it."
            )
        elif channels.weights is not None and np.ptp(channels.weights):
            self.tell(
                "the users have weights, but a policy that gives tiles to users or shares cells "
                "ignores them. The policy joint counts them."
            )


class CellChoice(NamedTuple):
    """In place of a `Choice`, from a policy that sets every cell."""

    association: IntArray  # (I,), all NO_USER.
    source: str
    values: ComplexArray  # (I, units)
    table: Table | None  # (I, units), if there are states.
    beams: ComplexArray | None
    fallback: None = None


def find_policy(policy: Policy) -> "Callable[[Problem], Choice] | OwnPolicy":
    if callable(policy):
        return OwnPolicy(policy)
    if file := policy_file(policy):
        return OwnPolicy(file.load())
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


def failure_kind(error: PolicyError | AnswerError) -> str:
    """What failures with one cause share: the error's type, and the line that raised it."""
    cause = error.__context__ or error
    *_, (frame, line) = traceback.walk_tb(cause.__traceback__)
    return f"{type(cause).__name__} at {frame.f_code.co_filename}:{line}"


class OwnPolicy:
    """Unlike ours, it may know the states, and the beams in its choice are those to send with."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._name = function, name_of(function)
        self._wants_states = asks_for(function, "states")
        self._notes = PolicyNotes()

    def __call__(
        self, problem: Problem, states: Sequence[ComplexArray] | None
    ) -> Choice | CellChoice:
        more = {"states": states} if self._wants_states else {}
        try:  # On a copy, since the frame is still to be tuned for and scored.
            answer = self._function(copy.deepcopy(problem.channels), **copy.deepcopy(more))
        except (Exception, SystemExit) as error:
            raise PolicyError(
                f"the policy {self._name} raised {type(error).__name__}: {error}\n"
                + own_traceback(error)
            ) from error
        try:
            return self._choice(answers.parts(answer, problem.channels), problem, states)
        except InputError as error:
            raise AnswerError(f"the policy {self._name} {error}") from None

    def _choice(
        self, parts: dict[str, np.ndarray], problem: Problem, states: Sequence[ComplexArray] | None
    ) -> Choice | CellChoice:
        channels, groups = problem.channels, problem.links.groups
        beams = answers.beams(parts["beams"], channels) if "beams" in parts else None
        if "association" in parts:
            users = answers.association(parts["association"], channels)
            return Choice(users, self._name, beams=beams)
        table: Table | None
        if "states" in parts:
            table = answers.table(parts["states"], states)
            table = groups.common(table) if groups else table
            if table is None:
                raise InputError("gave different states to cells that switch together.")
            values = reflect(table, states or ())
        else:
            values = answers.reflection(parts["reflection"])
            values = self._pooled(values, groups) if groups else values
            table = self._nearest(values, states) if states else None
        return CellChoice(np.full(channels.tiles, NO_USER), self._name, values, table, beams)

    def _nearest(self, values: ComplexArray, states: Sequence[ComplexArray]) -> Table:
        """Each unit's nearest state in the complex plane."""
        table = np.empty(values.shape, np.uint8)
        for row, wanted, own in zip(table, values, states, strict=True):
            row[:] = np.abs(wanted[:, None] - own).argmin(axis=1)
            if np.ptp(np.abs(own)) > ROUNDING and (np.abs(wanted - own[row]) > ROUNDING).any():
                self._notes.tell(
                    f"the policy {self._name} gets the nearest states in the complex plane, so "
                    "their amplitudes count, whether or not it knows them. To choose by another "
                    "rule, return {'states': numbers}."
                )
        return table

    def _pooled(self, reflection: ComplexArray, groups: CellGroups) -> ComplexArray:
        """For each group, the phase of its cells' sum and their mean magnitude. -> (I, G)."""
        sums, sizes = groups.pool(reflection), groups.pool(np.abs(reflection) + 0j).real
        cells = groups.pool(np.ones_like(reflection)).real.clip(min=1)
        if (sizes - np.abs(sums) > ROUNDING * cells).any():
            self._notes.tell(
                f"the policy {self._name} gives cells that switch together different phases, so "
                "each group takes their mean"
            )
        return sizes / cells * np.exp(1j * np.angle(sums))
