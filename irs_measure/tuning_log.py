"""The readings of a tuning run, kept as they come so that an interrupted run can go on."""

import cmath
import math
import secrets
from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from irs_core.errors import InputError, RunError
from irs_core.files import StrPath
from irs_core.journal import Journal
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten
from irs_hw.surfaces.surface import Status, Surface
from irs_measure import old_tables, run_logs
from irs_measure.meters.meter import MAX_DBM, Value
from irs_measure.old_tables import StartFrom
from irs_measure.run_logs import as_hex, from_hex

_KIND = "irs-tune"
FORMAT_VERSION = 2

Readings = int | Literal["auto"]
_Level = Annotated[float, Meta(ge=-MAX_DBM, le=MAX_DBM)]
_Phase = Annotated[float, Meta(ge=-180, le=180)] | None
_Each = TypeVar("_Each")


class _Header(Struct):
    boards: list[str]
    readings: Readings
    seed: Annotated[int, Meta(ge=0)]
    start: str
    start_from: list[StartFrom] | None = None  # Release 1.0 read every board.


class _Reading(Struct):
    table: str
    power_dbm: _Level | Annotated[list[_Level], Meta(min_length=1)]
    phase_deg: _Phase | list[_Phase] = None
    check: bool = False


class Run:
    """A run's settings and its readings so far. Tables are flat, over every cell of the surface."""

    def __init__(
        self,
        readings: Readings,
        seed: int,
        start: Table,
        start_from: list[StartFrom],
        version: int = FORMAT_VERSION,
    ) -> None:
        self.readings, self.seed, self.start = readings, seed, start
        self.start_from, self.version = start_from, version
        self.tables: list[Table] = []
        self.powers_dbm: list[list[float]] = []  # For each reading, each user's.
        self.phases_deg: list[list[float | None]] = []
        self.first_check: int | None = None
        self.log: Journal | None = None

    @property
    def users(self) -> int:
        return len(self.powers_dbm[0])

    def add(self, table: Table, values: list[Value], statuses: list[Status], check: bool) -> None:
        if self.version == 1 and len(values) > 1:
            raise InputError(
                f"the run in the log serves one user, but the meters give {len(values)}. "
                "Name its meter, or another log."
            )
        if self.tables and len(values) != self.users:
            raise RunError(
                f"the meters gave {len(values)} values, and {self.users} before. They must give "
                "one for each user every time, also when a log's run goes on."
            )
        levels = run_logs.levels_dbm(values)
        phases = [math.degrees(cmath.phase(x)) if isinstance(x, complex) else None for x in values]
        self.keep(table, levels, phases, check)
        if self.log:
            record: dict[str, Any] = {"power_dbm": _one_or_all(levels)}
            if set(phases) != {None}:
                record["phase_deg"] = _one_or_all(phases)
            if check:
                record["check"] = True
            self.log.add(**record, status=run_logs.weakest(statuses), table=as_hex([table]))

    def keep(
        self, table: Table, levels: list[float], phases: list[float | None], check: bool
    ) -> None:
        if check and self.first_check is None:
            self.first_check = len(self.tables)
        self.tables.append(table)
        self.powers_dbm.append(levels)
        self.phases_deg.append(phases)

    def finish(self, *, improved: bool, statuses: list[Status]) -> None:
        if self.log:
            self.log.add(finished=True, improved=improved, tiles=statuses)

    def close(self) -> None:
        if self.log:
            self.log.close()


def begin(
    log: StrPath | None,
    surface: Surface,
    readings: Readings,
    seed: int | None,
    given: Sequence[Table] | None,
) -> Run:
    as_given: list[StartFrom] = ["given" for _ in given or ()]
    start, start_from = (given, as_given) if given else old_tables.read(surface)
    run = Run(readings, secrets.randbits(32) if seed is None else seed, flatten(start), start_from)
    if log is not None:
        header = _Header(_describe(surface), readings, run.seed, as_hex(start), run.start_from)
        run.log = Journal.start(log, _KIND, FORMAT_VERSION, **msgspec.structs.asdict(header))
    return run


def resume(
    log: StrPath, surface: Surface, readings: Readings | None, given: Sequence[Table] | None
) -> Run:
    first, *rest = run_logs.read_unfinished(log, _KIND, FORMAT_VERSION)
    line = 1
    try:
        header = msgspec.convert(first, _Header)
        # Release 1.0 left a gap for a board without a serial number.
        if [one.replace(" no. , ", " no. unknown, ") for one in header.boards] != _describe(
            surface
        ):
            raise InputError(
                f"{log} is the log of another surface: {'; '.join(header.boards)}.\n"
                "Name those boards, in that order and with those groups, or name another log."
            )
        start_from = header.start_from or ["read"] * len(header.boards)
        if len(start_from) != len(header.boards):
            raise ValueError("start_from does not name one source for each board")
        version = first["format_version"]
        run = Run(
            header.readings, header.seed, from_hex(header.start, surface.plan), start_from, version
        )
        for record in rest:
            line += 1
            reading = msgspec.convert(record, _Reading)
            levels = _as_list(reading.power_dbm)
            phases = [None] * len(levels) if reading.phase_deg is None else reading.phase_deg
            run.keep(from_hex(reading.table, surface.plan), levels, _as_list(phases), reading.check)
            if not len(levels) == len(run.phases_deg[-1]) == run.users:
                raise ValueError("it does not have one value for each user")
    except InputError:
        raise
    except (msgspec.ValidationError, ValueError) as error:
        raise InputError(f"{log}, line {line} is damaged: {error}.") from None
    if readings not in (None, run.readings):
        raise InputError(f"the run in {log} has `readings={run.readings!r}`. Give that, or none.")
    if given and not np.array_equal(flatten(given), run.start):
        raise InputError(f"the run in {log} began with another table. Leave out `start=`.")
    run.log = run_logs.go_on(log, len(rest))
    return run


def _one_or_all(values: list[_Each]) -> _Each | list[_Each]:
    return values if len(values) > 1 else values[0]


def _as_list(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def _describe(surface: Surface) -> list[str]:
    groups = (layout.group for layout in surface.plan.layouts)
    return [
        board + ("" if group == (1, 1) else ", in groups of {}x{}".format(*group))
        for board, group in zip(run_logs.describe(surface), groups, strict=True)
    ]
