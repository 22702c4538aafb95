import itertools
from types import SimpleNamespace

import pytest

from irs_hw import open_board
from irs_hw.emulation.faults import Faults
from irs_hw.emulation.machine import Machine
from irs_hw.kinds import find_kind

USUAL = {
    "rows": "2",
    "columns": "3",
    "states": "2",
    "pitch_m": "0.02",
    "line.type": '"serial"',
    "line.baud": "115200",
    "write": r'{ send = "{text}\n", expect = "OK\n" }',
}


@pytest.fixture
def describe(tmp_path):
    """Write a description: the usual keys, then these, with __ for a dot and None to drop one."""
    numbers = itertools.count()

    def describe(**changed):
        keys = USUAL | {key.replace("__", "."): value for key, value in changed.items()}
        path = tmp_path / f"board{next(numbers)}.toml"
        path.write_text("".join(f"{key} = {one}\n" for key, one in keys.items() if one is not None))
        return str(path)

    return describe


class Cable:
    """Stands in for Port, on a clock of its own. `script(data)` may answer in the board's place."""

    name, wire_time_s = "cable", 0

    def __init__(self, kind, script, seed=1, **faults):
        self.baud, self.time, self.sent, self.due = kind.baud, 0.0, [], []
        self.machine = Machine(kind, kind.layout, "1", Faults(**faults), seed)
        self.script = script
        if not script:
            self.machine.connect(0)

    def now(self):
        return self.time

    def sleep(self, duration_s):
        self.time += duration_s

    def say(self, data, after_s=0.001):
        self.due = sorted([*self.due, (self.time + after_s, data)], key=lambda one: one[0])

    def send(self, data):
        self.sent.append(data)
        if self.script:
            self.script(self, data)
        else:
            self.machine.hear(self.time, data)

    def receive(self, timeout_s):
        next_at = self.due[0][0] if self.due else self.machine.next_event
        self.time = max(self.time, min(self.time + timeout_s, next_at))
        if self.due and self.due[0][0] <= self.time:
            return self.due.pop(0)[1]
        return self.machine.advance(self.time)

    @property
    def table(self):
        self.machine.advance(self.time)
        return self.machine.cells.outputs

    def close(self):
        pass

    cancel = close


@pytest.fixture
def plug(monkeypatch):
    def plug(path, script=None, port="cable", **faults):
        cable = Cable(find_kind(str(path)), script, **faults)
        monkeypatch.setattr("irs_hw.ports.connection.Port", lambda name, baud: cable)
        return SimpleNamespace(board=open_board(f"{path}:{port}"), cable=cable)

    return plug
