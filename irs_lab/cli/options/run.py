"""The options of a base station's run, which `irs demo` hands on to `irs bs`."""

import sys

import click

from bs_sim.probing import MAX_PROBES
from irs_lab.cli.options.common import CommandFunction, OutputFile, Whole, with_options

DEFAULT_FRAMES = 300
PAUSE_VARIABLE = "_IRS_DEMO_PAUSE_S"
"""By this, `irs demo --console` makes its base station wait after each frame. It is private."""


FRAME_COUNT = Whole(1, sys.maxsize)

_OPTIONS = [
    click.option("--scenario", metavar="S", help="paper (the default), lab, or a TOML file."),
    click.option(
        "--frames",
        type=FRAME_COUNT,
        metavar="N",
        help=f"How many frames to send; {DEFAULT_FRAMES} of a scenario by default.",
    ),
    click.option(
        "--probes",
        type=click.IntRange(2, MAX_PROBES),
        metavar="P",
        help="Do not give the controller the true channels: estimate them in each frame from "
        "noisy pilots, heard under P random tables.",
    ),
    click.option(
        "--log", type=OutputFile(), metavar="FILE.jsonl", help="Append one line for each frame."
    ),
    click.option(
        "--report",
        type=OutputFile(".png"),
        metavar="FILE.png",
        help="Draw the rates, each tile's user and the last tables.",
    ),
]


def run_options(command: CommandFunction) -> CommandFunction:
    """Passes `scenario`, `frames`, `probes`, `log` and `report`."""
    return with_options(_OPTIONS, command)
