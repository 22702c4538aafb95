"""Writing tables to a surface so that a script cannot miss a failure, and playing codebooks."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext

from numpy.typing import ArrayLike

from irs_core.files import StrPath
from irs_core.journal import Journal, now
from irs_hw.errors import BoardError
from irs_hw.surfaces.surface import Surface, TileReport
from irs_hw.tables.grid import Unit
from irs_hw.tables.load import Entry, as_tables


def flash(
    surface: Surface, tables: ArrayLike | Sequence[ArrayLike], *, unit: Unit | None = None
) -> None:
    """Apply one grid to all boards, or one to each. Returns only if every tile confirmed it."""
    grids = as_tables(tables, surface.plan, unit=unit)
    require_confirmed(surface.write(surface.plan.split(grids)))


def require_confirmed(reports: Sequence[TileReport]) -> None:
    if failed := [report.detail for report in reports if report.status != "confirmed"]:
        raise BoardError("\n".join(dict.fromkeys(failed)))


def play(
    surface: Surface, entries: Iterable[Entry], *, dwell_s: float = 0, log: StrPath | None = None
) -> Iterator[Entry]:
    """Apply each entry in turn, and yield it once it is confirmed; BoardError if it is not.

    An entry stays until the loop's body is done, and for at least `dwell_s` from its confirmation.
    """
    plan = surface.plan
    checked = [(entry, plan.split(as_tables(entry.tables, plan))) for entry in entries]
    header = {"boards": [mount.name for mount in plan.mounts], "dwell_s": dwell_s}
    with nullcontext() if log is None else Journal.start(log, "irs-play", **header) as journal:
        for entry, tables in checked:
            sent = now()
            reports = surface.write(tables)
            until = time.monotonic() + dwell_s
            if journal:
                journal.add(sent=sent, entry=entry.id, tiles=[one.status for one in reports])
            try:
                require_confirmed(reports)
            except BoardError as error:
                raise BoardError(f"stopped at entry {entry.id}: {error}") from None
            yield entry
            time.sleep(max(0, until - time.monotonic()))
