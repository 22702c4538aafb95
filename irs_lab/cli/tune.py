"""irs tune"""

from pathlib import Path

import click

from irs_core.errors import InputError
from irs_hw.surfaces.plan import Mount
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.load import save_table
from irs_lab.cli import output
from irs_lab.cli.failures import attempt
from irs_lab.cli.options.common import COUNT, OutputFile, seed_option
from irs_lab.cli.options.meter import NamedMeters, meter_options
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import out_option
from irs_measure.tuning import Tuning, tune


@click.command()
@surface_options
@meter_options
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
    meters: NamedMeters,
    readings: int | None,
    log: Path | None,
    out: Path | None,
    seed: int | None,
) -> None:
    """Find the best table from power readings alone, and leave it on the boards.

    The boards get their old table back unless repeated readings show that the new one is better.
    On a board that cannot be read, the old table counts as state 0 in every cell.
    To try it: `irs tune --board opensourceris:emulated --meter emulated`.
    """
    if len(meters.specs) > 1 or len(meters.receivers) > 1:
        raise InputError("tuning serves one user. Give one --meter, and at most one --receiver.")
    with Surface.open(mounts) as surface:
        check_states(surface.plan, frequency_hz)
        with meters.open(surface, frequency_hz, seed=seed) as meter, output.progress() as report:
            found = tune(surface, meter, readings=readings, log=log, seed=seed, progress=report)
    if out:
        with attempt():
            save_table(out, found.tables)
    keys = ("readings", "start_dbm", "best_dbm", "candidate_dbm", "improved", "start_from")
    tiles = [
        {"tile": number, "board": mounts[tile.board].name, "status": status}
        for number, (tile, status) in enumerate(zip(surface.plan.tiles, found.status, strict=True))
    ]
    data = {key: getattr(found, key) for key in keys} | {"tiles": tiles}
    output.result(data | meters.json_keys, _text(found, emulated=meters.emulated))


def _text(found: Tuning, *, emulated: bool) -> str:
    old = "a table of zeros" if set(found.start_from) == {"zeros"} else "the old table"
    lines = [
        f"{found.readings} {'emulated ' * emulated}readings: "
        f"{found.start_dbm:.1f} dBm with {old}, "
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
