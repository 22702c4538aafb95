"""irs pattern"""

from pathlib import Path
from typing import get_args

import click

from irs_hw.beams.farfield import CellPattern, FarField, Place
from irs_hw.surfaces.mount import Mount
from irs_lab.cli import output
from irs_lab.cli.failures import attempt
from irs_lab.cli.held_tables import read_boards
from irs_lab.cli.lazy_surface import offline_plan
from irs_lab.cli.options.common import OutputFile, report_option
from irs_lab.cli.options.place import missing_place, place_options
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import TableFile, optional_table_options, required_frequency


@click.command()
@optional_table_options
@surface_options
@place_options("from", "source", required=False)
@click.option(
    "--cell-pattern",
    type=click.Choice(get_args(CellPattern)),
    default="isotropic",
    help="With cosine, a cell is weaker the further from broadside the source and the target lie.",
)
@click.option(
    "--lobes",
    "count",
    type=click.IntRange(1, 100),
    default=8,
    metavar="N",
    help="How many to list.",
)
@click.option(
    "--out",
    type=OutputFile(".csv"),
    metavar="CUTS.csv",
    help="Save the cuts in azimuth and elevation through the strongest lobe.",
)
@report_option("Draw the table and its far field.")
@output.json_option
def command(
    table: TableFile | None,
    mounts: list[Mount],
    frequency_hz: float | None,
    source: Place | None,
    cell_pattern: CellPattern,
    count: int,
    out: Path | None,
    report: Path | None,
) -> None:
    """Predict the far field of TABLE, or else of what the boards hold, and list its lobes.

    With TABLE no port is opened, so a kind alone names a board: --board opensourceris.
    A codebook from `irs steer` knows its own --frequency-hz and source.
    """
    if table:
        plan = offline_plan(mounts)
        entry = table.choose(table.entries(plan))
        frequency_hz, source = frequency_hz or entry.frequency_hz, source or entry.source
    if source is None:
        raise missing_place("from")
    frequency_hz = required_frequency(frequency_hz)
    plan, tables = (plan, entry.tables) if table else read_boards(mounts)
    check_states(plan, frequency_hz)
    field = FarField(
        plan, tables, frequency_hz=frequency_hz, source=source, cell_pattern=cell_pattern
    )
    lobes = field.lobes(count=count)
    for path in filter(None, (out, report)):
        with attempt():
            field.save(path, lobes=count)
    lines = [
        f"{number:4} {lobe.az_deg:8.1f} {lobe.el_deg:8.1f} {lobe.gain_db:8.1f}"
        for number, lobe in enumerate(lobes, start=1)
    ]
    output.result({"lobes": lobes}, "\n".join(["lobe   az_deg   el_deg  gain_db", *lines]))
