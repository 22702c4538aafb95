"""An emulated board and its cable as a state machine over bytes and time, without any I/O."""

import math
from collections import deque
from collections.abc import Callable
from random import Random

import numpy as np

from irs_hw.boards.kind import Kind, Reply
from irs_hw.driver import BITS_PER_BYTE
from irs_hw.emulation.faults import Faults
from irs_hw.layout import Layout, Table

# Bytes travel in bursts of this length, as over USB, so that pacing needs few wake-ups.
_BURST_S = 0.01
_MOST_BURSTS = 1000


class Wire:
    """One direction of the cable. It keeps the order of bytes, and delivers none too early."""

    def __init__(self, baud: int, faults: Faults, random: Random) -> None:
        self.byte_s = BITS_PER_BYTE / baud
        self._faults, self._random = faults, random
        self._bursts: deque[tuple[float, bytes]] = deque()
        self._free_at = -math.inf

    @property
    def next_arrival(self) -> float:
        return self._bursts[0][0] if self._bursts else math.inf

    @property
    def full(self) -> bool:
        return len(self._bursts) >= _MOST_BURSTS

    def put(self, at: float, data: bytes) -> None:
        at = max(at, self._free_at)
        size = int(_BURST_S / self.byte_s)
        for start in range(0, len(data), size):
            burst = data[start : start + size]
            at = self._free_at = at + len(burst) * self.byte_s
            self._bursts.append((at, self._damage(burst)))

    def take(self) -> tuple[float, bytes]:
        return self._bursts.popleft()

    def clear(self) -> None:
        self._bursts.clear()
        self._free_at = -math.inf

    def _damage(self, data: bytes) -> bytes:
        lose, corrupt, random = self._faults.lose, self._faults.corrupt, self._random
        if not (lose or corrupt):
            return data
        return bytes(
            byte ^ 1 << random.randrange(8) if random.random() < corrupt else byte
            for byte in data
            if random.random() >= lose
        )


class FaultyCells:
    """`table` is what the firmware reports, and `outputs` what the cells truly hold."""

    def __init__(self, layout: Layout, faults: Faults, random: Random) -> None:
        self.layout = layout
        self._faults, self._random = faults, random
        self._stuck_seed = random.getrandbits(64)
        self.table: Table = np.zeros((0, 0), np.uint8)
        self.outputs = self.table

    def latch(self, table: Table) -> None:
        if self._random.random() >= self._faults.no_latch:
            self._hold(table.copy())
            if not (self._faults.dead_latch and self._random.random() < self._faults.dead_latch):
                self.outputs = self.table

    def clear(self) -> None:
        self._hold(np.zeros(self.layout.shape, np.uint8))
        self.outputs = self.table

    def _hold(self, table: Table) -> None:
        if count := min(self._faults.stuck, table.size):
            random = Random(self._stuck_seed)
            for cell in random.sample(range(table.size), count):
                table.flat[cell] |= 1 << random.randrange(self.layout.bits)
            np.minimum(table, self.layout.state_count - 1, out=table)
        table.flags.writeable = False
        self.table = table


class Machine:
    def __init__(
        self, kind: Kind, layout: Layout, serial_number: str, faults: Faults, seed: int | None
    ) -> None:
        # A stream for each part, so that how bytes happen to be grouped changes no outcome.
        seeds = Random(seed)
        inward, outward, cells, self._random = (Random(seeds.getrandbits(64)) for _ in range(4))
        self.faults = faults
        self.cells = FaultyCells(layout, faults, cells)
        self.on_answer: Callable[[Table], None] = lambda table: None
        self.plugged = True
        self._firmware = kind.firmware(self.cells, serial_number)
        self._inward = Wire(kind.baud, faults, inward)
        self._outward = Wire(kind.baud, faults, outward)
        self._deaf_while_busy = kind.deaf_while_busy
        self._ready_at, self._replug_at = -math.inf, math.inf
        self._works_until = self._busy_until = -math.inf  # Until its answer begins, and ends.

    @property
    def next_event(self) -> float:
        # A burst is worked on while it is still on the wire. Its answer leaves no sooner for
        # that, but the emulator's own work, such as its state file, then delays nothing.
        work_at = self._inward.next_arrival - _BURST_S
        return min(work_at, self._outward.next_arrival, self._replug_at)

    @property
    def has_room(self) -> bool:
        return not self._inward.full

    def hear(self, now: float, data: bytes) -> None:
        """The host starts to send `data`."""
        if self.plugged:
            self._inward.put(now, data)

    def advance(self, now: float) -> bytes:
        """Run up to `now`, and return the bytes that have reached the host."""
        arrived = b""
        while (at := self.next_event) <= now:
            if at == self._replug_at:
                self.replug(at)
            elif at == self._outward.next_arrival:
                arrived += self._outward.take()[1]
            else:
                self._receive(*self._inward.take())
        return arrived

    def restart(self, now: float) -> None:
        if not self.plugged:
            return
        if now < max(self._ready_at, self._works_until):
            self._outward.clear()  # What it was about to say is never said.
        self._busy_until = self._works_until = -math.inf
        self._ready_at = now + self.faults.start_s
        self._outward.put(self._ready_at, self._firmware.start())

    def unplug(self, until: float = math.inf) -> None:
        """The board is powered over its cable, so it loses its table."""
        self.plugged = False
        self._firmware.start()
        self._inward.clear()
        self._outward.clear()
        self._replug_at = until

    def replug(self, now: float) -> None:
        if not self.plugged:
            self.plugged, self._replug_at = True, math.inf
            self.restart(now)

    def _receive(self, at: float, data: bytes) -> None:
        """The last byte of `data` arrives `at`."""
        if at < self._ready_at or self._outward.full:
            return
        size = 1 if self._deaf_while_busy else max(len(data), 1)
        for start in range(0, len(data), size):
            piece_at = at - (len(data) - start - size) * self._inward.byte_s
            if piece_at <= self._busy_until:
                continue
            for answer in self._firmware.receive(data[start : start + size]):
                if not self._answer(
                    piece_at, answer if isinstance(answer, Reply) else Reply(answer)
                ):
                    return

    def _answer(self, at: float, reply: Reply) -> bool:
        """Send `reply` with its faults, and return whether the board goes on listening."""
        faults, random, answer = self.faults, self._random, reply.data
        if random.random() < faults.unplug:
            self.unplug(until=at + faults.away_s)
            return False
        self.on_answer(self.cells.outputs)
        if reply.after_s:
            at = self._works_until = at + reply.after_s
        if self._deaf_while_busy:
            self._busy_until = at + len(answer) * self._outward.byte_s
        if random.random() < faults.noise:
            answer = random.randbytes(random.randint(1, 16)) + answer
        is_late = random.random() < faults.late and answer
        cut = random.randrange(len(answer)) if is_late else len(answer)
        self._outward.put(at, answer[:cut])
        self._outward.put(at + faults.late_s, answer[cut:])
        if random.random() < faults.restart:
            self.restart(at)
            return False
        return True
