"""Whole frames on emulated boards, growth with size and length, and the time to start."""

import itertools
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from bs_sim.draw import draw_frames
from bs_sim.scenario import load_scenario
from controller.decider import Decider
from controller.service import Controller
from irs_core.errors import RunError
from irs_hw.kinds import KINDS
from irs_hw.opening import open_board
from irs_hw.ports.port import Port
from irs_hw.states import ideal_states
from irs_lab.benchmarks.figure import Figure, median_ms, paper_frames
from irs_lab.demo import emulated_boards, emulated_system
from irs_lab.processes import Service, resident_mb, spawn
from protocol.client import Client

_FRAMES = 200
_LIMIT_MB = 150


def wire() -> Iterator[Figure]:
    for scenario, name in ("paper", "the paper's surface"), ("lab", "four OpenSourceRIS boards"):
        times = _frame_times(scenario)
        floor_ms = times.wire + times.decision
        yield Figure.of(f"frame, {name} / wire and decision", times.frame, floor_ms, at_most=1.2)
        yield Figure.of("  the backhaul's part / the same", times.backhaul, floor_ms)
        yield Figure.of("  our work on the boards / the same", times.driving, floor_ms)
        yield Figure.of("  waiting for late emulators / the same", times.waiting, floor_ms)
    rng = np.random.default_rng(0)
    for kind in KINDS:
        with Service("emulate", kind) as emulator, open_board(f"{kind}:{emulator.ready}") as board:
            shape = (_FRAMES, *board.layout.shape)
            tables = list(rng.integers(board.layout.state_count, size=shape, dtype=np.uint8))
            before_s = board.wire_time_s
            [write_ms] = median_ms(tables, board.write)
            wire_ms = (board.wire_time_s - before_s) / _FRAMES * 1000
        yield Figure.of(f"verified write, {kind} / wire", write_ms, wire_ms, at_most=1.15)


class _FrameTimes(NamedTuple):
    """In milliseconds. The last five make up the first."""

    frame: float
    wire: float
    decision: float
    backhaul: float  # Encoding, ZeroMQ and checking, there and back.
    driving: float  # Before, between and after the exchanges with the slowest board.
    waiting: float  # Of the exchanges, what the wire leaves: the emulators, and waking up.


@contextmanager
def _timed_ports() -> Iterator[dict[str, float]]:
    """Count the milliseconds that each port spends on its line.

    Sending counts too, since an emulator that it wakes may take over the core at once.
    """
    waited_ms: dict[str, float] = defaultdict(float)

    def timed(method: Callable[[Port, Any], Any]) -> Callable[[Port, Any], Any]:
        def call(port: Port, argument: Any) -> Any:
            started = time.perf_counter()
            try:
                return method(port, argument)
            finally:
                waited_ms[port.name] += (time.perf_counter() - started) * 1000

        return call

    with mock.patch.multiple(Port, send=timed(Port.send), receive=timed(Port.receive)):
        yield waited_ms


def _frame_times(name: str) -> _FrameTimes:
    """Medians. The controller is a thread here, so that its ports can be watched."""
    scenario = load_scenario(name)
    with ExitStack() as stack:
        boards = stack.enter_context(emulated_boards(scenario))
        controller = stack.enter_context(Controller(boards, bind="tcp://127.0.0.1:0"))
        (thread := threading.Thread(target=controller.serve)).start()
        stack.callback(thread.join)
        stack.callback(controller.stop)
        client = stack.enter_context(Client(controller.address))
        waited_ms, times = stack.enter_context(_timed_ports()), []
        for frame in itertools.islice(draw_frames(scenario, seed=0, tiles=client.tiles), _FRAMES):
            waited_ms.clear()
            before_s, sent = controller.surface.wire_times_s, time.perf_counter()
            answer = client.exchange(frame)
            frame_ms = (time.perf_counter() - sent) * 1000
            wire_ms = np.subtract(controller.surface.wire_times_s, before_s).max() * 1000
            backhaul_ms = frame_ms - answer.decision_ms - answer.write_ms
            longest_ms = max(waited_ms.values(), default=0)
            parts = backhaul_ms, answer.write_ms - longest_ms, longest_ms - wire_ms
            times.append((frame_ms, wire_ms, answer.decision_ms, *parts))
    return _FrameTimes(*np.median(times, axis=0))


def scaling() -> Iterator[Figure]:
    pairs = list(zip(paper_frames(50, tile_rows=200), paper_frames(50), strict=True))
    decide = Decider(states=ideal_states(2)).decide
    large_ms, usual_ms = median_ms(pairs, lambda p: decide(p[0]), lambda p: decide(p[1]))
    yield Figure.of("decision, 10 times the cells / usual", large_ms, usual_ms, at_most=12)

    with emulated_system(load_scenario("paper")) as controller:
        runs = []
        for frames in _FRAMES, 10 * _FRAMES:
            runs.append((*_run(controller.ready, frames), resident_mb(controller.process.pid)))
    (short_s, short_mb, early_mb), (long_s, long_mb, late_mb) = runs
    yield Figure.of("run, 10 times the frames / usual", long_s, short_s, "s", at_most=12)
    yield Figure.of("  the BS's memory / usual", long_mb, short_mb, "MB", at_most=1.02)
    yield Figure.of("  the controller's memory / usual", late_mb, early_mb, "MB", at_most=1.02)
    yield Figure.of("  the controller's memory / its limit", late_mb, _LIMIT_MB, "MB", at_most=1)


def _run(address: str, frames: int) -> tuple[float, float]:
    """The seconds that `irs bs` takes, and the most memory that it was seen to hold."""
    started, most_mb = time.perf_counter(), 0.0
    with spawn("bs", f"--connect={address}", f"--frames={frames}", stdout=subprocess.DEVNULL) as bs:
        while bs.poll() is None:
            most_mb = max(most_mb, resident_mb(bs.pid))
            time.sleep(0.1)
    if bs.returncode:
        raise RunError("frames failed during the benchmark. Is the computer very busy?")
    return time.perf_counter() - started, most_mb


def start() -> Iterator[Figure]:
    def python(*arguments: str) -> None:
        subprocess.run([sys.executable, "-P", *arguments], check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "table.csv")
        np.savetxt(table, np.eye(16), "%d", ",")
        flash = "-m", "irs_lab", "flash", str(table), "--board=opensourceris", "--dry-run"
        flash_ms, numpy_ms = median_ms(
            range(20), lambda _: python(*flash), lambda _: python("-c", "import numpy")
        )
    yield Figure.of("irs flash --dry-run / import numpy", flash_ms, numpy_ms, at_most=3)
