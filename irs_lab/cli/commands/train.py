from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from bs_sim.scenario import Scenario
from irs_core.files import write_whole
from irs_lab.cli import output
from irs_lab.cli.failures import saving
from irs_lab.cli.options.common import COUNT, OutputFile, seed_option
from irs_lab.cli.options.source import source_options
from protocol.channels import Channels
from training.recipe import NETWORKS, Recipe
from training.trainer import train


@click.command()
@click.option("--out", type=OutputFile(".tflite"), required=True, help="The model file to write.")
@source_options
@click.option(
    "--network",
    type=click.Choice(NETWORKS),
    default=Recipe.network,
    help="rivals is ours; the others are the paper's, with 10 or 20 neurons a layer.",
)
@click.option("--smaller", is_flag=True, help="Make one model for fewer tiles and users too.")
@click.option(
    "--frames",
    type=COUNT,
    default=Recipe.frames,
    metavar="N",
    help="Frames to draw or read; split 70/20/10 to train, validate and test.",
)
@click.option(
    "--samples",
    type=COUNT,
    metavar="N",
    help="Training examples to mix from the frames; up to 200,000 by default.",
)
@click.option(
    "--epochs",
    type=COUNT,
    metavar="N",
    help="Passes over the examples: 4, or up to 150 for the paper's networks.",
)
@seed_option
@output.json_option
def command(out: Path, source: Scenario | Sequence[Channels], **given: Any) -> None:
    """Train an association network and export it to TFLite. Needs the `train` extra.

    With a scenario, --tiles and --users set the size to train for.
    """
    recipe = Recipe(**{key: value for key, value in given.items() if value is not None})
    with output.progress() as progress:
        content, card = train(source, recipe, progress=progress)
    with saving() as unwritten:
        write_whole(out, content)
    done = "Trained a model" if unwritten else f"Wrote {out}"
    scores = card.scores
    output.result(
        {"out": str(out), "threshold": card.threshold, **scores, "training": card.training},
        f"{done} ({len(content) / 1000:.0f} kB). On {scores['samples']:,} held-out frames:\n"
        f"  exact match   {scores['exact_match']:.2%} "
        f"(a random forest gets {scores['baseline_exact_match']:.2%})\n"
        f"  fallback      {scores['fallback_share']:.2%} "
        f"(confidence threshold {card.threshold:.3f})\n"
        f"  rate          {scores['rate_ratio']:.3%} of the exact solution's, with fallback",
    )
