"""irs sweep"""

import functools
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from irs_core.errors import InputError, OutOfStepError
from irs_hw.beams.choosing import stored_codebook, takes_only_beams
from irs_hw.beams.places import Place, each
from irs_hw.surfaces.mount import Mount, may_store_beams
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import Entry
from irs_lab.cli import output
from irs_lab.cli.failures import attempt, spare_path
from irs_lab.cli.lazy_surface import LazySurface
from irs_lab.cli.options.axis import NamedMovers, axis_options
from irs_lab.cli.options.common import COUNT, INPUT_FILE, OutputFile, report_option, seed_option
from irs_lab.cli.options.meter import NamedMeters, meter_options
from irs_lab.cli.options.place import place_options
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import TableFile, codebook_options, required_frequency
from irs_lab.cli.steering import steered
from irs_lab.cli.sweep_summary import as_json, as_text
from irs_measure.logs.load import load_record
from irs_measure.recorder import Recorder
from irs_measure.sweeps.prediction import Geometry
from irs_measure.sweeps.references import References
from irs_measure.sweeps.run import carry_out, check_keeping, result
from irs_measure.sweeps.schedule import check_size, prepare

_Ends = Place | list[Place] | None


@click.command()
@codebook_options
@surface_options
@place_options("from", "source", ranges=True, required=False)
@place_options("to", "target", ranges=True, required=False)
@click.option("--random", "count", type=COUNT, metavar="N", help="Measure N random tables.")
@functools.partial(meter_options, real_places=True, bands=True)
@axis_options
@click.option("--repeats", type=COUNT, default=1, metavar="N", help="Readings for each entry.")
@click.option("--keep-best", is_flag=True, help="Leave the best entry on the boards.")
@click.option(
    "--background",
    type=INPUT_FILE,
    metavar="RECORD",
    help="Subtract these complex readings of the empty room, from `irs reference`.",
)
@click.option(
    "--reference",
    type=INPUT_FILE,
    metavar="RECORD",
    help="Give the levels in dB against these readings, such as a metal plate's.",
)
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
@report_option("Draw the power against the angle, axis, frequency or entry, and its prediction.")
@click.option("--polar", is_flag=True, help="Draw the turntable's angle around a circle.")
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
    movers: NamedMovers,
    repeats: int,
    keep_best: bool,
    background: Path | None,
    reference: Path | None,
    log: Path | None,
    outs: tuple[Path, ...],
    report: Path | None,
    polar: bool,
    seed: int | None,
) -> None:
    """Apply each entry of CODEBOOK, each beam of a range, or random tables, and measure it.

    Of a board with stored beams it plays them all, unless a range or --random picks some.

    The boards then get back the table that they held before. With real meters, --transmitter and
    --receiver say where the antennas stand, for the predicted curve. To try it with no hardware:

    \b
    irs sweep --board opensourceris:emulated --meter emulated --frequency-hz 5.53e9 \\
        --from-az -45 --to-az -60:5:60 --report sweep.png
    """
    _check_choice(table, source, target, count, is_stored=all(map(may_store_beams, mounts)))
    check_keeping(keep_best, movers.axes)
    if polar and not (report and movers.turntable):
        raise InputError("--polar needs --report, and a turntable: an --axis called angle_deg.")
    references = References(*(load_record(x) if x else None for x in (background, reference)))
    with LazySurface(mounts, dry_run=False) as late:
        plan = late.plan()
        _check_choice(table, source, target, count, is_stored=takes_only_beams(plan))
        entries = count or _entries(plan, table, frequency_hz, source, target, repeats)
        first = None if isinstance(entries, int) else entries[0]
        frequency_hz = _carrier_hz(frequency_hz, first)
        if frequency_hz or (first and first.from_phases):
            check_states(plan, frequency_hz)
        source = _common_source(entries) if source is None or isinstance(source, list) else source
        turntable = movers.turntable, movers.fixed_transmitter
        geometry = Geometry(frequency_hz, *meters.places(source), *turntable)
        each_position = entries if isinstance(entries, int) else len(entries)
        check_size(each_position * movers.axes.count, repeats, plan)

        surface = late.surface()
        schedule, recorder = prepare(
            surface,
            entries,
            geometry,
            repeats=repeats,
            axes=movers.axes,
            references=references,
            log=log,
            seed=seed,
            meters=meters.specs,
        )
        recorder.header.emulated |= meters.emulated  # A resumed run has readings before any opens.
        confirmed = None
        with (
            attempt(once=lambda: len(recorder) >= repeats and not _is_refused()),
            _doubting(recorder),
            meters.open(
                surface, frequency_hz, source=source, seed=seed, see_room=movers.see_room
            ) as meter,
            movers.open() as moving,
            output.progress() as progress,
        ):
            confirmed = carry_out(
                schedule, recorder, meter, moving, keep_best=keep_best, progress=progress
            )
        found = result(schedule, recorder, None if recorder.is_in_doubt else confirmed)
    is_whole = recorder.is_verified and not recorder.is_in_doubt
    for path in filter(None, (*outs, report)):
        with attempt():
            if not is_whole:  # A part must not pass for the whole, nor replace one.
                path = spare_path(path)
                done = f"{len(found.entries)} of {len(schedule) // repeats} entries"
                output.note(
                    f"The sweep ended early or its readings are in doubt, so {done} go to {path}."
                )
            found.save(path, polar=polar)
    if log and not (recorder.is_finished or recorder.is_in_doubt):
        output.note(f"The same command goes on from {log}.")
    facts = {"is_kept": keep_best and recorder.is_finished, "is_in_doubt": recorder.is_in_doubt}
    output.result(as_json(found, **facts) | meters.json_keys, as_text(found, **facts))


def _is_refused() -> bool:
    """Wrong input shows at the first reading at the latest, and leaves no new result."""
    return isinstance(sys.exception(), InputError)


@contextmanager
def _doubting(recorder: Recorder) -> Iterator[None]:
    """A meter or a mover may show its line too many only as it ends."""
    try:
        yield
    except OutOfStepError:
        recorder.doubt()
        raise


def _check_choice(
    table: TableFile | None, source: _Ends, target: _Ends, count: int | None, *, is_stored: bool
) -> None:
    if (ways := sum(one is not None for one in (table, target, count))) > 1 or not (
        ways or is_stored
    ):
        raise InputError(
            "say what to sweep, in one way: a CODEBOOK, beams such as --to-az -60:5:60, or "
            "--random N."
        )
    if target is not None and source is None and not is_stored:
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
    if takes_only_beams(plan):
        return steered(plan, frequency_hz, sources, targets) if targets else stored_codebook(plan)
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
