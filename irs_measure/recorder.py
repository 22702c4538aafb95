"""The one place that moves, writes a table, reads the meter, logs, resumes and restores.

An experiment is a loop over a Recorder. If its log holds an interrupted run, the recorder begins
with those readings, so the loop only has to go on from `len(recorder)`.
"""

import itertools
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from irs_core import journal
from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError, MissingValueError, OutOfStepError, RunError
from irs_core.files import StrPath, check_writable
from irs_core.journal import Journal
from irs_core.progress import Progress, no_progress
from irs_hw.errors import BoardError
from irs_hw.layout import Table, idle_table
from irs_hw.surfaces.cells import flatten, unflatten
from irs_hw.surfaces.flashing import require_served
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Status, Surface
from irs_hw.tables.entry import Entry, angles_deg
from irs_measure.axes import Movers
from irs_measure.logs import lines
from irs_measure.logs.boards import geometry_of, identify
from irs_measure.logs.lines import LogHeader, Reading, StartFrom
from irs_measure.logs.resuming import other_run, read_unfinished
from irs_measure.meters.bands import band_of, traces_as_arrays, user_traces
from irs_measure.meters.meter import MeterFunction, as_arrays, is_emulated, verify
from irs_measure.record import Record

_log = logging.getLogger(__name__)

MAX_TRIES = 10
"""How often a meter is asked for one reading, for as long as it has no value."""
MAX_VALUES = 4_000_000
"""Of a run over a band: readings times users times points. Its log must open again."""
PART_BYTES = 32 << 20
"""Of each file of a log in parts. Opening one takes some ten times as much memory."""

_ASSUMED = {"written": "the last one written", "zeros": "state 0 in every cell"}


class Recorder:
    """Takes the readings of one run. Making one checks the log, and changes nothing.

    Tables here are flat: every cell, board by board and row by row.

    Args:
        surface: The open boards, or None for readings of a room without any.
        experiment: Its name in the log, such as "sweep".
        log: The file that keeps each reading, or that holds the run to go on with.
        settings: Keys of the log's header. A run that goes on must have had the same.
        defaults: Further keys, for a new run. One that goes on keeps its own.
        start: The old tables, in place of what the boards hold.
        keep: For a run of any length: how many of the latest readings `record` has. Its log then
            comes in parts, each of which is a log of its own.

    Attributes:
        header: The run's settings.
        start: The old table, which comes back after any error. A run may put a better one here.
        tiles: What each tile's board proved of the last write.
        is_meter_proved: Whether a test showed that the meter does not lag. None without a test.
        is_meter_late: Whether it lags, and the run goes on all the same. Its log then says so.
        is_verified: Whether the readings have ended, and the meter gave no cause for doubt.
        is_finished: Whether the boards have got the table that they are to keep.
        is_in_doubt: Whether the meter or a mover was out of step, so that no reading is sure.
    """

    def __init__(
        self,
        surface: Surface | None,
        experiment: str,
        *,
        log: StrPath | None = None,
        settings: Mapping[str, Any],
        defaults: Mapping[str, Any],
        start: Sequence[Table] | None = None,
        keep: int | None = None,
    ) -> None:
        self._surface, self.log, self._keep = surface, log, keep
        self._log_size = journal.idle_size(log) if log and journal.is_started(log) else 0
        if log is not None and self._log_size:
            given = {"start": lines.to_hex(flatten(start))} if start else {}
            earlier = read_unfinished(log, surface, experiment, {**settings, **given})
            self.header, self._readings = earlier.header, earlier.readings
        else:
            if log is not None:
                check_writable(log)
            self.header = _new_header(surface, experiment, start, {**defaults, **settings})
            self._readings = []
        self._count, self._missing = len(self._readings), sum(x.missing for x in self._readings)
        self.start = lines.from_hex(self.header.start)
        self.tiles: list[Status] = []
        self.is_verified = self.is_finished = self.is_in_doubt = self.is_meter_late = False
        self.is_meter_proved: bool | None = None
        self._journal: Journal | None = None
        self._part: Path | None = None  # Once the log has gone on to another file.
        self._table = None if surface else self.start
        self._coords: dict[str, float] = {}

    def __len__(self) -> int:
        return self._count

    @property
    def plan(self) -> Plan:
        assert self._surface is not None
        return self._surface.plan

    @property
    def record(self) -> Record:
        """The readings so far, or those that are kept."""
        plan = self.plan if self._surface else None
        shapes = [layout.shape for layout in plan.layouts] if plan else []
        return lines.to_record(
            self.header, self._readings, shapes=shapes, plan=plan, finished=self.is_finished
        )

    @contextmanager
    def running(
        self, meter: MeterFunction, total: int, progress: Progress | None = None, advice: str = ""
    ) -> Iterator[None]:
        """Open the log for up to `total` readings, and restore the old table after any error.

        `advice` joins the warning about an old table that is only assumed.
        """
        self._meter, self._total, self._progress = meter, total, progress or no_progress
        self.header.emulated |= is_emulated(meter)
        self._take_band()
        self._open = ExitStack()
        with self._open:
            if self.log is not None:
                self._journal = self._open.enter_context(self._open_log(self.log))
            self._warn_of_assumed_tables(advice)
            try:
                self._progress("readings", len(self), total)
                yield
            except BaseException as error:
                if isinstance(error, OutOfStepError) or self.is_meter_late:
                    self.doubt()
                if not self.is_finished:
                    self._restore()
                raise
            finally:
                self._journal = None
                self._warn_of_missing_values()

    def doubt(self) -> None:
        """Mark the run and its log as out of step. A program may show that only as it ends."""
        was_in_doubt, self.is_in_doubt = self.is_in_doubt, True
        if was_in_doubt or self.log is None or not len(self):
            return
        with (
            nullcontext(self._journal) if self._journal else Journal(self._part or self.log) as log
        ):
            log.add(in_doubt=True)

    def move(self, movers: Movers, to: dict[str, float]) -> None:
        """Bring each axis to its position. One that this run has put there already stays."""
        for name, value in to.items():
            if self._coords.get(name) != value:
                self._coords = {key: at for key, at in self._coords.items() if key != name}
                if movers[name](value) is False:  # As a board's `write` says no.
                    raise RunError(f"cannot set {name} to {value:.12g}: its mover returned False.")
        self._coords = to

    def write(self, table: Table) -> None:
        """Apply a table, or raise BoardError. An old one may be from before the cells' groups."""
        if self._surface is None:
            return
        self.tiles, self._table = [], None
        reports = self._surface.put_back(self.plan.split(unflatten(self.plan, table)))
        self.tiles, self._table = [one.status for one in require_served(reports)], table

    def read(self, *, entry: Entry | None = None, stage: str = "") -> Reading:
        """Take and log a reading of the table that was written last."""
        reading = self.measure()._replace(stage=stage)
        if entry:
            reading = reading._replace(entry=entry.id, angles_deg=angles_deg(entry))
        self._readings.append(reading)
        self._count, self._missing = self._count + 1, self._missing + reading.missing
        if self._keep:
            del self._readings[: -self._keep]
        if self._journal:
            if self._keep and self._log_size + self._journal.written > PART_BYTES:
                self._start_next_part()
            self._add_line(**lines.to_line(reading))
        self._progress("readings", len(self), self._total)
        return reading

    def measure(self) -> Reading:
        """Take a reading that joins neither the record nor the log."""
        assert self._table is not None
        for missing in range(MAX_TRIES):
            try:
                power_dbm, amplitude = self._values()
            except MissingValueError as error:
                reason = str(error)
                continue
            self._check_shape(*power_dbm.shape)
            proof = journal.now(), lines.weakest(self.tiles)
            return Reading(
                self._table, power_dbm, amplitude, *proof, "", "", {}, self._coords, missing
            )
        self._missing += MAX_TRIES * bool(self._keep)  # Only such a run goes on.
        raise MissingValueError(f"{reason}\nIt had no value {MAX_TRIES} times in a row.")

    def verify_meter(self) -> None:
        """Raise OutOfStepError if the meter knows that its answers were out of step."""
        verify(self._meter)
        self.is_verified = True

    def finish(self, table: Table, **outcome: Any) -> None:
        """Leave `table` on the boards, and end the log with the `outcome`."""
        self.write(table)
        self.is_finished = True
        self._end_log(**outcome, meter_proved=self.is_meter_proved, tiles=self.tiles)

    def _take_band(self) -> None:
        """A new run has the meter's band, and one that goes on must have had it."""
        band, logged = band_of(self._meter), self.header.band
        if not self._log_size and band:
            self.header.band_hz = band.low_hz, band.high_hz
            self.header.frequencies_hz = list(band.points_hz)
        elif band != logged and not (band and logged and band.agrees_with(logged)):
            raise other_run(self.log or "", self.header, "band_hz")

    def _values(self) -> tuple[FloatArray, ComplexArray | None]:
        values = self._meter()
        return traces_as_arrays(user_traces(values)) if self.header.band_hz else as_arrays(values)

    def _check_shape(self, users: int, points: int) -> None:
        known = users, len(self.header.frequencies_hz) or points
        due = self._readings[0].power_dbm.shape if self._readings else known
        for count, before, what in zip((users, points), due, ("users", "points"), strict=True):
            if count != before:
                raise RunError(
                    f"the meters gave {count} {what}, but the earlier readings have {before}. "
                    "Use the same meters for the whole run."
                )
        if points > 1 and not self._keep and self._total * users * points > MAX_VALUES:
            raise InputError(
                f"{self._total:,} readings of {users * points:,} values each are over the limit of "
                f"{MAX_VALUES:,} values. Take fewer points or readings, or do it in parts."
            )

    def _open_log(self, path: StrPath) -> Journal:
        if self._log_size:
            resumed = Journal.resume(path, self._log_size)
            _log.warning("going on after the %d readings in %s.", len(self), path)
            return resumed
        header = msgspec.to_builtins(self.header, enc_hook=np.generic.item)
        return Journal.start(path, lines.FORMAT, lines.FORMAT_VERSION, **header)

    def _start_next_part(self) -> None:
        """run.jsonl is followed by run.2.jsonl, or by the next such name that is free."""
        first = Path(self.log or "")
        if not first.is_file():  # A pipe has no limit.
            return
        names = (first.with_suffix(f".{number}{first.suffix}") for number in itertools.count(2))
        self._part, self._log_size = next(name for name in names if not name.exists()), 0
        self._end_log(continued_in=self._part.name)
        self._open.close()
        self._journal = None
        try:
            self._journal = self._open.enter_context(self._open_log(self._part))
        except (OSError, InputError) as error:
            _log.error("the log ends here: %s", error, extra={"fails_run": True})

    def _end_log(self, **outcome: Any) -> None:
        doubts = {"in_doubt": True} if self.is_meter_late else {}
        self._add_line(finished=True, **outcome, **doubts)

    def _add_line(self, **line: Any) -> None:
        if self._journal:
            self._journal.add(**line)

    def _restore(self) -> None:
        try:
            self.write(self.start)
        except BoardError as error:
            _log.warning("the table from before the run is not restored: %s", error)

    def _warn_of_missing_values(self) -> None:
        if count := self._missing:
            times = "once" if count == 1 else f"{count} times"
            _log.warning("the meter had no value %s, and was asked again.", times)

    def _warn_of_assumed_tables(self, advice: str) -> None:
        for board, origin in enumerate(self.header.start_from):
            if assumed := _ASSUMED.get(origin):
                if origin == "zeros" and (beams := self.plan.layouts[board].beams):
                    assumed = f"its idle beam, number {beams.idle}"
                _log.warning(
                    "%s cannot be read, so its old table counts as %s.%s",
                    *(self.plan.mounts[board].name, assumed, advice and f" {advice}"),
                )


def _new_header(
    surface: Surface | None,
    experiment: str,
    given: Sequence[Table] | None,
    settings: dict[str, Any],
) -> LogHeader:
    if surface is None:
        return LogHeader(experiment=experiment, boards=[], start="", **settings)
    origins: list[StartFrom] = ["given" for _ in given or ()]
    tables = list(given or ())
    if not given:
        boards = zip(surface.last_known(), surface.readable, surface.plan.layouts, strict=True)
        for table, readable, layout in boards:
            tables.append(idle_table(layout) if table is None else table)
            origins.append("read" if readable else "zeros" if table is None else "written")
    return LogHeader(
        experiment=experiment,
        boards=identify(surface),
        geometry=geometry_of(surface.plan),
        start=lines.to_hex(flatten(tables)),
        start_from=origins,
        **settings,
    )
