"""The readings of a tuning run, kept as they come so that an interrupted run can go on."""

import logging
import secrets
from pathlib import Path
from typing import Annotated, Literal, get_args

import msgspec
import numpy as np
from msgspec import Meta, Struct

from irs_core import journal
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.journal import Journal
from irs_hw.beams.steering import flatten
from irs_hw.board import Proof
from irs_hw.layout import Table
from irs_hw.surfaces.surface import Status, Surface
from irs_measure.meters.meter import MAX_DBM

_KIND = "irs-tune"

StartFrom = Literal["read", "written", "zeros"]
"""A board told its old table; or it cannot, and that is the last one written, or else all zeros."""


class _Header(Struct):
    boards: list[str]
    readings: int
    seed: Annotated[int, Meta(ge=0)]
    start: str
    start_from: list[StartFrom] | None = None  # Release 1.0 read every board.


class _Reading(Struct):
    table: str
    power_dbm: Annotated[float, Meta(ge=-MAX_DBM, le=MAX_DBM)]


class Run:
    """A run's settings and its readings so far. Tables are flat, over every cell of the surface."""

    def __init__(self, readings: int, seed: int, start: Table, start_from: list[StartFrom]) -> None:
        self.readings, self.seed, self.start = readings, seed, start
        self.start_from = start_from
        self.tables: list[Table] = []
        self.powers_dbm: list[float] = []
        self.log: Journal | None = None

    def add(self, table: Table, power_dbm: float, statuses: list[Status]) -> None:
        power_dbm = max(power_dbm, -MAX_DBM)  # JSON has no -inf.
        self.tables.append(table)
        self.powers_dbm.append(power_dbm)
        if self.log:
            weakest = max(statuses, key=get_args(Proof).index)
            self.log.add(power_dbm=power_dbm, status=weakest, table=table.tobytes().hex())

    def finish(self, *, improved: bool, statuses: list[Status]) -> None:
        if self.log:
            self.log.add(finished=True, improved=improved, tiles=statuses)

    def close(self) -> None:
        if self.log:
            self.log.close()


def begin(log: StrPath | None, surface: Surface, readings: int, seed: int | None) -> Run:
    known = surface.last_known()
    start = flatten(
        [
            np.zeros(layout.shape, np.uint8) if table is None else table
            for table, layout in zip(known, surface.plan.layouts, strict=True)
        ]
    )
    start_from: list[StartFrom] = [
        "read" if readable else "zeros" if table is None else "written"
        for table, readable in zip(known, surface.readable, strict=True)
    ]
    run = Run(readings, secrets.randbits(32) if seed is None else seed, start, start_from)
    if log is not None:
        header = _Header(_describe(surface), readings, run.seed, start.tobytes().hex(), start_from)
        run.log = Journal.start(log, _KIND, **msgspec.structs.asdict(header))
    return run


def resume(log: StrPath, surface: Surface, readings: int | None) -> Run:
    first, *rest = journal.read(log, _KIND)
    if rest and rest[-1].get("finished"):
        raise InputError(f"the run in {log} is finished. Name another log for a new run.")
    limits = np.concatenate(
        [np.full(one.cell_count, one.states.size) for one in surface.plan.boards]
    )

    def table(digits: str) -> Table:
        cells = np.frombuffer(bytes.fromhex(digits), np.uint8)
        if cells.size != limits.size or (cells >= limits).any():
            raise ValueError("its table does not fit the surface")
        return cells

    line = 1
    try:
        header = msgspec.convert(first, _Header)
        if header.boards != _describe(surface):
            raise InputError(
                f"{log} is the log of another surface: {'; '.join(header.boards)}.\n"
                "Name those boards, in that order and with those groups, or name another log."
            )
        start_from = header.start_from or ["read"] * len(header.boards)
        if len(start_from) != len(header.boards):
            raise ValueError("start_from does not name one source for each board")
        run = Run(header.readings, header.seed, table(header.start), start_from)
        for record in rest:
            line += 1
            reading = msgspec.convert(record, _Reading)
            run.tables.append(table(reading.table))
            run.powers_dbm.append(reading.power_dbm)
    except InputError:
        raise
    except (msgspec.ValidationError, ValueError) as error:
        raise InputError(f"{log}, line {line} is damaged: {error}.") from None
    if readings not in (None, run.readings):
        raise InputError(f"the run in {log} has `readings={run.readings}`. Give that, or none.")
    run.log = Journal.resume(log)
    logging.getLogger(__name__).warning("going on after the %d readings in %s.", len(rest), log)
    return run


def _describe(surface: Surface) -> list[str]:
    """What must stay the same for readings to keep their meaning. A port's name need not."""
    boards = zip(surface.plan.mounts, surface.plan.layouts, surface.serial_numbers, strict=True)
    return [
        f"{Path(mount.kind).name} no. {serial_number}, {layout.rows} x {layout.columns} cells of "
        f"{layout.state_count} states, turned by {mount.rotation_deg}"
        + ("" if layout.group == (1, 1) else ", in groups of {}x{}".format(*layout.group))
        for mount, layout, serial_number in boards
    ]
