"""Taking a sweep: apply and measure each entry, and leave the boards as they were."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.progress import Progress
from irs_core.readers.text import quoted
from irs_hw.beams.places import Place
from irs_hw.calibration.dispersion import warn_beyond_measured
from irs_hw.errors import BoardError
from irs_hw.surfaces.cells import flatten
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.load import AnyEntries
from irs_measure.axes import Axes, Movers
from irs_measure.meters.meter import MeterFunction, mean_db, warn_if_constant
from irs_measure.meters.together import for_band
from irs_measure.record import Record
from irs_measure.recorder import Recorder
from irs_measure.sweeps.check import check
from irs_measure.sweeps.prediction import Geometry
from irs_measure.sweeps.references import References
from irs_measure.sweeps.result import Sweep
from irs_measure.sweeps.schedule import Schedule, prepare


def sweep(
    surface: Surface,
    entries: AnyEntries | int,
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
    band_hz: tuple[float, float] | None = None,
    axes: Mapping[str, ArrayLike] | None = None,
    movers: Movers | None = None,
    fixed_transmitter: bool = False,
    background: Record | None = None,
    reference: Record | None = None,
) -> Sweep:
    """Apply each entry of a codebook, measure it, and put the old table back.

    The old table also comes back after an error or Ctrl-C. That of a board that cannot be read is
    the last one that `surface` wrote to it, or else state 0 in every cell.

    At the end, six readings or a few more test the meter for lag, and confirm the best entry.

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
        band_hz: The lowest and the highest frequency, for a function that returns a trace: evenly
            spaced points, (points,) or (users, points). A meter with a band brings its own.
        axes: For each axis's name, the values to visit. The first changes slowest, and the entries
            fastest. One called `angle_deg` or `turntable_deg` counts as the boards' turntable.
        movers: For each of those names, a function that takes a value, and returns once it has
            arrived. `open_mover` and `Room.turn` give such functions.
        fixed_transmitter: For the prediction: it does not stand on the turntable.
        background: Readings of the empty room, from `reference`, to subtract from complex ones.
        reference: Readings of a metal plate, say, to give the levels against.

    Returns:
        The readings, with `power_dbm` of shape (entries, repeats, users).

    Raises:
        BoardError: A board is away, or holds another table.
        RunError: The meter or a mover failed, or the meter lags.
        InputError: An entry does not fit, a limit is passed, the log is of another run, or the
            background or the reference has other frequencies or positions.

    Example:
        >>> import irs_lab as irs
        >>> horn, aims = irs.Direction(-45), [irs.Direction(az_deg) for az_deg in (0, 20, 40)]
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     book = irs.steer(surface.plan, frequency_hz=5.5e9, source=horn, target=aims)
        ...     found = irs.sweep(surface, book, irs.Room(surface, receivers=[irs.Direction(20)]))
        >>> print(found.best.target)
        azimuth 20, elevation 0
    """
    grid = Axes.of(axes)
    ends = transmitter, tuple(receivers)
    geometry = Geometry(frequency_hz, *ends, grid.turntable, fixed_transmitter)
    meter, movers = for_band(meter, band_hz), grid.check_movers(movers)
    check_keeping(keep_best, grid)
    schedule, recorder = prepare(
        surface,
        entries,
        geometry,
        repeats=repeats,
        axes=grid,
        references=References(background, reference),
        log=log,
        seed=seed,
    )
    confirmed = carry_out(schedule, recorder, meter, movers, keep_best=keep_best, progress=progress)
    return result(schedule, recorder, confirmed)


def check_keeping(keep_best: bool, axes: Axes) -> None:
    if keep_best and axes.count > 1:
        raise InputError(
            "each position has its own best entry, so `keep_best=True` goes with one position only."
        )


def carry_out(
    schedule: Schedule,
    recorder: Recorder,
    meter: MeterFunction,
    movers: Movers,
    *,
    keep_best: bool,
    progress: Progress | None,
) -> int | None:
    """Take the readings that the recorder lacks. After an error it still has those so far.

    Returns the number of the best entry, if fresh readings confirmed it.
    """
    with recorder.running(meter, len(schedule), progress):
        if band_hz := recorder.header.band_hz:
            warn_beyond_measured(recorder.plan, *band_hz)
        for number, (position, entry, repeats) in enumerate(schedule.after(len(recorder))):
            recorder.move(movers, position)
            try:
                recorder.write(flatten(entry.tables))
            except BoardError as error:
                raise BoardError(f"stopped at entry {quoted(entry.id)}: {error}") from None
            for repeat in range(repeats):
                recorder.read(entry=entry)
                if not number and not repeat:
                    _check_first(schedule, recorder.record[-1])
        recorder.verify_meter()
        if len(schedule.entries) > 2:
            warn_if_constant(recorder.record.mean_dbm)
        confirmed = _check_last_position(schedule, recorder, movers)
        confirmed = confirmed if schedule.axes.count == 1 else None
        best = result(schedule, recorder, confirmed).best if keep_best else None
        table = flatten(best.tables) if best else recorder.start
        recorder.finish(table, kept=best and best.id)
    return confirmed


def result(schedule: Schedule, recorder: Recorder, confirmed: int | None = None) -> Sweep:
    """The entries that have all their readings, as a view of the record."""
    shape = len(recorder) // schedule.repeats, schedule.repeats
    raw = recorder.record[: shape[0] * shape[1]]
    record, relative_db = schedule.references.apply(raw)

    def by_entry(values: Any) -> Any:
        return None if values is None else values.reshape(*shape, *values.shape[1:])

    unknown = np.full(record.power_dbm.shape, complex(np.nan, np.nan))
    amplitude = unknown if record.amplitude is None else record.amplitude
    is_band = recorder.header.band_hz is not None
    return Sweep(
        plan=recorder.plan,
        entries=(schedule.entries * schedule.axes.count)[: shape[0]],
        coords={name: values[:: shape[1]] for name, values in record.coords.items()},
        power_dbm=by_entry(record.mean_dbm),
        amplitude=by_entry((unknown if is_band else amplitude)[..., 0]),
        frequencies_hz=record.frequencies_hz if is_band else None,
        trace_dbm=by_entry(record.power_dbm) if is_band else None,
        trace_amplitude=by_entry(amplitude) if is_band else None,
        relative_db=by_entry(relative_db),
        status=by_entry(record.status),
        time=by_entry(record.time),
        emulated=record.emulated,
        tiles=recorder.tiles,
        start_from=recorder.header.start_from,
        seed=recorder.header.seed,
        record=raw,
        _geometry=schedule.geometry,
        _raw_dbm=None if record is raw else by_entry(raw.power_dbm),
        _confirmed=confirmed,
    )


def _check_first(schedule: Schedule, first: Record) -> None:
    """Refuse what shows only once the meter has answered."""
    if len(schedule.geometry.receivers) not in (0, first.users):
        raise InputError(
            f"the meters give {first.users} users, but {len(schedule.geometry.receivers)} "
            "receivers are placed. Place one for each user, or none."
        )
    schedule.references.apply(first)
    schedule.references.warn_if_emulated(first)


def _check_last_position(schedule: Schedule, recorder: Recorder, movers: Movers) -> int | None:
    shape = len(schedule.entries), schedule.repeats, -1
    last = recorder.record[len(schedule) - shape[0] * shape[1] : len(schedule)]
    # A run may have been interrupted after its last reading, and the axes moved since.
    recorder.move(movers, {name: float(values[0]) for name, values in last.coords.items()})
    levels, net = (
        mean_db(one.mean_dbm.reshape(shape), axis=1)
        for one in (last, schedule.references.apply(last)[0])
    )
    names = [entry.id for entry in schedule.entries]
    return check(recorder, last.tables[:: shape[1]], levels, net.mean(axis=1), names)
