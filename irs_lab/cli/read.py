"""irs read"""

import shlex
from pathlib import Path

import click

from irs_hw.board import unreadable
from irs_hw.kinds import EMULATED
from irs_hw.layout import Table
from irs_hw.surfaces.mount import Mount, kind_of, port_of
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.load import save_table
from irs_hw.tables.picture import save_picture
from irs_hw.tables.text_grids import format_tables
from irs_lab.cli import output
from irs_lab.cli.failures import attempt
from irs_lab.cli.options.common import report_option
from irs_lab.cli.options.surface import NamedBoards, board_options
from irs_lab.cli.options.table import out_option


@click.command()
@board_options
@out_option
@report_option("Draw the states.")
@output.json_option
def command(boards: NamedBoards, out: Path | None, report: Path | None) -> None:
    """Print each board's states as CSV, seen from the front, a blank line between boards.

    `irs flash` takes the output as it is.
    """
    plan, tables = read_boards(boards.mounts(calibrated=False))
    if out:
        with attempt():
            save_table(out, tables)
    if report:
        with attempt():
            save_picture(report, plan, tables)
    output.result({"tables": [table.tolist() for table in tables]}, format_tables(tables).rstrip())


def read_boards(mounts: list[Mount]) -> tuple[Plan, list[Table]]:
    for mount in mounts:  # Before any is opened, which may reset it.
        if kind_of(mount).is_unreadable:
            raise unreadable(mount.name)
    with Surface.open(mounts) as surface:
        tables = surface.read()
    for kind in dict.fromkeys(mount.kind for mount in mounts if port_of(mount) == EMULATED):
        output.note_as_is(
            f"note: {kind}:{EMULATED} is a new board in each command, with all cells at 0.\n"
            f"For one that keeps its table, leave `irs emulate {shlex.quote(kind)}` running, and "
            "use the port that it prints."
        )
    return surface.plan, tables
