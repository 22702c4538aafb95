"""Reading a run's log, of this release or of an earlier one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from irs_core import journal
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_measure.logs import lines
from irs_measure.logs.boards import BoardSize, plan_of, size_of
from irs_measure.logs.lines import LogHeader, Reading, ReadingLine
from irs_measure.record import Record


@dataclass(frozen=True)
class RunLog:
    """What a log holds. `outcome` is its last line if the run has ended, and else empty."""

    format: str
    header: LogHeader
    plan: Plan | None
    readings: list[Reading]
    outcome: dict[str, Any]

    def as_record(self) -> Record:
        shapes = [(one.rows, one.columns) for one in map(size_of, self.header.boards)]
        finished = bool(self.outcome.get("finished"))
        return lines.to_record(
            self.header, self.readings, shapes=shapes, plan=self.plan, finished=finished
        )


def read_log(path: StrPath) -> RunLog:
    """Every whole line, checked. A last line that a crash cut off is left out."""
    first, *rest = journal.read(path, {lines.FORMAT: lines.FORMAT_VERSION} | lines.OLDER_FORMATS)
    outcome: dict[str, Any] = {}
    while rest and {"finished", "in_doubt"} & rest[-1].keys():
        outcome |= rest.pop()
    with checking(path, 1):
        header = msgspec.convert(
            {"experiment": first["format"].removeprefix("irs-")} | first, LogHeader
        )
        header.start_from = header.start_from or ["read"] * len(header.boards)
        if len(header.start_from) != len(header.boards):
            raise ValueError("start_from does not name one source for each board")
        sizes, start = list(map(size_of, header.boards)), lines.from_hex(header.start)
        state_counts = _state_counts(sizes, start.size)
        _check_table(start, state_counts)
        plan = _plan(header, sizes)
    readings: list[Reading] = []
    for number, line in enumerate(rest, start=2):
        with checking(path, number):
            readings.append(reading := lines.from_line(msgspec.convert(line, ReadingLine)))
            _check_table(reading.table, state_counts)
            if reading.power_dbm.shape != readings[0].power_dbm.shape:
                raise ValueError("it has another number of users or points")
            _check_points(reading.power_dbm.shape[1], header)
    return RunLog(first["format"], header, plan, readings, outcome)


@contextmanager
def checking(path: StrPath, line: int) -> Iterator[None]:
    """Report a ValueError as damage to that line."""
    try:
        yield
    except (msgspec.ValidationError, ValueError) as error:
        advice = "Delete it and the lines below." if line > 1 else "Name another log."
        reason = f"{error!s:.200}".rstrip(".")
        raise InputError(f"{path}, line {line} is damaged: {reason}. {advice}") from None


def _state_counts(sizes: list[BoardSize], cells: int) -> np.ndarray:
    counts = [one.rows * one.columns for one in sizes]
    if sum(counts) != cells or not all(counts):
        raise ValueError("its table does not fit the surface")
    return np.repeat([one.states for one in sizes], np.array(counts, int))


def _check_table(cells: Table, state_counts: np.ndarray) -> None:
    if cells.size != state_counts.size or (cells >= state_counts).any():
        raise ValueError("its table does not fit the surface")


def _check_points(points: int, header: LogHeader) -> None:
    if (points > 1) != bool(header.band_hz) or len(header.frequencies_hz) not in (0, points):
        raise ValueError("its points are not those of the run's band")


def _plan(header: LogHeader, sizes: list[BoardSize]) -> Plan | None:
    if not header.geometry:
        return None
    if [(one.rows, one.columns, len(one.states)) for one in header.geometry] != sizes:
        raise ValueError("its geometry is not that of its boards")
    return plan_of(header.geometry)
