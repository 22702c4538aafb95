from pathlib import Path

import click

from bs_sim.channel_files import save_channels
from bs_sim.scenario import load_scenario
from irs_lab.cli import output
from irs_lab.cli.failures import attempt, saving, spare_path
from irs_lab.cli.options.common import OutputFile, seed_option
from irs_lab.cli.options.drawing import drawing, frames_option
from irs_lab.cli.options.run import DEFAULT_FRAMES
from irs_lab.cli.summary import counted
from protocol.channels import Channels


@click.command()
@click.option("--scenario", default="paper", metavar="S", help="paper, lab, hall, or a TOML file.")
@frames_option
@click.option(
    "--out",
    type=OutputFile(".npz", ".mat"),
    required=True,
    metavar="OUT.npz",
    help="The channel file: .npz or .mat.",
)
@seed_option
@output.json_option
def command(scenario: str, count: int | None, out: Path, seed: int | None) -> None:
    """Save a scenario's frames as a channel file.

    A ray-traced scenario can then be replayed, solved and trained on without Sionna.
    """
    world = load_scenario(scenario)
    frames: list[Channels] = []
    with attempt(once=lambda: frames):
        for frame in drawing(world, count, seed):
            frames.append(frame)
    if len(frames) < (count or DEFAULT_FRAMES):  # A part must not pass for the whole.
        out = spare_path(out)
    with saving() as unwritten:
        save_channels(out, frames)
    first = frames[0]
    sizes = {key: getattr(first, key) for key in ("tiles", "cells", "users", "antennas")}
    output.result(
        {"out": str(out), "frames": len(frames), **sizes},
        f"{'Drew' if unwritten else f'Wrote {out}:'} {counted(len(frames), 'frame')} for "
        f"{counted(first.tiles, 'tile')} of {counted(first.cells, 'cell')}, "
        f"{counted(first.users, 'user')} and {counted(first.antennas, 'antenna')}.",
    )
