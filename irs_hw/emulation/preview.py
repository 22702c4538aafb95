"""The bytes that a write would exchange, from a driver and its emulator joined in memory."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from irs_core.errors import InputError
from irs_hw.board import checked_table
from irs_hw.boards.kind import FullKind
from irs_hw.emulation.faults import Faults
from irs_hw.emulation.machine import Machine
from irs_hw.layout import Layout, Table
from irs_hw.surfaces.mount import kind_of, offline_layout
from irs_hw.surfaces.plan import Plan

Stage = Literal["open", "write", "close"]


class Exchange(NamedTuple):
    """One request to a board and its answer, from `preview_bytes`.

    Attributes:
        stage: When it happens: "open", "write" or "close".
        sent: The host's bytes. Empty where the board speaks first.
        answer: Those of a faultless board. Empty if it says nothing.
    """

    stage: Stage
    sent: bytes
    answer: bytes


def preview_bytes(plan: Plan, tables: Sequence[Table]) -> list[list[Exchange]]:
    """Work out the exact bytes of opening, one write and closing. No port is opened.

    Args:
        plan: From `Plan.offline`.
        tables: One (rows, columns) grid for each board, as mounted.

    Returns:
        For each board, its exchanges in order. Each has its `stage` ("open", "write" or "close"),
        the bytes `sent`, and the `answer` of a faultless board.

    Raises:
        InputError: A board is no protocol on a line, such as a `command`.
    """
    previews = []
    for mount, grid in zip(plan.mounts, plan.to_boards(plan.split(tables)), strict=True):
        kind, layout = kind_of(mount), offline_layout(mount)
        if not (kind.driver and kind.firmware):
            raise InputError(f"{mount.name} has no bytes to show: IRS Lab does not drive its line.")
        line, driver = _Recorder(kind, layout), kind.driver()
        driver.identify(line)
        line.stage = "write"
        driver.write(line, checked_table(layout, grid))
        line.stage = "close"
        driver.leave(line)
        previews.append(line.exchanges)
    return previews


class _Recorder:
    """A Line with a clock of its own, so that nothing is waited for."""

    name = "the emulator"

    def __init__(self, kind: FullKind, layout: Layout) -> None:
        self.baud = kind.baud
        self.stage: Stage = "open"
        self.exchanges: list[Exchange] = []
        self._time = 0.0
        self._machine = Machine(kind, layout, "1", Faults(), seed=0)
        self._machine.connect(self._time)

    def now(self) -> float:
        return self._time

    def sleep(self, duration_s: float) -> None:
        self._time += duration_s

    def send(self, data: bytes) -> None:
        self.exchanges.append(Exchange(self.stage, data, b""))
        self._machine.hear(self._time, data)

    def receive(self, timeout_s: float) -> bytes:
        self._time = max(self._time, min(self._time + timeout_s, self._machine.next_event))
        if data := self._machine.advance(self._time):
            last = self.exchanges.pop() if self.exchanges else Exchange(self.stage, b"", b"")
            self.exchanges.append(last._replace(answer=last.answer + data))
        return data
