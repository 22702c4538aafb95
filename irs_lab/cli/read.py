"""irs read"""

import click

from irs_hw.board import unreadable
from irs_hw.surfaces.mount import kind_of
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.text_grids import format_tables
from irs_lab.cli import output
from irs_lab.cli.options.surface import NamedBoards, board_options


@click.command()
@board_options
@output.json_option
def command(boards: NamedBoards) -> None:
    """Print each board's states as CSV, seen from the front, a blank line between boards.

    `irs flash` takes the output as it is.
    """
    mounts = boards.mounts(calibrated=False)
    for mount in mounts:  # Before any is opened, which may reset it.
        if kind_of(mount).is_unreadable:
            raise unreadable(mount.name)
    with Surface.open(mounts) as surface:
        tables = surface.read()
    output.result({"tables": [table.tolist() for table in tables]}, format_tables(tables).rstrip())
