"""Drawing a number of a scenario's frames, for the commands that need them all at once."""

from collections.abc import Iterator
from itertools import islice

import click

from bs_sim.channel_files import check_frame_count
from bs_sim.draw import draw_frames
from bs_sim.motion import MAX_LATENCY_S
from bs_sim.scenario import Scenario
from irs_lab.cli import output
from irs_lab.cli.options.common import Number
from irs_lab.cli.options.run import DEFAULT_FRAMES, FRAME_COUNT
from protocol.channels import Channels

frames_option = click.option(
    "--frames",
    "count",
    type=FRAME_COUNT,
    metavar="N",
    help=f"How many frames of the scenario to draw; {DEFAULT_FRAMES} by default.",
)
latency_option = click.option(
    "--latency-s",
    type=Number(0, MAX_LATENCY_S),
    metavar="T",
    help="With users.speed_m_s: score each decision on the channels of that much later.",
)


def drawing(scenario: Scenario, count: int | None, seed: int | None) -> Iterator[Channels]:
    """The frames that `irs bs` would send for this seed, with a progress bar."""
    count = count or DEFAULT_FRAMES
    with output.progress() as report:
        report("drawing", 0, count)
        for done, frame in enumerate(islice(draw_frames(scenario, seed=seed), count), 1):
            check_frame_count(frame, count)
            report("drawing", done, count)
            yield frame
