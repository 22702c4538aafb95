import math
from pathlib import Path
from typing import Any

import click

from controller.decider import Decider
from controller.network.model import load_model
from irs_core.errors import InputError
from irs_hw.layout import parse_grid
from irs_lab.cli import output
from irs_lab.cli.failures import attempt, spare_path
from irs_lab.cli.options.channel import ChannelOptions, channel_options
from irs_lab.cli.options.common import INPUT_FILE, OutputFile
from irs_lab.cli.options.drawing import drawing, frames_option, latency_option
from irs_lab.cli.options.policy import group_option, policy_options
from irs_lab.cli.options.surface import states_options
from irs_lab.cli.summary import summary_text
from irs_lab.solution import Solved, gather, solve_each


@click.command()
@click.argument("file", type=INPUT_FILE, required=False)
@click.option(
    "--scenario", metavar="S", help="In place of a FILE: paper, lab, hall, or a TOML file."
)
@frames_option
@click.option(
    "--out",
    type=OutputFile(".npz", ".mat"),
    metavar="OUT.npz",
    help="Save the decisions as .npz or .mat.",
)
@click.option(
    "--score-on",
    type=INPUT_FILE,
    metavar="FILE",
    help="The true channels, if FILE holds estimates: beams and rates come from these.",
)
@latency_option
@policy_options
@states_options
@group_option
@click.option(
    "--tile-shape",
    metavar="ROWSxCOLUMNS",
    help="For --group: a tile's rows and columns of cells. By default it is square.",
)
@channel_options
@output.json_option
def command(
    file: Path | None,
    scenario: str | None,
    count: int | None,
    out: Path | None,
    score_on: Path | None,
    latency_s: float | None,
    model: Path | None,
    group: str | None,
    tile_shape: str | None,
    open_channels: ChannelOptions,
    **options: Any,
) -> None:
    """Decide phases for the frames of an .npz or .mat channel FILE, or a scenario's, offline.

    Phases are continuous unless --bits or --states is given.
    """
    if file and scenario is None and count is None:
        frames = open_channels(file)
    elif scenario is not None and not file:
        frames = list(drawing(open_channels.scenario(scenario), count, options["seed"]))
    else:
        raise InputError("give either a channel FILE, or --scenario and perhaps --frames.")
    truth = open_channels(score_on) if score_on else None
    network = load_model(model) if model else None
    if network and (reason := network.misfit(frames[0].tiles, frames[0].users)):
        raise InputError(f"{model} does not fit {file or scenario}: {reason}")
    if group is not None:
        options["group"] = parse_grid(group, "group")
        options["tile_shape"] = _tile_shape(tile_shape, frames[0].cells)
    elif tile_shape is not None:
        raise InputError("--tile-shape matters only with --group. Give both, or neither.")
    decider = Decider(model=network, **options)
    solved: list[Solved] = []
    with attempt(once=lambda: solved), output.progress() as report:
        for frame in solve_each(frames, decider, truth, latency_s):
            solved.append(frame)
            report("solving", len(solved), len(frames))
    solution = gather(solved)
    if out:
        with attempt():
            if len(solved) < len(frames):  # A part must not pass for the whole, nor replace one.
                out = spare_path(out)
                output.note(f"The first {len(solved)} of {len(frames)} frames go to {out}.")
            solution.save(out)
    output.result(solution.summary, summary_text(solution.summary))


def _tile_shape(given: str | None, cells: int) -> tuple[int, int]:
    if given is not None:
        if math.prod(shape := parse_grid(given, "tile shape")) != cells:
            raise InputError(f"the channels' tiles have {cells} cells, not {given}.")
        return shape
    if (side := math.isqrt(cells)) ** 2 != cells:
        raise InputError(
            f"a tile of {cells} cells is no square, so --group needs --tile-shape ROWSxCOLUMNS."
        )
    output.note(f"note: a tile counts as {side} x {side} cells; --tile-shape gives another shape.")
    return side, side
