"""irs read"""

from pathlib import Path

import click

from irs_hw.tables.load import save_table
from irs_hw.tables.picture import save_picture
from irs_hw.tables.text_grids import format_tables
from irs_lab.cli import output
from irs_lab.cli.failures import attempt
from irs_lab.cli.held_tables import read_boards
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
