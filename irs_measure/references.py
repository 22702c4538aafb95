"""Readings with no board, for an empty room or a metal plate, and other readings against them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.progress import Progress
from irs_measure.axes import Axes, Movers
from irs_measure.meters.bands import Band, are_same_hz
from irs_measure.meters.meter import MeterFunction, amplitudes_dbm, mean_db
from irs_measure.meters.together import for_band
from irs_measure.record import Record
from irs_measure.recorder import Recorder

MAX_READINGS = 100_000

_Position = tuple[float, ...]


def reference(
    meter: MeterFunction,
    *,
    repeats: int = 1,
    band_hz: tuple[float, float] | None = None,
    axes: Mapping[str, ArrayLike] | None = None,
    movers: Movers | None = None,
    frequency_hz: float | None = None,
    log: StrPath | None = None,
    progress: Progress | None = None,
) -> Record:
    """Take readings with no board: of the empty room, or of a metal plate in the boards' place.

    Args:
        meter: As for `sweep`.
        repeats: Readings at each position. They are averaged where the record is used.
        band_hz: As for `sweep`, like the next two. Give what the sweep will have.
        axes: Each axis's values, by its name.
        movers: Each axis's mover, by its name.
        frequency_hz: The carrier. It is kept, so that a sweep at another one is refused.
        log: A .jsonl file that keeps each reading. If it holds an interrupted run, that goes on.
        progress: Called with "readings", the number taken, and the number in all.

    Returns:
        The readings, for `background` or `reference` of `sweep`. Their tables have no cells.

    Raises:
        RunError: The meter or a mover failed.
        InputError: An axis has no mover, a limit is passed, or the log is of another run.

    Example:
        >>> import irs_lab as irs
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     plate = irs.reference(irs.Room(surface, stand_in="plate"), repeats=4)
        >>> plate.power_dbm.shape
        (4, 1, 1)
    """
    grid = Axes.of(axes)
    movers = grid.check_movers(movers)
    if repeats not in range(1, MAX_READINGS // grid.count + 1):
        raise InputError(
            f"`repeats=` must be a whole number from 1, and give at most {MAX_READINGS:,} readings "
            f"at {grid.count:,} positions, not {repeats!r}."
        )
    settings = {
        "repeats": int(repeats),
        "frequency_hz": frequency_hz and float(frequency_hz),
        "axes": list(grid.values.items()),
    }
    recorder = Recorder(None, "reference", log=log, settings=settings, defaults={})
    due = [position for position in grid.positions() for _ in range(repeats)]
    with recorder.running(for_band(meter, band_hz), len(due), progress):
        for position in due[len(recorder) :]:
            recorder.move(movers, position)
            recorder.read()
        recorder.verify_meter()
        recorder.finish(recorder.start)
    return recorder.record


def subtract(record: Record, background: Record) -> Record:
    """Take a background away from complex readings, point by point.

    Args:
        record: Readings with a phase, such as a VNA's.
        background: The same without the boards, at the same frequencies and positions.

    Returns:
        The record with what remains, in `amplitude` and `power_dbm`.

    Raises:
        InputError: The two do not match, or one has no phase.
    """
    check_match(record, background, "background")
    amplitudes(background, "the background")
    amplitude = amplitudes(record, "the meter") - _means(background, record)[1]
    return replace(record, amplitude=amplitude, power_dbm=amplitudes_dbm(amplitude))


def relative_db(record: Record, reference: Record) -> FloatArray:
    """Each level against a reference, point by point.

    Args:
        record: Any readings.
        reference: Those of a metal plate, say, at the same frequencies and positions.

    Returns:
        The differences in dB, (T, users, frequencies).

    Raises:
        InputError: The two do not match.
    """
    check_match(record, reference, "reference")
    return record.power_dbm - _means(reference, record)[0]


def check_match(record: Record, other: Record, role: str) -> None:
    """Refuse the `other` record unless it has each reading's users, frequencies and position."""
    if not isinstance(record, Record) or not isinstance(other, Record):
        raise InputError(f"the readings and the {role} must be Records. A sweep has its `record`.")
    check_positions(other, role, list(record.coords), positions(record, list(record.coords)))
    if record.users != other.users:
        raise InputError(f"the {role} has {other.users} users, but the readings {record.users}.")
    own_hz, other_hz = record.frequencies_hz, other.frequencies_hz
    are_same = own_hz is None or other_hz is None or are_same_hz(own_hz, other_hz)
    if not are_same or record.power_dbm.shape[2] != other.power_dbm.shape[2]:
        raise InputError(
            f"the {role} has {_frequencies(other)}, but the readings {_frequencies(record)}. "
            "Take both with the same frequencies."
        )


def check_positions(
    other: Record, role: str, names: list[str], wanted: Sequence[_Position]
) -> None:
    if not len(other):
        raise InputError(f"the {role} holds no reading.")
    if (other.tables != other.tables[0]).any():
        raise InputError(
            f"the {role} holds readings of different tables. Take it with no board, or with one "
            "table."
        )
    if set(names) != set(other.coords):
        axes = [" and ".join(one) or "no axis" for one in (other.coords, names)]
        raise InputError(
            f"the {role} has {axes[0]}, but the readings {axes[1]}. Take both with the same axes."
        )
    known = set(positions(other, names))
    for position in (one for one in wanted if one not in known):
        raise InputError(
            f"the {role} has no reading at {described(names, position)}. Take both at the same "
            "positions."
        )


def described(names: Sequence[str], position: Sequence[float]) -> str:
    return ", ".join(f"{name} {value:.10g}" for name, value in zip(names, position, strict=True))


def positions(record: Record, names: list[str]) -> list[_Position]:
    columns = np.reshape([record.coords[name] for name in names], (len(names), len(record)))
    return rounded(columns.T.tolist())


def rounded(positions: Sequence[Sequence[float]]) -> list[_Position]:
    """So that 0.1 + 0.2 is at the position 0.3."""
    return [tuple(float(f"{round(value, 9):.12g}") for value in one) for one in positions]


def _means(other: Record, record: Record) -> tuple[FloatArray, ComplexArray]:
    """The other's mean power and amplitude at each reading's position; NaN without a phase."""
    names, groups = list(record.coords), dict[_Position, list[int]]()
    for at, position in enumerate(positions(other, names)):
        groups.setdefault(position, []).append(at)
    amplitude = other.amplitude if other.amplitude is not None else np.nan * other.power_dbm
    means = {
        position: (mean_db(other.power_dbm[rows], axis=0), amplitude[rows].mean(axis=0))
        for position, rows in groups.items()
    }
    powers, amplitudes = zip(*map(means.__getitem__, positions(record, names)), strict=True)
    return np.array(powers), np.array(amplitudes, complex)


def amplitudes(record: Record, name: str) -> ComplexArray:
    if record.amplitude is None or np.isnan(record.amplitude).any():
        raise InputError(
            f"{name} has powers with no phase, so no background can be subtracted. That takes a "
            "VNA, or another meter of complex values. `reference=` works with powers."
        )
    return record.amplitude


def _frequencies(record: Record) -> str:
    if (known_hz := record.frequencies_hz) is None:
        return f"{record.power_dbm.shape[2]} frequencies"
    if known_hz.size == 1:
        return f"the frequency {known_hz[0] / 1e9:.10g} GHz"
    return str(Band(known_hz[0], known_hz[-1], tuple(known_hz)))
