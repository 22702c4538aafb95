"""What a logged sweep adds to each reading, beyond the wire and the meter."""

import tempfile
import time
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from irs_hw.layout import Layout, Table
from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks.figure import Figure
from irs_measure.sweeps.run import sweep
from irs_measure.sweeps.schedule import random_entries

_ENTRIES, _RUNS = 100, 9
_LIMIT_MS = 2


class _Board:
    """It has no wire, so all the time is ours."""

    def __init__(self, side: int) -> None:
        self.layout = Layout(side, side, 2, 0.02, 0.02)
        self._table: Table = np.zeros(self.layout.shape, np.uint8)

    def write(self, table: Table) -> None:
        self._table = table

    def read(self) -> Table:
        return self._table


def sweeps() -> Iterator[Figure]:
    for side in 16, 40:
        name = f"processor time of a swept reading, {side**2:,} cells / limit"
        yield Figure.of(name, _reading_ms(_Board(side)), _LIMIT_MS, at_most=1)


def _reading_ms(board: _Board) -> float:
    """Checking the entries, starting the log and putting the first table back all count."""
    taken_s, levels = [], count(1)
    with tempfile.TemporaryDirectory() as folder, Surface.open([board]) as surface:
        entries = random_entries(surface.plan, _ENTRIES, seed=0)
        for run in range(_RUNS):
            started = time.process_time()
            sweep(surface, entries, lambda: complex(next(levels)), log=Path(folder, str(run)))
            taken_s.append(time.process_time() - started)
    return float(np.median(taken_s)) / _ENTRIES * 1000
