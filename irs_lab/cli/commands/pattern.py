"""irs pattern"""

from pathlib import Path
from typing import get_args

import click

from irs_core.errors import InputError
from irs_hw.beams.choosing import require_cells
from irs_hw.beams.farfield import CellPattern, FarField, Place
from irs_hw.surfaces.mount import Mount, kind_of, must_be_asked
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import Entry
from irs_lab.cli import output
from irs_lab.cli.failures import attempt
from irs_lab.cli.held_tables import read_boards
from irs_lab.cli.lazy_surface import LazySurface, offline_plan
from irs_lab.cli.options.common import OutputFile, report_option
from irs_lab.cli.options.place import missing_place, place_options
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import (
    TableFile,
    beam_option,
    beam_tables,
    optional_table_options,
    required_frequency,
)


@click.command()
@optional_table_options
@beam_option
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
    beam: int | None,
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
    A stored beam can be predicted if its table is known.
    """
    if table and beam is not None:
        raise InputError("--beam names what to predict. Drop it, or TABLE.")
    if beam is not None:
        with LazySurface(mounts, dry_run=False) as late:  # A program must tell its beams.
            plan = late.plan()
        require_cells(plan, "its field cannot be predicted")
        entry = Entry(str(beam), beam_tables(plan, beam))
    elif all(kind_of(one).layout and not must_be_asked(one) for one in mounts):
        require_cells(Plan.offline(mounts), "its field cannot be predicted")
    if table:
        plan = offline_plan(mounts)
        entry = table.choose(table.entries(plan))
        frequency_hz, source = frequency_hz or entry.frequency_hz, source or entry.source
    if source is None:
        raise missing_place("from")
    frequency_hz = required_frequency(frequency_hz)
    plan, tables = (plan, entry.tables) if table or beam is not None else read_boards(mounts)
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
