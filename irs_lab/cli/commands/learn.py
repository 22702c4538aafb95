"""irs learn"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_hw.beams.places import Direction
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.entry import angles_deg
from irs_hw.tables.load import save_table
from irs_lab.cli import output
from irs_lab.cli.failures import attempt
from irs_lab.cli.lazy_surface import offline_plan
from irs_lab.cli.options.common import INPUT_FILE, Number, report_option
from irs_lab.cli.options.goal import goal_in, goal_options, in_words
from irs_lab.cli.options.place import place_options
from irs_lab.cli.options.surface import (
    NamedBoards,
    check_states,
    local_board_options,
    states_and_frequency_options,
)
from irs_lab.cli.options.table import TableFile, among_options, channels_out_option, out_option
from irs_lab.learning import ExplainedUser, Learnt, learn
from irs_measure.logs.load import load_record
from irs_measure.record import Record


class _Position(click.ParamType[tuple[str, float]]):
    name = "position"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        axis, equals, number = value.rpartition("=")
        if not equals:
            self.fail(f"write NAME=VALUE, such as angle_deg=30, not {value}.", param, ctx)
        return axis, Number().convert(number, param, ctx)


@click.command()
@click.argument("path", type=INPUT_FILE, metavar="RECORD")
@local_board_options
@states_and_frequency_options
@among_options
@goal_options
@click.option(
    "--at",
    type=_Position(),
    multiple=True,
    metavar="NAME=VALUE",
    help="For a record with axes: the position to fit. May repeat.",
)
@place_options("from", "source", required=False)
@out_option
@channels_out_option
@report_option("Draw each cell's path.")
@output.json_option
def command(
    path: Path,
    boards: NamedBoards,
    states: ComplexArray | None,
    table: TableFile | None,
    at: tuple[tuple[str, float], ...],
    out: Path | None,
    channels_out: Path | None,
    report: Path | None,
    **options: Any,
) -> None:
    """Fit each user's channel to the readings in RECORD, and find the best table for them.

    RECORD is the log of a sweep or a tuning, a sweep's .mat, or your own file of `tables` and
    `power_dbm`. No port is opened, so a kind alone names a board: --board opensourceris. A log
    since release 1.2 knows its boards. With the carrier and the source, it gives directions too.
    """
    record = load_record(path)
    plan = _plan(path, record, boards, states, options["frequency_hz"])
    among = table.entries(plan) if table else None
    with output.progress() as progress:
        found = learn(record, plan, among=among, at=dict(at), progress=progress, **options)
    if out:
        with attempt():
            save_table(out, found.tables)
    if channels_out:
        from bs_sim.channel_files import save_channels

        with attempt():
            save_channels(channels_out, [found.channels])
    if report:
        with attempt():
            found.save(report)
    users, points = record.power_dbm.shape[1:]
    goal = f" for {in_words(goal_in(options), users, points)}" if users * points > 1 else ""
    text = _text(found, goal, emulated=record.emulated, saved=out is not None)
    output.result(_data(found) | {"emulated": record.emulated}, text)


def _plan(
    path: Path,
    record: Record,
    boards: NamedBoards,
    states: ComplexArray | None,
    frequency_hz: float | None,
) -> Plan:
    """The boards that were named, or else the record's own."""
    if boards.specs or boards.surface_file:
        if frequency_hz is None and record.frequencies_hz is not None:
            frequency_hz = float(record.frequencies_hz.mean())
        plan = offline_plan(boards.mounts(states, frequency_hz))
        check_states(plan, frequency_hz)
        return plan
    if record.plan is None:
        raise InputError(
            f"{path} does not describe its boards. Name them with --board KIND or --surface FILE."
        )
    if boards.split or boards.group:
        raise InputError("--split and --group need the boards' names: add --board or --surface.")
    if states is None:
        return record.plan
    return Plan([replace(one, states=states) for one in record.plan.mounts], record.plan.layouts)


def _data(found: Learnt) -> dict[str, Any]:
    keys = "explained", "outliers", "predicted_dbm", "direction", "twin", "method", "uses_phase"
    data: dict[str, Any] = {
        "readings": found.readings,
        "users": [{key: getattr(user, key) for key in keys} for user in found.users],
    }
    if found.best:
        data |= {"best": found.best.id, **angles_deg(found.best)}
    return data


def _text(found: Learnt, goal: str, *, emulated: bool, saved: bool) -> str:
    lines = [f"Learnt from {found.readings:,} {'emulated ' * emulated}readings."]
    for number, user in enumerate(found.users):
        name = f"user {number}: " * (len(found.users) > 1)
        lines += [f"{name}{line}" for line in _about(user)]
    powers = ", ".join(f"{user.predicted_dbm:.1f}" for user in found.users)
    if found.best:
        aim = f" ({found.best.target})" if isinstance(found.best.target, Direction) else ""
        lines.append(f"Entry {found.best.id}{aim} is the best{goal}.")
    elif goal:
        lines.append(f"The table is chosen{goal}.")
    lines.append(f"The best table should give {powers} dBm. No reading has checked that.")
    if not saved:
        lines.append("--out TABLE.csv saves it, for `irs flash`.")
    return "\n".join(lines)


def _about(user: ExplainedUser) -> list[str]:
    count = user.outliers
    outliers = f", and leaves out {count} outlier{'s' * (count > 1)}" if count else ""
    lines = [f"The fit explains {user.explained:.0%} of unseen readings{outliers}."]
    if user.direction:
        twin = f" Or at its twin, {user.twin}: two states cannot tell." if user.twin else ""
        lines.append(f"The user is at {user.direction}.{twin}")
    return lines
