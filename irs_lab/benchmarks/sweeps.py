"""What a logged sweep adds to each reading, beyond the wire and the meter; and how it grows."""

import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from irs_hw.beams.places import Direction
from irs_hw.beams.steering import steer
from irs_hw.layout import Layout, Table
from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks.figure import Figure
from irs_measure.emulation.room import Room
from irs_measure.logs.load import load_record
from irs_measure.meters.command import parse_traces
from irs_measure.meters.meter import MeterFunction
from irs_measure.sweeps.run import sweep
from irs_measure.sweeps.schedule import random_entries

_ENTRIES, _RUNS = 100, 9
_LIMIT_MS = 2
_BAND_HZ, _POINTS, _ANGLES = (5.4e9, 5.6e9), 201, 37


class _Board:
    """It has no wire, so all the time is ours."""

    kind = "native"

    def __init__(self, side: int) -> None:
        self.layout = Layout(side, side, 2, 0.02, 0.02)
        self.table: Table = np.zeros(self.layout.shape, np.uint8)

    def write(self, table: Table) -> None:
        self.table = table

    def read(self) -> Table:
        return self.table


def sweeps() -> Iterator[Figure]:
    trace = np.exp(1j * np.arange(_POINTS))
    line = " ".join(f"{point:.6e}" for point in trace)
    cases: list[tuple[str, int, MeterFunction, tuple[float, float] | None]] = [
        ("256 cells", 16, lambda: 1j, None),
        ("1,600 cells", 40, lambda: 1j, None),
        (f"{_POINTS} points", 16, lambda: trace, _BAND_HZ),
        (f"{_POINTS} points as a line of text", 16, lambda: parse_traces(line) or [], _BAND_HZ),
    ]
    for what, side, meter, band_hz in cases:
        name = f"swept reading, {what} / limit"
        yield Figure.of(name, _reading_ms(_Board(side), meter, band_hz), _LIMIT_MS, at_most=1)
    _pattern(2)  # The first run also imports.
    few, many = (np.array(_pattern(angles)) / angles for angles in (_ANGLES, 10 * _ANGLES))
    for at, (what, unit) in enumerate([("pattern's time", "ms"), ("pattern's memory", "kB")]):
        name = f"{what} per angle, {10 * _ANGLES} angles / {_ANGLES}"
        yield Figure.of(name, many[at], few[at], unit, at_most=1.2)


def _reading_ms(board: _Board, meter: MeterFunction, band_hz: tuple[float, float] | None) -> float:
    """Checking the entries, the log, the test of the meter and the old table's return all count."""
    taken_s = []
    with tempfile.TemporaryDirectory() as folder, Surface.open([board]) as surface:
        entries = random_entries(surface.plan, _ENTRIES, seed=0)

        def varying() -> Any:
            return np.multiply(meter(), 1 + int(board.table[0].sum()))

        for run in range(_RUNS):
            started = time.process_time()
            sweep(surface, entries, varying, log=Path(folder, str(run)), band_hz=band_hz)
            taken_s.append(time.process_time() - started)
    return float(np.median(taken_s)) / _ENTRIES * 1000


def _pattern(angles: int) -> tuple[float, float]:
    """Time in ms and memory in kB for five beams on a turntable: logged, saved and opened."""

    def run() -> None:
        board, horn = _Board(16), Direction(-45)
        with tempfile.TemporaryDirectory() as folder, Surface.open([board]) as surface:
            room, log = (
                Room([board], receivers=[Direction(0)], band_hz=_BAND_HZ),
                Path(folder, "log"),
            )
            aims = Direction(np.arange(-20, 30, 10))
            book = steer(surface.plan, frequency_hz=room.frequency_hz, source=horn, target=aims)
            axes, movers = {"angle_deg": np.linspace(-90, 90, angles)}, {"angle_deg": room.turn}
            found = sweep(surface, book, room, log=log, axes=axes, movers=movers)
            for name in "sweep.csv", "sweep.mat":
                found.save(Path(folder, name))
            load_record(log)

    started = time.process_time()
    run()
    taken_ms = (time.process_time() - started) * 1000
    tracemalloc.start()  # It slows the run, so that is another one.
    try:
        run()
        return taken_ms, tracemalloc.get_traced_memory()[1] / 1000
    finally:
        tracemalloc.stop()
