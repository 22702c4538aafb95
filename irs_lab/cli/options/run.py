"""The options of a base station's run, which `irs demo` hands on to `irs bs`."""

import sys

import click

from bs_sim.playback import MAX_SERVE_S
from bs_sim.probing import LEAST_LATER_PROBES, MAX_PROBES
from irs_lab.cli.options.common import CommandFunction, Number, OutputFile, Whole, with_options

DEFAULT_FRAMES = 300
PAUSE_VARIABLE = "_IRS_DEMO_PAUSE_S"
"""By this, `irs demo --console` makes its base station wait after each frame. It is private."""


FRAME_COUNT = Whole(1, sys.maxsize)

_OPTIONS = [
    click.option("--scenario", metavar="S", help="paper (the default), lab, hall, or a TOML file."),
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
        "--later-probes",
        type=click.IntRange(LEAST_LATER_PROBES, MAX_PROBES),
        metavar="Q",
        help="With --probes and users.speed_m_s: build on the frames before, and take only Q "
        "tables for each frame after the first.",
    ),
    click.option(
        "--serve-s",
        type=Number(0, MAX_SERVE_S),
        metavar="T",
        help="With users.speed_m_s: how long a decided table serves before the next frame begins; "
        "0 by default.",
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
    """Passes `scenario`, `frames`, `probes`, `later_probes`, `serve_s`, `log` and `report`."""
    return with_options(_OPTIONS, command)
