"""What a controller does for each request of the backhaul."""

import logging
import math
import secrets
import time
from collections import Counter
from collections.abc import Iterable
from typing import Protocol

from msgspec import UNSET

from controller.backhaul.to_messages import advertise_board, advertise_tile, result
from controller.decider import Decision
from controller.own_policies.calling import AnswerError, PolicyError, failure_kind
from irs_hw.layout import Table
from irs_hw.surfaces.surface import Surface, TileReport, rack_of
from protocol.channels import MAX_DIMENSIONS, Channels
from protocol.messages import (
    Answer,
    Applied,
    Apply,
    Code,
    Describe,
    Description,
    Frame,
    LastFrame,
    Read,
    Refusal,
    View,
    Watch,
)
from protocol.runs import refuse
from protocol.wire import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)


class _Controller(Protocol):
    surface: Surface
    sources: Counter[str]
    fallbacks: Counter[str]

    def decide(self, channels: Channels) -> Decision: ...

    def apply(self, tables: Iterable[Table]) -> list[TileReport]: ...


class RequestHandler:
    """Serves a `protocol.server.Server`, and remembers what those who watch want to see."""

    def __init__(self, controller: _Controller, frequency_hz: float | None) -> None:
        self._controller, self._surface = controller, controller.surface
        self._frequency_hz = frequency_hz
        self.tiles = tuple(advertise_tile(tile, frequency_hz) for tile in self._surface.plan.tiles)
        self._instance = secrets.token_hex(8)
        self._writes = 0
        self._policy_failures: Counter[str] = Counter()
        self._last: Answer | None = None
        self._last_at_s, self._last_is_live = 0.0, False

    def answer(self, frame: Frame) -> Answer | Refusal:
        try:
            decision = self._controller.decide(frame.channels)
        except (PolicyError, AnswerError) as error:
            return self._refuse(frame, error)
        started_s = time.perf_counter()
        reports = self._controller.apply(() if decision.states is None else decision.states)
        self._last = Answer(
            frame.run,
            frame.number,
            association=decision.association.tolist(),
            source=decision.source,
            fallback=decision.fallback,
            decision_ms=round(decision.decision_ms, 4),
            write_ms=_ms_since(started_s),
            tiles=list(map(result, reports)),
        )
        self._writes += 1
        self._last_at_s, self._last_is_live = time.monotonic(), True
        return self._last

    def apply(self, request: Apply, tables: list[Table]) -> Applied:
        started_s = time.perf_counter()
        reports = (self._surface.put_back if request.restore else self._surface.write)(tables)
        self._writes += 1
        self._last_is_live = False
        return Applied(
            request.run, request.number, _ms_since(started_s), list(map(result, reports))
        )

    def describe(self, request: Describe) -> Description:
        count = len(self._surface.plan.mounts)
        return Description(
            request.run,
            request.number,
            instance=self._instance,
            frequency_hz=self._frequency_hz,
            boards=tuple(advertise_board(self._surface, index) for index in range(count)),
            tiles=self.tiles,
            max_message_bytes=MAX_MESSAGE_BYTES,
            max_dimensions=MAX_DIMENSIONS,
            behind=tuple(rack_of(self._surface).hosts()) or UNSET,
        )

    def view(self, request: Watch | Read, holder: str) -> View:
        return View(
            request.run,
            request.number,
            instance=self._instance,
            holder=holder,
            tiles=list(map(result, self._surface.look(ask=isinstance(request, Read)))),
            frame=self._last_frame(),
            writes=self._writes,
            sources=dict(self._controller.sources),
            fallbacks=dict(self._controller.fallbacks),
            truth=self._truth() if request.truth else None,
        )

    def _refuse(self, frame: Frame, error: PolicyError | AnswerError) -> Refusal:
        """Log each kind of failure the 1st, 10th, 100th time and so on; in full the first."""
        summary = str(error).partition("\n")[0]
        self._policy_failures[kind := failure_kind(error)] += 1
        if (count := self._policy_failures[kind]) == 1:
            log.error("frame %d: %s", frame.number, error)
        elif math.log10(count).is_integer():
            log.error("frame %d: %s (%d such frames so far)", frame.number, summary, count)
        return refuse(frame, Code.POLICY_FAILED, summary)

    def _last_frame(self) -> LastFrame | None:
        if not (last := self._last):
            return None
        return LastFrame(
            last.association,
            last.source,
            last.fallback,
            last.decision_ms,
            last.write_ms,
            age_s=round(time.monotonic() - self._last_at_s, 3),
            live=self._last_is_live,
        )

    def _truth(self) -> list[list[int] | None]:
        tiles: list[list[int] | None] = []
        boards = zip(self._surface.plan.layouts, self._surface.true_tables(), strict=True)
        for layout, table in boards:
            tiles += [None] * layout.tile_count if table is None else layout.split(table).tolist()
        return tiles


def _ms_since(started_s: float) -> float:
    return round((time.perf_counter() - started_s) * 1000, 4)
