"""A signal in mid-write, on each kind of board: the write ends, and the next one works."""

import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from irs_core import signals
from irs_hw import Layout, Surface, emulate, open_board
from irs_lab.remote import connect
from tests.scripted_peers import EXAMPLES, random_table
from tests.serving import serving


@pytest.fixture(autouse=True)
def sigterm_interrupts(monkeypatch):
    monkeypatch.setattr(signals, "REPEAT_S", 1000)  # However slow this machine is.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    yield
    signal.signal(signal.SIGTERM, before)


def signal_and_dawdle():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
    time.sleep(0.02)


def signal_at_the_next_table(emulator):
    def once(table):
        if table.any():
            emulator.on_answer = None
            signal_and_dawdle()

    emulator.on_answer = once


@contextmanager
def through_a_controller(specs):
    with serving(specs) as controller, connect(controller.address, timeout_s=60) as surface:
        yield surface


KINDS = ["native", "opensourceris", "openris", str(EXAMPLES / "text-line.toml")]


@pytest.mark.parametrize("first", [True, False], ids=["in a thread", "in the caller"])
@pytest.mark.parametrize("opened", [Surface.open, through_a_controller])
@pytest.mark.parametrize("kind", KINDS, ids=os.path.basename)
def test_every_board_of_a_surface_finishes_and_takes_the_old_table_back(kind, opened, first):
    with emulate(kind) as slow, emulate("opensourceris") as other:
        boards = [slow, other] if first else [other, slow]
        new, old = ([random_table(one.layout, seed) for one in boards] for seed in (1, 2))
        with opened([one.spec for one in boards]) as surface:
            signal_at_the_next_table(slow)
            with pytest.raises(KeyboardInterrupt):
                surface.write(new)
            assert all(report.served for report in surface.look())
            assert all(report.served for report in surface.put_back(old))
        for board, table in zip(boards, old, strict=True):
            np.testing.assert_array_equal(board.table, table)


PROGRAM = """
import os, signal, sys, time
print('{"rows": 1, "columns": 2, "states": 2, "pitch_m": [0.02, 0.02], "readable": true}')
for line in sys.stdin:
    if line == "1,1\\n":
        os.kill(os.getppid(), signal.SIGTERM)
        time.sleep(0.02)
    held = held if line == "read\\n" else line.strip()
    print(held if line == "read\\n" else "ok")
"""


def test_a_program_is_not_ended():
    with open_board("command:" + shlex.join([sys.executable, "-Sc", PROGRAM])) as board:
        with pytest.raises(KeyboardInterrupt):
            board.write([[1, 1]])
        board.write([[0, 1]])
        assert board.read().tolist() == [[0, 1]]


def test_a_python_object_is_not_left_half_written():
    class Panel:
        layout, rows = Layout(2, 1, 1, 0.02, 0.02), ()

        def write(self, table):
            for row in table.tolist():
                signal.raise_signal(signal.SIGTERM)
                self.rows += (row,)

    with Surface.open([panel := Panel()]) as surface, pytest.raises(KeyboardInterrupt):
        surface.write([np.array([1, 0])])
    assert panel.rows == ([1], [0])


HANGING = """
import os, signal, threading
from irs_core import signals
from irs_hw import Layout, Surface

signals.REPEAT_S, signals._GRACE_S = 0.05, 0.1

class Panel:
    layout = Layout(1, 1, 1, 0.02, 0.02)

    def write(self, table):
        if both_hang.wait() == 0:
            os.kill(os.getpid(), signal.SIGTERM)
        threading.Event().wait()

both_hang = threading.Barrier(2)
signal.signal(signal.SIGTERM, signal.default_int_handler)
with Surface.open([Panel(), Panel()]) as surface:
    try:
        surface.write([[1], [1]])
    except KeyboardInterrupt:
        print(*(report.status for report in surface.put_back([[0], [0]])))
"""


def test_one_signal_ends_a_script_whose_boards_hang_and_the_restore_says_so():
    done = subprocess.run([sys.executable, "-c", HANGING], capture_output=True, timeout=100)
    assert (done.returncode, done.stdout) == (0, b"unreachable unreachable\n"), done.stderr
