"""Writing tables to a surface so that a script cannot miss a failure, and playing codebooks."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

from irs_core.files import StrPath
from irs_core.journal import Journal, now
from irs_hw.errors import BoardError
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface, TileReport
from irs_hw.tables.grid import Unit
from irs_hw.tables.load import AnyTables, Entry, as_entries, as_tables


def flash(surface: Surface, tables: AnyTables, *, unit: Unit | None = None) -> list[TileReport]:
    """Apply a table, and return only if every board has proved all that it can.

    Args:
        surface: Open boards, from `Surface.open`.
        tables: One (rows, columns) grid for all boards, or one for each, as mounted. Also an
            Entry, a decision's `states`, or a row of a record's `tables`.
        unit: What the values are, if not state numbers: phases in "deg" or "rad", which become
            the nearest states.

    Returns:
        A report for each tile, whose status is `confirmed`, `acknowledged` or `sent`.

    Raises:
        InputError: A table does not fit. No board was touched.
        BoardError: A board is away, or holds another table.

    Example:
        >>> import numpy as np
        >>> import irs_lab as irs
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     [report] = irs.flash(surface, np.tile([0, 180], (16, 8)), unit="deg")
        >>> report.status, report.states[:4].tolist()
        ('confirmed', [0, 1, 0, 1])
    """
    grids = as_tables(tables, surface.plan, unit=unit)
    return require_served(surface.write(surface.plan.split(grids)))


def require_served(reports: list[TileReport]) -> list[TileReport]:
    if failed := [report.detail for report in reports if not report.served]:
        raise BoardError("\n".join(dict.fromkeys(failed)))
    return reports


def tile_facts(plan: Plan, reports: Sequence[TileReport]) -> list[dict[str, Any]]:
    """Reports as they stand in a JSON result."""
    return [
        {"tile": number, "board": plan.mounts[tile.board].name, "status": report.status}
        | ({"detail": report.detail} if report.detail else {})
        for number, (tile, report) in enumerate(zip(plan.tiles, reports, strict=True))
    ]


def play(
    surface: Surface, entries: Iterable[Entry], *, dwell_s: float = 0, log: StrPath | None = None
) -> Iterator[Entry]:
    """Apply each entry of a codebook in turn, as `irs flash --play` does.

    Nothing happens until you loop over it. Measure in the loop's body: an entry stays until that
    is done.

    Args:
        surface: Open boards, from `Surface.open`.
        entries: From `load_codebook`, or from `steer` with many places.
        dwell_s: The least time that each entry stays, from when its boards have taken it.
        log: A JSON Lines file that gets a line for each entry, with when it was sent and served.

    Yields:
        Each entry, once its boards have proved all that they can.

    Raises:
        InputError: An entry does not fit. None was written.
        BoardError: A board is away, or holds another table.
    """
    plan = surface.plan
    checked = [(entry, plan.split(entry.tables)) for entry in as_entries(entries, plan)]
    header = {"boards": [mount.name for mount in plan.mounts], "dwell_s": dwell_s}
    with nullcontext() if log is None else Journal.start(log, "irs-play", **header) as journal:
        for entry, tables in checked:
            sent = now()
            reports = surface.write(tables)
            until = time.monotonic() + dwell_s
            if journal:
                journal.add(sent=sent, entry=entry.id, tiles=[one.status for one in reports])
            try:
                require_served(reports)
            except BoardError as error:
                raise BoardError(f"stopped at entry {entry.id}: {error}") from None
            yield entry
            time.sleep(max(0, until - time.monotonic()))
