"""Asking controllers for their boards, and placing those on one surface."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import combinations

import numpy as np

from irs_core.errors import InputError
from irs_hw.errors import BoardError
from irs_hw.surfaces.mount import Mount
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.workers import ThreadPerJob
from irs_lab.remote.link import ControllerLink
from irs_lab.remote.mounts import mounts_described
from irs_lab.remote.rack import RemoteRack, as_board_errors
from irs_lab.remote.targets import Target
from protocol.client import DEFAULT_TIMEOUT_S, Client
from protocol.messages import Description

_HOLD_S = 60.0  # A slow meter leaves long pauses between two tables.

log = logging.getLogger(__name__)


class Hosts:
    """Controllers as they described themselves. `Surface.open` takes `mounts`, changed or not."""

    def __init__(
        self,
        targets: Sequence[Target],
        *,
        take_over: bool = True,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        wait_s: float = 0,
    ) -> None:
        self._targets, self._take_over = targets, take_over
        self._timeout_s, self._wait_s = timeout_s, wait_s
        with closing(ThreadPerJob()) as workers:
            described = workers.together(self._describe, targets)
        self._descriptions = {one.address: it for one, it in zip(targets, described, strict=True)}
        _check_distinct(self._descriptions)
        self._plans = [self._plan(*one) for one in self._descriptions.items()]
        self.mounts = _placed(mounts_described(self._descriptions, self._connect), self._plans)

    def _client(self, target: Target) -> Client:
        with as_board_errors():
            return Client(
                target.address,
                key=target.key,
                controller_key=target.controller_key,
                timeout_s=self._timeout_s,
                wait_s=self._wait_s,
                lazy=True,
                take_over=self._take_over,
                hold_s=_HOLD_S,
            )

    def _describe(self, target: Target) -> Description:
        with self._client(target) as client:
            return client.describe()

    def _plan(self, address: str, description: Description) -> Plan:
        try:
            plan = Plan.offline(mounts_described({address: description}, self._connect))
            sizes = [(tile.rows, tile.columns) for tile in description.tiles]
            if sizes != [(tile.rows, tile.columns) for tile in plan.tiles]:
                raise InputError("its tiles are not those of its boards.")
        except InputError as error:
            raise BoardError(f"{address} describes boards that cannot be: {error}") from None
        return plan

    def _connect(self) -> RemoteRack:
        with ExitStack() as opened:
            links = []
            for target, plan in zip(self._targets, self._plans, strict=True):
                address, client = target.address, opened.enter_context(self._client(target))
                if client.describe().instance != self._descriptions[address].instance:
                    raise BoardError(f"the controller at {address} has just restarted. Try again.")
                links.append(ControllerLink(address, client, plan))
            opened.pop_all()
        return RemoteRack(links, take_over=self._take_over)


def _check_distinct(descriptions: dict[str, Description]) -> None:
    reached = {
        address: {one.instance, *(one.behind or ())} for address, one in descriptions.items()
    }
    for first, second in combinations(reached, 2):
        if reached[first] & reached[second]:
            raise InputError(
                f"{first} and {second} lead to the same controller. Name each controller once."
            )


def _placed(mounts: list[Mount], plans: Sequence[Plan]) -> list[Mount]:
    """Where their controllers have them. If they overlap there, controller beside controller."""
    try:
        Plan.offline(mounts)
    except InputError:  # Each controller's own plan is sound, so nothing else can be wrong.
        pass
    else:
        return mounts
    left, right = np.transpose([_edges_m(plan) for plan in plans])
    widths = right - left
    shifts = widths.cumsum() - widths.sum() / 2 - right
    if not np.allclose(left, -right) or any(one.center_m[1] for p in plans for one in p.boards):
        log.warning(
            "the controllers' boards overlap at the places that they state, so they count as "
            "standing in a row. Measure every position_m from the same point."
        )
    places = [
        (board.center_m[0] + float(shift), board.center_m[1])
        for plan, shift in zip(plans, shifts, strict=True)
        for board in plan.boards
    ]
    return [replace(mount, position_m=place) for mount, place in zip(mounts, places, strict=True)]


def _edges_m(plan: Plan) -> tuple[float, float]:
    return (
        min(board.x_m[0] - board.pitch_x_m / 2 for board in plan.boards),
        max(board.x_m[-1] + board.pitch_x_m / 2 for board in plan.boards),
    )
