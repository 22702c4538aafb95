"""irs pattern"""

from pathlib import Path

import click

from irs_hw.beams.farfield import FarField, Place
from irs_hw.surfaces.plan import Mount
from irs_lab.cli import output
from irs_lab.cli.failures import attempt
from irs_lab.cli.late_boards import offline_plan
from irs_lab.cli.options.common import OutputFile
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import TableFile, place_options, required_frequency, table_options


@click.command()
@table_options
@surface_options
@place_options("from", "source")
@click.option(
    "--lobes",
    "count",
    type=click.IntRange(1, 100),
    default=8,
    metavar="N",
    help="How many to list.",
)
@click.option(
    "--report",
    type=OutputFile(".png", ".pdf", ".svg"),
    metavar="FILE.png",
    help="Draw the table and its far field.",
)
@output.json_option
def command(
    table: TableFile,
    mounts: list[Mount],
    frequency_hz: float | None,
    source: Place,
    count: int,
    report: Path | None,
) -> None:
    """Predict the far field of TABLE at --frequency-hz, and list its lobes.

    No port is opened, so a kind alone names a board: --board opensourceris.
    """
    frequency_hz = required_frequency(frequency_hz)
    plan = offline_plan(mounts)
    tables = table.choose(table.entries(plan)).tables
    check_states(plan, frequency_hz)
    field = FarField(plan, tables, frequency_hz=frequency_hz, source=source)
    lobes = field.lobes(count=count)
    if report:
        with attempt():
            from irs_hw.beams.farfield_picture import save_picture

            save_picture(report, field, lobes)
    lines = [
        f"{number:4} {lobe.az_deg:8.1f} {lobe.el_deg:8.1f} {lobe.gain_db:8.1f}"
        for number, lobe in enumerate(lobes, start=1)
    ]
    output.result({"lobes": lobes}, "\n".join(["lobe   az_deg   el_deg  gain_db", *lines]))
