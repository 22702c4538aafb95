"""irs sweep"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from irs_core.errors import InputError, OutOfStepError
from irs_core.readers.text import printable
from irs_hw.beams.places import Place, each
from irs_hw.surfaces.mount import Mount
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import Entry, angles_deg
from irs_lab.cli import output, proofs
from irs_lab.cli.failures import attempt, spare_path
from irs_lab.cli.lazy_surface import LazySurface
from irs_lab.cli.options.common import COUNT, OutputFile, report_option, seed_option
from irs_lab.cli.options.meter import NamedMeters, meter_options
from irs_lab.cli.options.place import place_options
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import TableFile, codebook_options, required_frequency
from irs_lab.cli.steering import steered
from irs_lab.cli.summary import counted
from irs_measure.logs.lines import weakest
from irs_measure.recorder import Recorder
from irs_measure.sweeps.data import Geometry, assumed_ends, swept_angles
from irs_measure.sweeps.result import Sweep
from irs_measure.sweeps.run import carry_out, result
from irs_measure.sweeps.schedule import check_size, prepare

_MOST_LINES = 200
_Ends = Place | list[Place] | None


@click.command()
@codebook_options
@surface_options
@place_options("from", "source", ranges=True, required=False)
@place_options("to", "target", ranges=True, required=False)
@click.option("--random", "count", type=COUNT, metavar="N", help="Measure N random tables.")
@functools.partial(meter_options, real_places=True)
@click.option("--repeats", type=COUNT, default=1, metavar="N", help="Readings for each entry.")
@click.option("--keep-best", is_flag=True, help="Leave the best entry on the boards.")
@click.option(
    "--log",
    type=OutputFile(),
    metavar="FILE.jsonl",
    help="Keep each reading with its table. If the file holds this sweep, interrupted, it goes on.",
)
@click.option(
    "--out",
    "outs",
    type=OutputFile(".csv", ".mat"),
    multiple=True,
    metavar="FILE.csv",
    help="Save the readings as tidy CSV, or with their tables as .mat. May repeat.",
)
@report_option("Draw the power against the angle or the entry, and its prediction.")
@seed_option
@output.json_option
def command(
    table: TableFile | None,
    mounts: list[Mount],
    frequency_hz: float | None,
    source: _Ends,
    target: _Ends,
    count: int | None,
    meters: NamedMeters,
    repeats: int,
    keep_best: bool,
    log: Path | None,
    outs: tuple[Path, ...],
    report: Path | None,
    seed: int | None,
) -> None:
    """Apply each entry of CODEBOOK, each beam of a range, or random tables, and measure it.

    The boards then get back the table that they held before. With real meters, --transmitter and
    --receiver say where the antennas stand, for the predicted curve. To try it with no hardware:

    \b
    irs sweep --board opensourceris:emulated --meter emulated --frequency-hz 5.53e9 \\
        --from-az -45 --to-az -60:5:60 --report sweep.png
    """
    _check_choice(table, source, target, count)
    with LazySurface(mounts, dry_run=False) as late:
        plan = late.plan()
        entries = count or _entries(plan, table, frequency_hz, source, target, repeats)
        first = None if isinstance(entries, int) else entries[0]
        frequency_hz = _carrier_hz(frequency_hz, first)
        if frequency_hz or (first and first.from_phases):
            check_states(plan, frequency_hz)
        source = _common_source(entries) if source is None or isinstance(source, list) else source
        geometry = Geometry(frequency_hz, *meters.places(source))
        check_size(entries if isinstance(entries, int) else len(entries), repeats, plan)

        surface = late.surface()
        schedule, recorder = prepare(
            surface, entries, geometry, repeats=repeats, log=log, seed=seed, meters=meters.specs
        )
        recorder.header.emulated |= meters.emulated  # A resumed run has readings before any opens.
        with (
            attempt(once=lambda: len(recorder) >= repeats),
            _doubting(recorder),
            meters.open(surface, frequency_hz, source=source, seed=seed) as meter,
            output.progress() as progress,
        ):
            carry_out(schedule, recorder, meter, keep_best=keep_best, progress=progress)
        found = result(schedule, recorder)
    is_whole = recorder.is_verified and not recorder.is_in_doubt
    for path in filter(None, (*outs, report)):
        with attempt():
            if not is_whole:  # A part must not pass for the whole, nor replace one.
                path = spare_path(path)
                done = f"{len(found.entries)} of {len(schedule.entries)} entries"
                output.note(
                    f"The sweep ended early or its readings are in doubt, so {done} go to {path}."
                )
            found.save(path)
    if log and not (recorder.is_finished or recorder.is_in_doubt):
        output.note(f"The same command goes on from {log}.")
    is_kept = keep_best and recorder.is_finished
    output.result(_data(found, is_kept) | meters.json_keys, _text(found, is_kept))


@contextmanager
def _doubting(recorder: Recorder) -> Iterator[None]:
    """A meter command may show its line too many only as it ends."""
    try:
        yield
    except OutOfStepError:
        recorder.is_in_doubt = True
        raise


def _check_choice(table: TableFile | None, source: _Ends, target: _Ends, count: int | None) -> None:
    if sum(one is not None for one in (table, target, count)) != 1:
        raise InputError(
            "say what to sweep, in one way: a CODEBOOK, beams such as --to-az -60:5:60, or "
            "--random N."
        )
    if target is not None and source is None:
        raise InputError(
            "a beam needs the place of the transmitter too. Give --from-az and perhaps --from-el, "
            "or --from-m X,Y,Z."
        )
    if target is None and isinstance(source, list):
        raise InputError("a range of sources is for beams. Give their target too, or one source.")


def _entries(
    plan: Plan,
    table: TableFile | None,
    frequency_hz: float | None,
    source: _Ends,
    target: _Ends,
    repeats: int,
) -> list[Entry]:
    if table:
        return table.entries(plan)
    sources, targets = each(source or []), each(target or [])
    check_size(len(sources) * len(targets), repeats, plan)
    return steered(plan, required_frequency(frequency_hz), sources, targets)


def _carrier_hz(given_hz: float | None, first: Entry | None) -> float | None:
    own_hz = first.frequency_hz if first else None
    if own_hz and not given_hz:
        output.note(f"note: the carrier is the codebook's, {own_hz / 1e9:g} GHz.")
    elif own_hz and given_hz and own_hz != given_hz:
        output.note(f"note: the codebook is for {own_hz / 1e9:g} GHz, not {given_hz / 1e9:g}.")
    return given_hz or own_hz


def _common_source(entries: list[Entry] | int) -> Place | None:
    sources = set() if isinstance(entries, int) else {entry.source for entry in entries}
    return sources.pop() if len(sources) == 1 else None


def _data(found: Sweep, is_kept: bool) -> dict[str, Any]:
    entries = [
        {"entry": entry.id, **angles_deg(entry), "power_dbm": found.mean_dbm[at].tolist()}
        | ({} if found.predicted_db is None else {"predicted_db": found.predicted_db[at].tolist()})
        | {"status": weakest(found.status[at].tolist())}
        for at, entry in enumerate(found.entries)
    ]
    return {
        "entries": entries,
        "assumed_at_peak": [] if found.predicted_db is None else assumed_ends(found),
        "readings": found.status.size,
        "best": found.best.id,
        "kept_best": is_kept,
        "tiles": proofs.last_write(found.plan, found.tiles),
        "start_from": found.start_from,
    } | ({} if found.seed is None else {"seed": found.seed})


def _text(found: Sweep, is_kept: bool) -> str:
    count, _, users = found.power_dbm.shape
    angles = swept_angles(found)
    names = [printable(entry.id) for entry in found.entries]
    powers = ["power_dbm"] if users == 1 else [f"user_{user}_dbm" for user in range(users)]
    rows = [["entry", *angles, *powers]] + [
        [name, *(f"{x[at]:g}" for x in angles.values()), *(f"{x:.1f}" for x in found.mean_dbm[at])]
        for at, name in enumerate(names)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows] * (count <= _MOST_LINES)

    at = found.entries.index(found.best)
    aim = "".join(f", {name} {column[at]:g}" for name, column in angles.items())
    levels = ", ".join(f"{level:.1f}" for level in found.mean_dbm[at])
    seed = "" if found.seed is None else f" of random tables from seed {found.seed}"
    lines.append(
        f"{counted(found.status.size, 'emulated ' * found.emulated + 'reading')}{seed}. "
        f"The best is entry {names[at]}{aim}: {levels} dBm."
    )
    old = "A table of zeros" if set(found.start_from) == {"zeros"} else "The old table"
    if assumed := proofs.assumption([*found.tiles, *found.status.flat]):
        lines += [f"{'That entry' if is_kept else old} was written last."] * bool(found.tiles)
        lines.append(assumed)
    elif found.tiles:
        lines.append("That entry is on the boards." if is_kept else f"{old} is back on the boards.")
    return "\n".join(lines)
