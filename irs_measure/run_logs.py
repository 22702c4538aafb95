"""What the logs of sweeps and tunings have in common."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from irs_core import journal
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.journal import Journal
from irs_hw.board import PROOFS
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface
from irs_measure.meters.meter import MAX_DBM, Value, powers_dbm


def read_unfinished(path: StrPath, kind: str, newest: int) -> list[dict[str, Any]]:
    """Every line, the header first."""
    lines = journal.read(path, kind, newest)
    if lines[-1].get("finished"):
        raise InputError(f"the run in {path} is finished. Name another log for a new run.")
    return lines


def go_on(path: StrPath, readings: int) -> Journal:
    logging.getLogger(__name__).warning("going on after the %d readings in %s.", readings, path)
    return Journal.resume(path)


def describe(surface: Surface) -> list[str]:
    """What must stay the same for readings to keep their meaning. A port's name need not."""
    boards = zip(surface.plan.mounts, surface.plan.layouts, surface.serial_numbers, strict=True)
    return [
        f"{Path(mount.kind).name} no. {serial_number or 'unknown'}, {layout.rows} x "
        f"{layout.columns} cells of {layout.state_count} states, turned by {mount.rotation_deg}"
        for mount, layout, serial_number in boards
    ]


def levels_dbm(values: list[Value]) -> list[float]:
    """Each user's power. JSON has no -inf, so a deep null is -MAX_DBM."""
    return list(np.maximum(powers_dbm(values), -MAX_DBM).tolist())


def weakest(statuses: Iterable[str]) -> str:
    return max(statuses, key=list[str](PROOFS).index)


def as_hex(tables: Sequence[Table]) -> str:
    """Two digits for each cell, board by board and row by row, as mounted."""
    return flatten(tables).tobytes().hex()


def from_hex(digits: str, plan: Plan) -> Table:
    """Every cell's state, flat. Raises ValueError unless they fit the surface."""
    cells = np.frombuffer(bytes.fromhex(digits), np.uint8)
    limits = np.concatenate([np.full(one.cell_count, one.states.size) for one in plan.boards])
    if cells.size != limits.size or (cells >= limits).any():
        raise ValueError("its table does not fit the surface")
    return cells
