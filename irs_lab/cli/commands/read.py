"""irs read"""

from pathlib import Path

import click

from irs_hw.beams.choosing import beam_facts
from irs_hw.tables.load import save_table
from irs_hw.tables.picture import save_picture
from irs_lab.cli import output
from irs_lab.cli.failures import attempt
from irs_lab.cli.held_tables import read_boards
from irs_lab.cli.lazy_surface import as_table_file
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

    `irs flash` takes the output as it is. A comment names each stored beam.
    """
    plan, tables = read_boards(boards.mounts(calibrated=False))
    if out:
        with attempt():
            save_table(out, tables)
    if report:
        with attempt():
            save_picture(report, plan, tables)
    facts = {"tables": [table.tolist() for table in tables]} | beam_facts(plan, tables)
    output.result(facts, as_table_file(plan, tables, facts))
