"""irs track"""

import functools
from pathlib import Path
from typing import Any

import click

from irs_core.errors import InputError
from irs_hw.beams.choosing import beam_facts, beam_words
from irs_hw.beams.places import Place
from irs_hw.surfaces.plan import Mount
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.load import save_table
from irs_lab.cli import output, proofs
from irs_lab.cli.failures import attempt
from irs_lab.cli.options.common import COUNT, POSITIVE, OutputFile, report_option
from irs_lab.cli.options.meter import NamedMeters, meter_options
from irs_lab.cli.options.place import place_options
from irs_lab.cli.options.policy import decider_for, policy_options
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import out_option
from irs_lab.cli.tracking_view import tracking_view, whereabouts
from irs_lab.tracking import track
from irs_measure.emulation.room import Room
from irs_measure.tracking.result import Tracking


@click.command()
@surface_options
@functools.partial(meter_options, real_places=True)
@place_options("from", "source", required=False)
@click.option(
    "--readings",
    type=COUNT,
    metavar="N",
    help="How many readings to take in all, those of searches and tests included.",
)
@click.option(
    "--duration-s",
    type=POSITIVE,
    metavar="T",
    help="How long to run. Without either, it runs until Ctrl-C.",
)
@policy_options
@click.option(
    "--log",
    type=OutputFile(),
    metavar="FILE.jsonl",
    help="Keep each reading, in a further file after each 32 MB. If the file holds an interrupted "
    "run, that run goes on.",
)
@out_option
@report_option("Draw each user's power and direction against time.")
@output.json_option
def command(
    mounts: list[Mount],
    frequency_hz: float | None,
    meters: NamedMeters,
    source: Place | None,
    policy: str,
    model: Path | None,
    out: Path | None,
    report: Path | None,
    **options: Any,
) -> None:
    """Find each user from power readings alone, and keep a beam on it as it moves.

    It works on ordinary boards and on stored beams, and searches again when a user is lost. With
    --frequency-hz and --from-az it tells directions in degrees. When it ends, the best table
    that is known stays on the boards. To try it with no hardware:

    \b
    irs track --board opensourceris:emulated --meter emulated --room walk_deg=1 --duration-s 20
    """
    if meters.receivers and not meters.emulated:
        raise InputError("tracking finds the receivers by itself. Drop --receiver.")
    seed = options["seed"]
    with Surface.open(mounts) as surface:
        plan = surface.plan
        check_states(plan, frequency_hz)
        options["decider"] = decider_for(plan, policy, model, False, seed)
        options |= {"frequency_hz": frequency_hz, "source": source or meters.transmitter}

        def see_room(room: Room) -> None:
            options.update(frequency_hz=room.frequency_hz, source=source or room.transmitter)

        with (
            meters.open(
                surface, frequency_hz, source=source, seed=seed, see_room=see_room
            ) as meter,
            tracking_view(options["readings"], options["duration_s"]) as watch,
        ):
            found = track(surface, meter, watch=watch, **options)
    if out:
        with attempt():
            save_table(out, found.tables)
    if report:
        with attempt():
            found.save(report)
    beams = beam_facts(plan, found.tables)
    lines = _lines(found, emulated=meters.emulated)
    lines += [f"That is {words}." for words in beam_words(beams)]
    data = _data(found) | {"tiles": proofs.last_write(plan, found.tiles)}
    output.result(data | beams | meters.json_keys, "\n".join(lines))


def _data(found: Tracking) -> dict[str, Any]:
    users = [
        vars(user) | {"mean_dbm": float(mean_dbm), "found_share": float(share)}
        for user, mean_dbm, share in zip(
            found.users, found.user_mean_dbm, found.found_share, strict=True
        )
    ]
    return {"readings": found.readings, "mean_dbm": found.mean_dbm, "users": users}


def _lines(found: Tracking, *, emulated: bool) -> list[str]:
    taken = f"{found.readings} {'emulated ' * emulated}reading{'s' * (found.readings > 1)}"
    lines = [f"{taken}: a mean of {found.mean_dbm:.1f} dBm."]
    for number, user in enumerate(found.users):
        name = "The user"
        if len(found.users) > 1:
            tiles = ", ".join(map(str, user.tiles)) or "none"
            name = f"User {number} ({found.user_mean_dbm[number]:.1f} dBm; tiles: {tiles})"
        times = "once" if user.times_lost == 1 else f"{user.times_lost} times"
        lines.append(
            f"{name} was followed in {found.found_share[number]:.0%} of them"
            f"{f', and lost {times}' * (user.times_lost > 0)}. At the end: {whereabouts(user)}."
        )
    if assumed := proofs.assumption(found.tiles):
        return [*lines, "The best table that is known was written last.", assumed]
    return [*lines, "The best table that is known is on the boards."]
