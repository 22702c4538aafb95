from collections.abc import Sequence
from pathlib import Path

import click

from bs_sim.scenario import Scenario
from controller.network.model import load_model
from irs_core.errors import InputError
from irs_lab.cli import output
from irs_lab.cli.options.common import INPUT_FILE, seed_option
from irs_lab.cli.options.source import source_options
from irs_lab.cli.summary import counted, why_declined
from protocol.channels import Channels
from training.problems import shape_of
from training.scores import MAX_SAMPLES, evaluate


@click.command()
@click.option("--model", "path", type=INPUT_FILE, help="A .tflite in place of the shipped one.")
@source_options
@click.option(
    "--samples",
    type=click.IntRange(1, MAX_SAMPLES),
    default=10_000,
    metavar="N",
    help="How many frames to score.",
)
@seed_option
@output.json_option
def command(
    path: Path | None, source: Scenario | Sequence[Channels], samples: int, seed: int | None
) -> None:
    """Score a model on fresh draws, or on the frames of a channel file.

    It is compared with CO, the exact solver that the network stands in for. With a scenario,
    --tiles and --users set the size to score at.
    """
    model = load_model(path)
    if path and (misfit := model.misfit(*shape_of(source))):
        raise InputError(misfit)
    with output.progress() as progress:
        scores = evaluate(model, source, samples=samples, seed=seed, progress=progress)
    reasons = "".join(
        f"\n{'':16}{counted(count, 'frame')}: {why_declined(reason)}"
        for reason, count in scores.fallbacks.items()
    )
    output.result(
        scores,
        f"{model.name}, on {scores.samples:,} frames:\n"
        f"  exact match   {scores.exact_match:.2%} +- {scores.exact_match_stderr:.2%} "
        "of the network's own answers are optimal\n"
        f"  fallback      {scores.fallback_share:.2%} of the frames went to CO{reasons}\n"
        f"  rate          {scores.rate_ratio:.3%} of CO's, with fallback",
    )
