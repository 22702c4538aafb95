"""The one place that writes a table, reads the meter, logs, resumes and restores.

An experiment is a loop over a Recorder. If its log holds an interrupted run, the recorder begins
with those readings, so the loop only has to go on from `len(recorder)`.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import msgspec
import numpy as np

from irs_core import journal
from irs_core.errors import OutOfStepError, RunError
from irs_core.files import StrPath, check_writable
from irs_core.journal import Journal
from irs_core.progress import Progress, no_progress
from irs_hw.errors import BoardError
from irs_hw.layout import Table, idle_table
from irs_hw.surfaces.cells import flatten, unflatten
from irs_hw.surfaces.flashing import require_served
from irs_hw.surfaces.surface import Status, Surface
from irs_hw.tables.entry import Entry, angles_deg
from irs_measure.logs import lines
from irs_measure.logs.boards import geometry_of, identify
from irs_measure.logs.lines import LogHeader, Reading, StartFrom
from irs_measure.logs.resuming import read_unfinished
from irs_measure.meters.meter import MeterFunction, as_arrays, is_emulated, verify
from irs_measure.record import Record

_log = logging.getLogger(__name__)

_ASSUMED = {"written": "the last one written", "zeros": "state 0 in every cell"}


class Recorder:
    """Takes the readings of one run. Making one checks the log, and changes nothing.

    Tables here are flat: every cell, board by board and row by row.

    Args:
        surface: The open boards.
        experiment: Its name in the log, such as "sweep".
        log: The file that keeps each reading, or that holds the run to go on with.
        settings: Keys of the log's header. A run that goes on must have had the same.
        defaults: Further keys, for a new run. One that goes on keeps its own.
        start: The old tables, in place of what the boards hold.

    Attributes:
        header: The run's settings.
        start: The old table, which comes back after any error.
        tiles: What each tile's board proved of the last write.
        is_verified: Whether the readings have ended, and the meter gave no cause for doubt.
        is_finished: Whether the boards have got the table that they are to keep.
        is_in_doubt: Whether the meter was out of step, so that readings may be of other tables.
    """

    def __init__(
        self,
        surface: Surface,
        experiment: str,
        *,
        log: StrPath | None = None,
        settings: Mapping[str, Any],
        defaults: Mapping[str, Any],
        start: Sequence[Table] | None = None,
    ) -> None:
        self._surface, self.plan, self.log = surface, surface.plan, log
        self._is_resumed = log is not None and journal.is_started(log)
        if log is not None and self._is_resumed:
            given = {"start": lines.to_hex(flatten(start))} if start else {}
            earlier = read_unfinished(log, surface, experiment, {**settings, **given})
            self.header, self._readings = earlier.header, earlier.readings
        else:
            if log is not None:
                check_writable(log)
            self.header = _new_header(surface, experiment, start, {**defaults, **settings})
            self._readings = []
        self.start = lines.from_hex(self.header.start)
        self.tiles: list[Status] = []
        self.is_verified = self.is_finished = self.is_in_doubt = False
        self._journal: Journal | None = None
        self._table: Table | None = None

    def __len__(self) -> int:
        return len(self._readings)

    @property
    def record(self) -> Record:
        """The readings so far."""
        return lines.to_record(
            self.header,
            self._readings,
            shapes=[layout.shape for layout in self.plan.layouts],
            plan=self.plan,
            finished=self.is_finished,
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
        with ExitStack() as stack:
            if self.log is not None:
                self._journal = stack.enter_context(self._open_log(self.log))
            self._warn_of_assumed_tables(advice)
            try:
                self._progress("readings", len(self), total)
                yield
            except BaseException as error:
                if isinstance(error, OutOfStepError):
                    self.is_in_doubt = True
                    self._add_line(in_doubt=True)
                if not self.is_finished:
                    self._restore()
                raise

    def write(self, table: Table) -> None:
        """Apply a table, or raise BoardError. An old one may be from before the cells' groups."""
        self.tiles, self._table = [], None
        reports = self._surface.put_back(self.plan.split(unflatten(self.plan, table)))
        self.tiles, self._table = [one.status for one in require_served(reports)], table

    def read(self, *, entry: Entry | None = None, stage: str = "") -> Reading:
        """Take and log a reading of the table that was written last."""
        assert self._table is not None
        power_dbm, amplitude = as_arrays(self._meter())
        if self._readings and (before := len(self._readings[0].power_dbm)) != len(power_dbm):
            raise RunError(
                f"the meters gave {len(power_dbm)} users, but the earlier readings have {before}. "
                "Use the same meters for the whole run."
            )
        reading = Reading(
            self._table,
            power_dbm,
            amplitude,
            time=journal.now(),
            status=lines.weakest(self.tiles),
            entry=entry.id if entry else "",
            stage=stage,
            angles_deg=angles_deg(entry) if entry else {},
            coords={},
        )
        self._readings.append(reading)
        self._add_line(**lines.to_line(reading))
        self._progress("readings", len(self), self._total)
        return reading

    def verify_meter(self) -> None:
        """Raise OutOfStepError if the meter knows that its answers were out of step."""
        verify(self._meter)
        self.is_verified = True

    def finish(self, table: Table, **outcome: Any) -> None:
        """Leave `table` on the boards, and end the log with the `outcome`."""
        self.write(table)
        self.is_finished = True
        self._add_line(finished=True, **outcome, tiles=self.tiles)

    def _open_log(self, path: StrPath) -> Journal:
        if self._is_resumed:
            _log.warning("going on after the %d readings in %s.", len(self), path)
            return Journal.resume(path)
        header = msgspec.to_builtins(self.header, enc_hook=np.generic.item)
        return Journal.start(path, lines.FORMAT, lines.FORMAT_VERSION, **header)

    def _add_line(self, **line: Any) -> None:
        if self._journal:
            self._journal.add(**line)

    def _restore(self) -> None:
        try:
            self.write(self.start)
        except BoardError as error:
            _log.warning("the table from before the run is not restored: %s", error)

    def _warn_of_assumed_tables(self, advice: str) -> None:
        boards = zip(self.plan.mounts, self.plan.layouts, self.header.start_from, strict=True)
        for mount, layout, origin in boards:
            if assumed := _ASSUMED.get(origin):
                if layout.beams and origin == "zeros":
                    assumed = f"beam {layout.beams.idle}, its idle one"
                _log.warning(
                    "%s cannot be read, so its old table counts as %s.%s",
                    *(mount.name, assumed, advice and f" {advice}"),
                )


def _new_header(
    surface: Surface, experiment: str, given: Sequence[Table] | None, settings: dict[str, Any]
) -> LogHeader:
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
