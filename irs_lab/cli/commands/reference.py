"""irs reference"""

import functools
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import click

from irs_core.errors import InputError
from irs_hw.surfaces.surface import Surface
from irs_lab.cli import output
from irs_lab.cli.options.axis import NamedMovers, axis_options
from irs_lab.cli.options.common import COUNT, POSITIVE, OutputFile, seed_option
from irs_lab.cli.options.meter import NamedMeters, meter_options
from irs_lab.cli.summary import counted
from irs_measure.meters.meter import mean_db
from irs_measure.meters.opening import EMULATED
from irs_measure.references import reference


@click.command()
@functools.partial(meter_options, bands=True)
@axis_options
@click.option("--frequency-hz", type=POSITIVE, metavar="F", help="The carrier, such as 5.53e9.")
@click.option("--repeats", type=COUNT, default=1, metavar="N", help="Readings at each position.")
@click.option(
    "--log",
    type=OutputFile(),
    required=True,
    metavar="FILE.jsonl",
    help="Where the readings go. If the file holds this run, interrupted, it goes on.",
)
@click.option(
    "--in-place-of",
    "kinds",
    multiple=True,
    metavar="KIND",
    help="For an emulated meter: the board that is taken out of the room. May repeat.",
)
@click.option("--plate", is_flag=True, help="For an emulated meter: put a metal plate there.")
@seed_option
@output.json_option
def command(
    meters: NamedMeters,
    movers: NamedMovers,
    frequency_hz: float | None,
    repeats: int,
    log: Path,
    kinds: tuple[str, ...],
    plate: bool,
    seed: int | None,
) -> None:
    """Take readings with no board: of the empty room, or of a metal plate in the boards' place.

    `irs sweep` takes the log as --background or --reference. Give both commands the same meters,
    frequencies and axes. To try it with no hardware:

    \b
    irs reference --meter emulated --in-place-of opensourceris --plate --log plate.jsonl
    """
    if meters.emulated != bool(kinds) or (plate and not kinds):
        raise InputError(
            "--in-place-of KIND and --plate set up the emulated room. An emulated meter needs the "
            "first, and a real one neither."
        )
    if frequency_hz is None and meters.band_hz:
        frequency_hz = sum(meters.band_hz) / 2
    meters = replace(meters, room=meters.room | {"stand_in": "plate" if plate else "nothing"})
    boards = [f"{kind.removesuffix(f':{EMULATED}')}:{EMULATED}" for kind in kinds]
    with (
        Surface.open(boards) if boards else nullcontext() as surface,
        meters.open(surface, frequency_hz, seed=seed, see_room=movers.see_room) as meter,
        movers.open() as moving,
        output.progress() as progress,
    ):
        record = reference(
            meter,
            repeats=repeats,
            axes=movers.axes.values,
            movers=moving,
            frequency_hz=frequency_hz,
            log=log,
            progress=progress,
        )
    means_dbm = mean_db(record.mean_dbm, axis=0).tolist()
    data = {"readings": len(record), "power_dbm": means_dbm, "missing": int(record.missing.sum())}
    taken = counted(len(record), "emulated " * record.emulated + "reading")
    levels = ", ".join(f"{level:.1f}" for level in means_dbm)
    output.result(data | meters.json_keys, f"{taken} in {log}, with a mean of {levels} dBm.")
