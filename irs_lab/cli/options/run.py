"""The options of a base station's run, which `irs demo` hands on to `irs bs`."""

import sys

import click

from irs_lab.cli.options.common import Command, OutputFile, with_options

DEFAULT_FRAMES = 300

_OPTIONS = [
    click.option("--scenario", metavar="S", help="paper (the default), lab, or a TOML file."),
    click.option(
        "--frames",
        type=click.IntRange(1, sys.maxsize),
        metavar="N",
        help=f"How many frames to send; {DEFAULT_FRAMES} of a scenario by default.",
    ),
    click.option(
        "--log", type=OutputFile(), metavar="FILE.jsonl", help="Append one line for each frame."
    ),
    click.option("--report", type=OutputFile(".png"), metavar="FILE.png", help="Draw the run."),
]


def run_options(command: Command) -> Command:
    """Passes `scenario`, `frames`, `log` and `report`."""
    return with_options(_OPTIONS, command)
