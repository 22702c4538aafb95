"""The options of a base station's run, which `irs demo` hands on to `irs bs`."""

import sys

import click

from bs_sim.probing import MAX_PROBES
from irs_lab.cli.options.common import Command, OutputFile, with_options

DEFAULT_FRAMES = 300
PAUSE_VARIABLE = "_IRS_DEMO_PAUSE_S"
"""By this, `irs demo --console` makes its base station wait after each frame. It is private."""

_OPTIONS = [
    click.option("--scenario", metavar="S", help="paper (the default), lab, or a TOML file."),
    click.option(
        "--frames",
        type=click.IntRange(1, sys.maxsize),
        metavar="N",
        help=f"How many frames to send; {DEFAULT_FRAMES} of a scenario by default.",
    ),
    click.option(
        "--probes",
        type=click.IntRange(2, MAX_PROBES),
        metavar="P",
        help="Learn each frame's channels from pilots under P tables, and send only the estimate.",
    ),
    click.option(
        "--log", type=OutputFile(), metavar="FILE.jsonl", help="Append one line for each frame."
    ),
    click.option("--report", type=OutputFile(".png"), metavar="FILE.png", help="Draw the run."),
]


def run_options(command: Command) -> Command:
    """Passes `scenario`, `frames`, `probes`, `log` and `report`."""
    return with_options(_OPTIONS, command)
