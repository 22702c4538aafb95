"""What a logged sweep adds to each reading, beyond a verified write and the meter."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from irs_hw.surfaces.surface import Surface
from irs_lab.benchmarks.figure import Figure, median_ms
from irs_measure.sweeps.run import random_entries, sweep

_ENTRIES, _RUNS = 20, 30
_LIMIT_MS = 2


def sweeps() -> Iterator[Figure]:
    for kind in "opensourceris", "native":
        cells, added_ms = _added_ms(f"{kind}:emulated")
        name = f"added by a sweep, {cells:,} cells / limit"
        yield Figure.of(name, added_ms, _LIMIT_MS, at_most=1)


def _added_ms(board: str) -> tuple[int, float]:
    """Checking the entries, the log's header and putting the first table back all count."""
    with tempfile.TemporaryDirectory() as folder, Surface.open([board]) as surface:
        entries = random_entries(surface.plan, _ENTRIES, seed=0)
        tiles = [surface.plan.split(entry.tables) for entry in entries]
        levels = iter(range(_ENTRIES * _RUNS))

        def ours(run: int) -> None:
            sweep(surface, entries, lambda: complex(1 + next(levels)), log=Path(folder, str(run)))

        def bare(_: int) -> None:
            for tables in tiles:
                surface.write(tables)

        ours_ms, bare_ms = median_ms(range(_RUNS), ours, bare)
    return entries[0].tables[0].size, (ours_ms - bare_ms) / _ENTRIES
