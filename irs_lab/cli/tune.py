"""irs tune"""

import os
import shlex
from contextlib import suppress
from pathlib import Path

import click

from irs_core import claims
from irs_hw.surfaces.plan import Mount
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.load import save_table
from irs_lab.cli import output
from irs_lab.cli.failures import attempt
from irs_lab.cli.options.common import COUNT, Number, OutputFile, seed_option
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import out_option
from irs_measure.meters.command import CommandMeter
from irs_measure.meters.meter import TIMEOUT_S
from irs_measure.tuning import Tuning, tune


@click.command()
@surface_options
@click.option(
    "--meter",
    "meter_command",
    required=True,
    metavar="COMMAND",
    help="Started once, without a shell. It answers each empty line with the power in dBm.",
)
@click.option(
    "--meter-timeout-s",
    type=Number(0, 1e6, min_open=True),
    default=TIMEOUT_S,
    metavar="X",
    help="How long one reading may take.",
)
@click.option(
    "--readings",
    type=COUNT,
    metavar="N",
    help="How many to take, the final check's too. If absent, 4 per cell; or 4 per group, and 32.",
)
@click.option(
    "--log",
    type=OutputFile(),
    metavar="FILE.jsonl",
    help="Keep each reading. If the file holds an interrupted run, that run goes on.",
)
@out_option
@seed_option
@output.json_option
def command(
    mounts: list[Mount],
    frequency_hz: float | None,
    meter_command: str,
    meter_timeout_s: float,
    readings: int | None,
    log: Path | None,
    out: Path | None,
    seed: int | None,
) -> None:
    """Find the best table from power readings alone, and leave it on the boards.

    The boards get their old table back unless repeated readings show that the new one is better.
    On a board that cannot be read, the old table counts as state 0 in every cell.
    `irs meter` is a simulated meter to try it with.
    """
    _protect_meter_files(meter_command, log)
    with (
        CommandMeter(meter_command, timeout_s=meter_timeout_s) as meter,
        Surface.open(mounts) as surface,
        output.progress() as report,
    ):
        check_states(surface.plan, frequency_hz)
        found = tune(surface, meter, readings=readings, log=log, seed=seed, progress=report)
    if out:
        with attempt():
            save_table(out, found.tables)
    keys = ("readings", "start_dbm", "best_dbm", "candidate_dbm", "improved", "start_from")
    tiles = [
        {"tile": number, "board": mounts[tile.board].name, "status": status}
        for number, (tile, status) in enumerate(zip(surface.plan.tiles, found.status, strict=True))
    ]
    output.result({key: getattr(found, key) for key in keys} | {"tiles": tiles}, _text(found))


def _text(found: Tuning) -> str:
    old = "a table of zeros" if set(found.start_from) == {"zeros"} else "the old table"
    lines = [
        f"{found.readings} readings: {found.start_dbm:.1f} dBm with {old}, "
        f"{found.candidate_dbm:.1f} dBm with the new one."
    ]
    if doubted := " or ".join(sorted(set(found.status) - {"confirmed"})):
        lines += [
            "The new table was written last."
            if found.improved
            else f"The new table is not clearly better, so {old} was written last.",
            f"Tiles that are only {doubted} are assumed to hold each table that they were given.",
        ]
    elif found.improved:
        lines.append("The new table is on the boards.")
    else:
        lines.append("The new table is not clearly better, so the boards hold the old one again.")
    return "\n".join(lines)


def _protect_meter_files(meter_command: str, log: Path | None) -> None:
    """The meter's script and data are inputs too. It may be told of the log, to follow it."""
    words = []
    with suppress(ValueError):  # An open quote, which the meter will explain.
        words = shlex.split(meter_command, posix=os.name == "posix")
    for word in words:
        path = Path(word.rpartition("=")[2])
        if path != log and os.path.isfile(path):  # noqa: PTH113 (a word may be too long a name)
            claims.will_read(path)
