"""Taking a sweep: apply and measure each entry, and leave the boards as they were."""

from collections.abc import Iterable, Sequence

import numpy as np

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.progress import Progress
from irs_core.readers.text import quoted
from irs_hw.beams.places import Place
from irs_hw.errors import BoardError
from irs_hw.layout import Table
from irs_hw.surfaces.cells import flatten
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.entry import Entry
from irs_measure.meters.meter import MeterFunction, warn_if_constant
from irs_measure.recorder import Recorder
from irs_measure.sweeps.data import Geometry
from irs_measure.sweeps.result import Sweep
from irs_measure.sweeps.schedule import Schedule, prepare


def sweep(
    surface: Surface,
    entries: Iterable[Entry] | Iterable[Table] | int,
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
        entries: From `load_codebook`, or from `steer` with many places. Or the `tables` of a
            record. Or a number: so many random tables.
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
    schedule, recorder = prepare(surface, entries, geometry, repeats=repeats, log=log, seed=seed)
    carry_out(schedule, recorder, meter, keep_best=keep_best, progress=progress)
    return result(schedule, recorder)


def carry_out(
    schedule: Schedule,
    recorder: Recorder,
    meter: MeterFunction,
    *,
    keep_best: bool,
    progress: Progress | None,
) -> None:
    """Take the readings that the recorder lacks. After an error it still has those so far."""
    with recorder.running(meter, len(schedule), progress):
        for entry, repeats in schedule.after(len(recorder)):
            try:
                recorder.write(flatten(entry.tables))
            except BoardError as error:
                raise BoardError(f"stopped at entry {quoted(entry.id)}: {error}") from None
            for _ in range(repeats):
                _check_receivers(schedule.geometry, len(recorder.read(entry=entry).power_dbm))
        recorder.verify_meter()
        if len(schedule.entries) > 2:
            warn_if_constant(recorder.record.power_dbm[..., 0])
        if keep_best:
            best = result(schedule, recorder).best
            recorder.finish(flatten(best.tables), kept=best.id)
        else:
            recorder.finish(recorder.start, kept=None)


def result(schedule: Schedule, recorder: Recorder) -> Sweep:
    """The entries that have all their readings, as a view of the record."""
    shape = len(recorder) // schedule.repeats, schedule.repeats
    record = recorder.record[: shape[0] * shape[1]]
    amplitude = record.amplitude
    if amplitude is None:
        amplitude = np.full(record.power_dbm.shape, complex(np.nan, np.nan))
    return Sweep(
        plan=recorder.plan,
        entries=schedule.entries[: shape[0]],
        power_dbm=record.power_dbm.reshape(*shape, -1),
        amplitude=amplitude.reshape(*shape, -1),
        status=record.status.reshape(shape),
        time=record.time.reshape(shape),
        _geometry=schedule.geometry,
        emulated=record.emulated,
        tiles=recorder.tiles,
        start_from=recorder.header.start_from,
        seed=recorder.header.seed,
        record=record,
    )


def _check_receivers(geometry: Geometry, users: int) -> None:
    if len(geometry.receivers) not in (0, users):
        raise InputError(
            f"the meters give {users} users, but {len(geometry.receivers)} receivers are placed. "
            "Place one for each user, or none."
        )
