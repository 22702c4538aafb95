import click

from irs_lab.cli import output
from irs_lab.cli.options.common import COUNT, seed_option
from irs_lab.soak.campaign import soak
from irs_lab.soak.outcome import SoakResult


@click.command()
@click.option("--frames", type=COUNT, default=20_000, metavar="N", help="At least this many.")
@seed_option
@output.json_option
def command(frames: int, seed: int | None) -> None:
    """Run emulated boards, a controller and a BS under faults, and restart each of them.

    The boards are built-in and described ones. Between frames the BS applies given tables, and a
    guest client takes the surface over and gives it back. Every confirmation is held against the
    expected table and the emulator's true state. Exits with 1 after a wrong or false one, a status
    that a board did not give, too many failures, a hang, a recovery slower than two seconds, or
    growing memory. Dead latches, which no read-back shows, are counted apart.
    """
    with output.progress() as report:
        outcome = soak(frames, seed=seed, on_progress=lambda done: report("frames", done, frames))
    output.result(outcome, _text(outcome))
    if shortcomings := outcome.shortcomings():
        output.fail("; ".join(shortcomings) + ".")


def _text(outcome: SoakResult) -> str:
    lines = [
        f"{outcome.frames} frames on emulated boards, {outcome.frames_failed} reported as failed; "
        f"the longest took {outcome.longest_frame_s:.2f} s",
        f"{outcome.calm_frames} of them between disruptions, of which "
        f"{outcome.calm_frames_failed} failed",
        f"{outcome.confirmations} tiles confirmed ({outcome.confirmations_of_unchanged_tiles} of "
        f"them unchanged), {outcome.wrong_tables} with another table than expected",
        f"{outcome.false_confirmations} false confirmations under faults that a read-back shows",
        f"the expected tables reached {outcome.focus:.0%} of the amplitude that the states allow",
    ]
    for name, counts in outcome.others().items():
        lines.append(
            f"{name}: {counts.requests}, of which {counts.failed} failed; "
            f"{counts.confirmations} tiles confirmed, {counts.false_confirmations} falsely, "
            f"{counts.wrong_tables} with another table"
        )
    lines += [
        f"{outcome.acknowledgements} tiles acknowledged, which proves no table: "
        f"{outcome.acknowledgements_not_held} did not hold theirs",
        f"{outcome.false_proofs} tiles with a status that their board did not give",
    ]
    for name, count in outcome.disruptions.items():
        seconds = outcome.longest_recovery_s[name]
        lines.append(f"{name:<34}{count:>3} times, service back within {seconds:.2f} s")
    for name, (settled, final) in outcome.memory_mb.items():
        lines.append(f"{name + ' memory':<34}{settled:.1f} MB settled, {final:.1f} MB at the end")
    lines += [
        f"Then, with dead latches, {outcome.dead_latch_false_confirmations} of "
        f"{outcome.dead_latch_confirmations} confirmed tiles did not hold their table.",
        "Real boards answer from RAM too: only a measurement shows a dead latch or a stuck cell.",
    ]
    return "\n".join(lines)
