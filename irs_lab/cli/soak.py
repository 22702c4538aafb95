import click

from irs_lab.cli import output
from irs_lab.cli.options.common import COUNT, seed_option
from irs_lab.soak.campaign import Outcome, soak


@click.command()
@click.option("--frames", type=COUNT, default=20_000, metavar="N", help="At least this many.")
@seed_option
@output.json_option
def command(frames: int, seed: int | None) -> None:
    """Run emulated boards, a controller and a BS under every fault, and restart each of them.

    Every confirmation is held against the emulator's true state. Exits with 1 after a false
    one, a hang, a recovery slower than two seconds, or growing memory.
    """
    with output.progress() as report:
        outcome = soak(frames, seed=seed, on_progress=lambda done: report("frames", done, frames))
    output.result(outcome, _text(outcome))
    if shortcomings := outcome.shortcomings():
        output.fail("; ".join(shortcomings) + ".")


def _text(outcome: Outcome) -> str:
    lines = [
        f"{outcome.frames} frames on emulated boards, {outcome.frames_failed} reported as failed; "
        f"the longest took {outcome.longest_frame_s:.2f} s",
        f"{outcome.confirmations} tiles confirmed ({outcome.confirmations_of_unchanged_tiles} of "
        f"them unchanged), {outcome.false_confirmations} falsely",
    ]
    for name, count in outcome.disruptions.items():
        seconds = outcome.longest_recovery_s[name]
        lines.append(f"{name:<32}{count:>3} times, service back within {seconds:.2f} s")
    for name, (settled, final) in outcome.memory_mb.items():
        lines.append(f"{name + ' memory':<32}{settled:.1f} MB settled, {final:.1f} MB at the end")
    return "\n".join(lines)
