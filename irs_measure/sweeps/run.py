"""Taking a sweep: apply, measure and log each entry, and leave the boards as they were."""

import logging
import secrets
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from msgspec.structs import asdict

from irs_core import journal
from irs_core.errors import InputError, OutOfStepError, RunError
from irs_core.files import StrPath, check_writable
from irs_core.journal import Journal
from irs_core.progress import Progress, no_progress
from irs_core.readers.text import quoted
from irs_hw.beams.places import Place
from irs_hw.board import PROOFS
from irs_hw.errors import BoardError
from irs_hw.layout import Table
from irs_hw.surfaces.cells import group_counts, per_cell, unflatten
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Status, Surface, TileReport
from irs_hw.tables.entry import Entry
from irs_hw.tables.grid import check_count
from irs_hw.tables.load import as_tables
from irs_measure import old_tables, run_logs
from irs_measure.meters.meter import (
    MeterFunction,
    is_emulated,
    user_values,
    verify,
    warn_if_constant,
)
from irs_measure.run_logs import as_hex, from_hex
from irs_measure.sweeps import log as logs
from irs_measure.sweeps.log import Header, Job, Reading
from irs_measure.sweeps.readings import Geometry
from irs_measure.sweeps.result import Sweep

_log = logging.getLogger(__name__)


def sweep(
    surface: Surface,
    entries: Iterable[Entry] | int,
    meter: MeterFunction,
    *,
    repeats: int = 1,
    keep_best: bool = False,
    log: StrPath | None = None,
    seed: int | None = None,
    frequency_hz: float | None = None,
    transmitter: Place | None = None,
    receivers: Sequence[Place] = (),
    progress: Progress | None = None,
) -> Sweep:
    """Apply each entry of a codebook, measure it, and put the old table back.

    The old table also comes back after an error or Ctrl-C. That of a board that cannot be read is
    the last one that `surface` wrote to it, or else state 0 in every cell.

    Args:
        surface: Open boards, from `Surface.open` or `connect`.
        entries: From `load_codebook`, or from `steer` with many places. Or a number: so many
            random tables.
        meter: From `open_meter`, a `Room`, or a function. It is called once per reading, and gives
            dBm or a complex amplitude, or a list with one for each user.
        repeats: Readings per entry. The table is written once for all of them.
        keep_best: Leave `Sweep.best` on the boards, in place of the old table.
        log: A .jsonl file that keeps each reading as it comes. If it holds this same sweep,
            interrupted, only the missing readings are taken.
        seed: For the random tables. If absent, a new one, which the result names.
        frequency_hz: For the prediction: the carrier, if not the entries' own.
        transmitter: For the prediction: its `Direction` or `Point`, if not the entries' source.
        receivers: For the prediction: each user's place. If absent, where their best entry aims.
        progress: Called with "readings", the number taken, and the number in all.

    Returns:
        The readings, with `power_dbm` of shape (entries, repeats, users).

    Raises:
        BoardError: A board is away, or holds another table.
        RunError: The meter failed.
        InputError: An entry does not fit, a limit is passed, or the log is of another run.

    Example:
        >>> import irs_lab as irs
        >>> horn, aims = irs.Direction(-45), [irs.Direction(az_deg) for az_deg in (0, 20, 40)]
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     book = irs.steer(surface.plan, frequency_hz=5.5e9, source=horn, target=aims)
        ...     found = irs.sweep(surface, book, irs.Room(surface, receivers=[irs.Direction(20)]))
        >>> print(found.best.target)
        azimuth 20, elevation 0
    """
    geometry = Geometry(frequency_hz, transmitter, tuple(receivers))
    run = Run(surface, entries, geometry, repeats=repeats, log=log, seed=seed)
    run.carry_out(meter, keep_best=keep_best, progress=progress or no_progress)
    return run.result()


class Run:
    """A sweep and its readings so far. Making one checks all input, and changes nothing."""

    def __init__(
        self,
        surface: Surface,
        entries: Iterable[Entry] | int,
        geometry: Geometry,
        *,
        repeats: int,
        log: StrPath | None,
        seed: int | None,
        meters: Sequence[str] = (),
    ) -> None:
        self._surface, self._plan, self._geometry, self._log = surface, surface.plan, geometry, log
        logged, self._readings = logs.read(log) if log and journal.is_started(log) else (None, [])
        if isinstance(entries, Iterable):
            self.entries, seed = _checked(entries, self._plan, repeats), None
        else:
            check_size(entries, repeats, self._plan)
            seed = logged.seed if logged and seed is None else seed
            seed = secrets.randbits(32) if seed is None else int(seed)
            self.entries = random_entries(self._plan, entries, seed)
        if carrier_hz := geometry.frequency_hz or self.entries[0].frequency_hz:
            self._plan.check_band(carrier_hz := float(carrier_hz))
        count, digest = len(self.entries), logs.digest(self.entries)
        job = Job(run_logs.describe(surface), count, int(repeats), carrier_hz, seed, digest)
        if log and logged:
            logs.check_same(log, logged, job)
            self._check_logged(log, logged, list(meters))
        elif log:
            check_writable(log)
        self._is_resumed = logged is not None
        self._header = logged or _new_header(job, surface, list(meters))
        self._tiles: list[Status] = []
        self.emulated = False
        self.is_measured = False
        """Whether every reading is taken, and the meter gave no cause for doubt."""
        self.is_finished = False
        """Whether the boards have also got the table that they are to keep."""
        self.is_in_doubt = False
        """Whether the meter was out of step."""

    @property
    def entries_done(self) -> int:
        return len(self._readings) // self._header.repeats

    def carry_out(self, meter: MeterFunction, *, keep_best: bool, progress: Progress) -> None:
        self.emulated = is_emulated(meter)
        first = unflatten(self._plan, from_hex(self._header.start, self._plan))
        with self._open_log() or nullcontext() as log:
            old_tables.say_what_is_assumed(self._plan, self._header.start_from)
            lost = "the table from before the sweep is not restored"
            with old_tables.on_failure(lambda: self._leave(first), lost):
                try:
                    self._measure(meter, log, progress)
                except OutOfStepError:
                    self.is_in_doubt = True
                    if log:
                        log.add(in_doubt=True)
                    raise
                self._leave(self.result().best.tables if keep_best else first)
            self.is_finished = True
            if log:
                kept = self.result().best.id if keep_best else None
                log.add(finished=True, kept=kept, tiles=self._tiles)

    def result(self) -> Sweep:
        """Of the entries that have all their readings."""
        shape = self.entries_done, self._header.repeats
        readings = self._readings[: shape[0] * shape[1]]
        pairs = [[pair or (np.nan, np.nan) for pair in one.amplitude] for one in readings]
        return Sweep(
            plan=self._plan,
            entries=self.entries[: shape[0]],
            power_dbm=np.reshape([one.power_dbm for one in readings], (*shape, -1)),
            amplitude=np.array(pairs, float).view(complex).reshape(*shape, -1),
            status=np.reshape([run_logs.weakest(one.tiles) for one in readings], shape),
            time=np.reshape([one.time for one in readings], shape),
            _geometry=self._geometry,
            emulated=self.emulated,
            tiles=self._tiles,
            start_from=self._header.start_from,
            seed=self._header.seed,
        )

    def _measure(self, meter: MeterFunction, log: Journal | None, progress: Progress) -> None:
        repeats, total = self._header.repeats, self._header.repeats * len(self.entries)
        for entry in self.entries[self.entries_done :]:
            progress("readings", len(self._readings), total)
            try:
                reports = self._write(entry.tables)
            except BoardError as error:
                raise BoardError(f"stopped at entry {quoted(entry.id)}: {error}") from None
            for repeat in range(len(self._readings) % repeats, repeats):
                reading = _reading(entry, repeat, meter, reports, self._plan)
                self._check_users(len(reading.power_dbm))
                self._readings.append(reading)
                if log:
                    log.add(**asdict(reading))
                progress("readings", len(self._readings), total)
        verify(meter)
        self.is_measured = True
        if len(self.entries) > 2:
            warn_if_constant(np.array([one.power_dbm for one in self._readings]))

    def _write(self, tables: Sequence[Table]) -> list[TileReport]:
        self._tiles = []
        return old_tables.write(self._surface, tables)

    def _leave(self, tables: Sequence[Table]) -> None:
        self._tiles = [report.status for report in self._write(tables)]

    def _check_users(self, users: int) -> None:
        if self._readings and users != (before := len(self._readings[0].power_dbm)):
            raise RunError(
                f"the meters gave {users} users, but the earlier readings have {before}. "
                "Use the same meters for the whole sweep."
            )
        if len(self._geometry.receivers) not in (0, users):
            raise InputError(
                f"the meters give {users} users, but {len(self._geometry.receivers)} receivers "
                "are placed. Place one for each user, or none."
            )

    def _open_log(self) -> Journal | None:
        if self._log is None:
            return None
        if not self._is_resumed:
            return Journal.start(self._log, logs.KIND, logs.FORMAT_VERSION, **asdict(self._header))
        return run_logs.go_on(self._log, len(self._readings))

    def _check_logged(self, log: StrPath, header: Header, meters: list[str]) -> None:
        try:
            from_hex(header.start, self._plan)
            if len(header.start_from) != len(header.boards):
                raise ValueError("start_from does not name one source for each board")
        except ValueError as error:
            raise logs.damaged(log, 1, error) from None
        for number, one in enumerate(self._readings):
            at, repeat = divmod(number, header.repeats)
            due = [(x.id, repeat, as_hex(x.tables)) for x in self.entries[at : at + 1]]
            if [(one.entry, one.repeat, one.table)] != due:
                raise logs.damaged(log, number + 2, "it is not the reading that comes next")
            if {len(one.power_dbm), len(one.amplitude)} != {len(self._readings[0].power_dbm)}:
                raise logs.damaged(log, number + 2, "it has another number of users")
        if meters and header.meters and header.meters != meters:
            _log.warning("the earlier readings are from %s.", " and ".join(header.meters))


def check_size(entries: int, repeats: int, plan: Plan) -> None:
    if entries < 1:
        raise InputError("a sweep needs at least one entry.")
    if not isinstance(repeats, int | np.integer) or repeats < 1:
        raise InputError(f"`repeats=` must be a whole number from 1, not {repeats!r}.")
    check_count(entries * repeats, plan, "readings")


def random_entries(plan: Plan, count: int, seed: int) -> list[Entry]:
    """Each group takes one of its states, all equally likely."""
    states = np.repeat([board.states.size for board in plan.boards], group_counts(plan))
    # The word keeps this stream apart from that of an emulated room with the same seed.
    rng = np.random.default_rng([seed, int.from_bytes(b"sweep")])
    drawn = (rng.integers(states).astype(np.uint8) for _ in range(count))
    return [Entry(str(number), per_cell(plan, groups)) for number, groups in enumerate(drawn)]


def _checked(entries: Iterable[Entry], plan: Plan, repeats: int) -> list[Entry]:
    listed = list(entries)
    check_size(len(listed), repeats, plan)
    for number, entry in enumerate(listed):
        if not isinstance(entry, Entry):
            raise InputError(
                "a sweep takes entries, such as Entry('name', tables), not bare tables."
            )
        try:
            listed[number] = replace(entry, id=str(entry.id), tables=as_tables(entry.tables, plan))
        except InputError as error:
            raise InputError(f"entry {quoted(str(entry.id))}: {error}") from None
    return listed


def _new_header(job: Job, surface: Surface, meters: list[str]) -> Header:
    tables, origins = old_tables.read(surface)
    return Header(**asdict(job), meters=meters, start=as_hex(tables), start_from=origins)


def _reading(
    entry: Entry, repeat: int, meter: MeterFunction, reports: list[TileReport], plan: Plan
) -> Reading:
    values = user_values(meter())
    return Reading(
        time=journal.now(),
        entry=entry.id,
        repeat=repeat,
        power_dbm=run_logs.levels_dbm(values),
        amplitude=[(one.real, one.imag) if isinstance(one, complex) else None for one in values],
        tiles=[one.status for one in reports if one.status in PROOFS],
        table=as_hex(plan.join([one.states for one in reports if one.states is not None])),
    )
