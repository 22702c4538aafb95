"""An emulated board and its cable as a state machine over bytes and time, without any I/O."""

import math
from collections import deque
from collections.abc import Callable
from random import Random

import numpy as np

from irs_hw.boards.kind import FirmwareReply, FullKind
from irs_hw.driver import wire_time_s
from irs_hw.emulation.faults import Faults
from irs_hw.layout import Layout, Table, idle_table

# Bytes travel in bursts of this length, as over USB, so that pacing needs few wake-ups.
_BURST_S = 0.01
_MOST_BURSTS = 1000


class Wire:
    """One direction of the cable. It keeps the order of bytes, and delivers none too early."""

    def __init__(self, baud: int, faults: Faults, random: Random) -> None:
        self.byte_s = wire_time_s(1, baud)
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
        size = max(int(_BURST_S / self.byte_s) if self.byte_s else len(data), 1)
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
                self.outputs = self._driven()

    def clear(self) -> None:
        self._hold(idle_table(self.layout))
        self.outputs = self._driven()

    def _driven(self) -> Table:
        """What the cells make of `table`, by the faults that lie beyond any read-back."""
        faults, last = self._faults, self.layout.state_count - 1
        counts = faults.dead_cells, faults.inverted, faults.dead_rows
        if not (any(counts) or faults.snake or faults.swap_states):
            return self.table
        cells, rng = self.table.copy(), np.random.default_rng(self._stuck_seed)
        if faults.snake:
            cells[1::2] = cells[1::2, ::-1]
        picked = rng.permutation(cells.size)
        inverted = picked[::-1][: faults.inverted]
        cells.flat[inverted] = last - cells.flat[inverted]
        if faults.swap_states:
            cells = np.array([*range(last - 1), last, last - 1], np.uint8)[cells]
        cells.flat[picked[: faults.dead_cells]] = 0
        cells[rng.permutation(len(cells))[: faults.dead_rows]] = 0
        cells.flags.writeable = False
        return cells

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
        self, kind: FullKind, layout: Layout, serial_number: str, faults: Faults, seed: int | None
    ) -> None:
        # A stream for each part, so that how bytes happen to be grouped changes no outcome.
        seeds = Random(seed)
        inward, outward, cells, self._random = (Random(seeds.getrandbits(64)) for _ in range(4))
        self.faults = faults
        self.cells = FaultyCells(layout, faults, cells)
        self.on_answer: Callable[[Table], None] = lambda table: None
        self.plugged = True
        assert kind.firmware
        self._firmware = kind.firmware(self.cells, serial_number)
        self._inward = Wire(kind.baud, faults, inward)
        self._outward = Wire(kind.baud, faults, outward)
        self._habits, self._is_server = kind.habits, kind.line == "tcp"
        self._pause_at = math.inf
        self._ending: str | None = None  # Of the connection, once the last answer is out.
        self._ready_at, self._replug_at = -math.inf, math.inf
        self._works_until = self._busy_until = -math.inf  # Until its answer begins, and ends.

    @property
    def next_event(self) -> float:
        # A burst is worked on while it is still on the wire. Its answer leaves no sooner for
        # that, but the emulator's own work, such as its state file, then delays nothing.
        work_at = self._inward.next_arrival - _BURST_S
        return min(work_at, self._outward.next_arrival, self._replug_at, self._pause_at)

    @property
    def has_room(self) -> bool:
        return not self._inward.full

    @property
    def has_heard_all(self) -> bool:
        """Whether no byte, and no pause that may end a message, is still to come."""
        return self._inward.next_arrival == math.inf and not self._pause_matters

    @property
    def _pause_matters(self) -> bool:
        return self._pause_at < math.inf and (self._habits.pause_s or 0) < _BURST_S

    def connect(self, now: float) -> None:
        """A program has opened the port."""
        if self._is_server:
            self._pause(now)
            self._outward.clear()
            self._ending = None
            self._outward.put(now, self._habits.greeting)
        if self.faults.reset_on_open or self._habits.resets_on_open:
            self.restart(now)
            self._ending = None

    def hangs_up(self) -> bool:
        """Whether to close the connection now. A server that has ended is no longer `plugged`."""
        if self._ending is None or self._outward.next_arrival < math.inf:
            return False
        self.plugged &= self._ending != "stop"
        self._ending = None
        return True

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
            elif at == self._pause_at:
                self._pause(at)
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
        self._ready_at = now + max(self.faults.start_s, self._habits.start_s)
        self._ending = "hang up" if self._is_server else None
        self._outward.put(self._ready_at, self._firmware.start())

    def unplug(self, until: float = math.inf) -> None:
        """The board is powered over its cable, so it loses its table."""
        self.plugged = False
        self._firmware.start()
        self._inward.clear()
        self._outward.clear()
        self._replug_at, self._pause_at = until, math.inf

    def replug(self, now: float) -> None:
        if not self.plugged:
            self.plugged, self._replug_at = True, math.inf
            self.restart(now)
            self._ending = None

    def _receive(self, at: float, data: bytes) -> None:
        """The last byte of `data` arrives `at`."""
        if self._outward.full:
            return
        if self.faults.echo and self._random.random() < self.faults.echo:
            self._send(at, self._as_echoed(data))
        if at < self._ready_at:
            return
        if at - len(data) * self._inward.byte_s >= self._pause_at:
            self._pause(self._pause_at)
        if self._habits.pause_s is not None:
            self._pause_at = at + self._habits.pause_s
        size = 1 if self._habits.deaf_while_busy else max(len(data), 1)
        for start in range(0, len(data), size):
            piece_at = at - (len(data) - start - size) * self._inward.byte_s
            if piece_at > self._busy_until and not self._pass_on(
                piece_at, data[start : start + size]
            ):
                return

    def _pause(self, at: float) -> None:
        self._pause_at = math.inf
        if self._habits.pause_s is not None:
            self._pass_on(at, b"")

    def _pass_on(self, at: float, data: bytes) -> bool:
        """Give the firmware `data`, and return whether it goes on listening."""
        answers = self._firmware.receive(data)
        return all(
            self._answer(at, one if isinstance(one, FirmwareReply) else FirmwareReply(one))
            for one in answers
        )

    def _answer(self, at: float, reply: FirmwareReply) -> bool:
        """Send `reply` with its faults, and return whether the board goes on listening."""
        faults, random, answer = self.faults, self._random, reply.data
        if random.random() < faults.unplug:
            self.unplug(until=at + faults.away_s)
            return False
        self.on_answer(self.cells.outputs)
        if reply.after_s:
            at = self._works_until = at + reply.after_s
        self._ending = reply.then or self._ending
        if self._habits.deaf_while_busy:
            self._busy_until = at + len(answer) * self._outward.byte_s
        if random.random() < faults.noise:
            answer = random.randbytes(random.randint(1, 16)) + answer
        self._send(at, answer)
        if random.random() < faults.restart:
            self.restart(at)
            return False
        return True

    def _send(self, at: float, data: bytes) -> None:
        is_late = self._random.random() < self.faults.late and data
        cut = self._random.randrange(len(data)) if is_late else len(data)
        self._outward.put(at, data[:cut])
        self._outward.put(at + self.faults.late_s, data[cut:])

    def _as_echoed(self, data: bytes) -> bytes:
        random = self._random
        if random.random() >= self.faults.echo_altered:
            return data
        cut = random.randint(0, len(data))
        other_ends = (data.replace(b"\n", end) for end in (b"\r\n", b"\r", b""))
        return random.choice([data[:cut], data[cut:], *other_ends])
