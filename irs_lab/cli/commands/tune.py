"""irs tune"""

import functools
from pathlib import Path
from typing import Any

import click

from bs_sim.channel_files import save_channels
from irs_core.errors import InputError
from irs_hw.beams.choosing import beam_facts, beam_words, stored_beams
from irs_hw.beams.places import Place
from irs_hw.surfaces.plan import Mount, Plan
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.load import load_table, save_table
from irs_lab.cli import output, proofs
from irs_lab.cli.failures import attempt
from irs_lab.cli.options.common import COUNT, INPUT_FILE, OutputFile
from irs_lab.cli.options.goal import goal_in, goal_options, in_words
from irs_lab.cli.options.meter import NamedMeters, meter_options
from irs_lab.cli.options.place import place_options
from irs_lab.cli.options.policy import decider_for, policy_options
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import channels_out_option, out_option
from irs_lab.cli.summary import why_declined
from irs_lab.tuning import NO_CHANNELS, Serving, tune
from irs_measure.goals import Goal
from irs_measure.tuning.result import TunedUser


class _CountOrAuto(click.ParamType[int | str]):
    name = "number or auto"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return value if value == "auto" else COUNT.convert(value, param, ctx)
        except click.BadParameter:
            self.fail(f"{value!r} is neither a number of readings nor auto.", param, ctx)


@click.command()
@surface_options
@place_options("from", "source", required=False)
@functools.partial(meter_options, bands=True, real_places=True)
@click.option(
    "--readings",
    type=_CountOrAuto(),
    metavar="N|auto",
    help="How many readings to take in all; auto stops when more would gain little. "
    "If absent, 4 per cell; with --group, 4 per group and 32 more; for stored beams, up to 96.",
)
@click.option(
    "--start",
    type=INPUT_FILE,
    metavar="TABLE",
    help="The table to beat and to fall back on. If absent, what the boards hold.",
)
@goal_options
@policy_options
@click.option(
    "--log",
    type=OutputFile(),
    metavar="FILE.jsonl",
    help="Keep each reading. If the file holds an interrupted run, that run goes on.",
)
@out_option
@channels_out_option
@output.json_option
def command(
    mounts: list[Mount],
    frequency_hz: float | None,
    source: Place | None,
    meters: NamedMeters,
    start: Path | None,
    policy: str,
    model: Path | None,
    share_cells: bool,
    seed: int | None,
    out: Path | None,
    channels_out: Path | None,
    **options: Any,
) -> None:
    """Learn each user's channel from readings alone, and leave the best table on the boards.

    Several users are served as the controller would serve them. The boards get their old table
    back unless repeated readings show that the new one is better. On a board that cannot be read,
    the old table is --start, or else state 0 in every cell. Of a board with stored beams it finds
    the best one, by their angles. To try it with no hardware:

    \b
    irs tune --board opensourceris:emulated --meter emulated --readings auto
    """
    if meters.receivers and not meters.emulated:
        raise InputError("--receiver places one in the emulated room, but no meter is emulated.")
    with Surface.open(mounts) as surface:
        plan = surface.plan
        if channels_out and stored_beams(plan):
            raise InputError(NO_CHANNELS)
        check_states(plan, frequency_hz)
        options["start"] = load_table(start, plan) if start else None
        options["decider"] = decider_for(plan, policy, model, share_cells, seed)
        # In the emulated room, --transmitter is also given with no carrier, only to place it.
        options["source"] = source or (meters.transmitter if frequency_hz else None)
        with (
            meters.open(surface, frequency_hz, source=source, seed=seed) as meter,
            output.progress() as report,
        ):
            found = tune(
                surface, meter, frequency_hz=frequency_hz, seed=seed, progress=report, **options
            )
    assert found.record is not None
    goal, points = goal_in(options), found.record.power_dbm.shape[2]
    if found.decision and not share_cells and goal.is_plain_sum_rate(points):
        _say_who_has_no_tile(found.decision.association.tolist(), len(found.users))
    if out:
        with attempt():
            save_table(out, found.tables)
    if channels_out:
        with attempt():
            save_channels(channels_out, [found.channels])
    text = _text(found, goal, points, emulated=meters.emulated)
    beams = beam_facts(plan, found.tables)
    text += "".join(f"\nThat is {words}." for words in beam_words(beams))
    output.result(_data(found, plan) | beams | meters.json_keys, text)


def _say_who_has_no_tile(association: list[int], users: int) -> None:
    if min(association) >= 0 and (left := sorted(set(range(users)) - set(association))):
        output.note(
            f"note: no tile serves user {' or '.join(map(str, left))}. --share-cells lets every "
            "cell serve every user, and --split cuts a board into more tiles."
        )


def _data(found: Serving, plan: Plan) -> dict[str, Any]:
    powers = "start_dbm", "best_dbm", "candidate_dbm"
    data = {key: getattr(found, key) for key in ("readings", *powers, "improved", "start_from")}
    data["missing"] = int(found.record.missing.sum()) if found.record else 0
    data["tiles"] = proofs.last_write(plan, found.tiles)
    data["users"] = [
        {key: getattr(user, key) for key in (*powers, "method", "uses_phase")}
        for user in found.users
    ]
    if decision := found.decision:
        data["association"] = decision.association.tolist()
        data |= {"source": decision.source, "fallback": decision.fallback}
    return data


def _change(of: Serving | TunedUser, old: str) -> str:
    return f"{of.start_dbm:.1f} dBm with {old}, {of.candidate_dbm:.1f} dBm with the new one."


def _text(found: Serving, goal: Goal, points: int, *, emulated: bool) -> str:
    old = "a table of zeros" if set(found.start_from) == {"zeros"} else "the old table"
    if found.beam is not None:
        old = "the idle beam" if set(found.start_from) == {"zeros"} else "the old beam"
    changes = [_change(user, old) for user in found.users]
    taken = f"{found.readings} {'emulated ' * emulated}readings"
    if len(changes) * points == 1:
        lines = [f"{taken}: {changes[0]}"]
    else:
        lines = [f"{taken}, tuned for {in_words(goal, len(changes), points)}."]
        mean = ", mean power" * (points > 1)
        lines += [f"user {number}{mean}: {change}" for number, change in enumerate(changes)]
    if points > 1:
        lines.append(f"For the goal: {_change(found, old)}")
    if decision := found.decision:
        why = f", since {why_declined(decision.fallback)}" if decision.fallback else ""
        pairs = ", ".join(f"tile {at} to user {one}" for at, one in enumerate(decision.association))
        given = f": {pairs}" if decision.association.min() >= 0 else ""
        lines.append(f"Decided by {decision.source}{why}{given}.")
    if assumed := proofs.assumption(found.tiles):
        lines += [
            "The new table was written last."
            if found.improved
            else f"The new table is not clearly better, so {old} was written last.",
            assumed,
        ]
    elif found.improved:
        lines.append("The new table is on the boards.")
    else:
        lines.append("The new table is not clearly better, so the boards hold the old one again.")
    return "\n".join(lines)
