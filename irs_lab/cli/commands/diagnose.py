"""irs diagnose"""

import functools
from pathlib import Path
from typing import Any

import click
import numpy as np

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_hw.surfaces.plan import Mount
from irs_hw.surfaces.surface import Surface
from irs_hw.tables.load import load_table
from irs_lab.cli import output, proofs
from irs_lab.cli.failures import attempt
from irs_lab.cli.options.common import COUNT, INPUT_FILE, OutputFile, report_option, seed_option
from irs_lab.cli.options.meter import NamedMeters, meter_options
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.spelling import as_options
from irs_measure.diagnosis.picture import save_report
from irs_measure.diagnosis.result import Findings, verdict_grids
from irs_measure.diagnosis.run import diagnose
from irs_measure.emulation.room import usual_carrier_hz

_MARKS = ".XI?"  # In the order of the verdicts.
_WIDEST_DRAWING = 80
_MOST_STATES_SHOWN = 16


@click.command()
@surface_options
@functools.partial(meter_options, real_places=True)
@click.option(
    "--readings",
    type=COUNT,
    metavar="N",
    help="How many readings to take in all. If absent, 6 per cell or group.",
)
@click.option(
    "--start",
    type=INPUT_FILE,
    metavar="TABLE",
    help="The table to leave on the boards. If absent, what they hold.",
)
@click.option(
    "--log",
    type=OutputFile(),
    metavar="FILE.jsonl",
    help="Keep each reading. If the file holds an interrupted run, that run goes on.",
)
@click.option(
    "--states-out",
    type=OutputFile(".csv"),
    metavar="FILE.csv",
    help="Save what each state reflects, as --states takes it.",
)
@report_option("Draw the boards with their faults, and their states.")
@seed_option
@output.json_option
def command(
    mounts: list[Mount],
    frequency_hz: float | None,
    meters: NamedMeters,
    start: Path | None,
    states_out: Path | None,
    report: Path | None,
    seed: int | None,
    **options: Any,
) -> None:
    """Check with a meter that each cell does what its table says, which no read-back can.

    It finds stuck and inverted cells, dead rows, boards and latches, a wrong order of cells and
    wrong states, and exits with 1 if there are any. It says what it could not judge. With the
    carrier, --transmitter and --receiver, it also finds an order that is a mirror image. The boards
    get their old table back. To try it with no hardware:

    \b
    irs diagnose --board opensourceris:emulated --meter emulated --readings 512
    """
    with Surface.open(mounts) as surface:
        plan = surface.plan
        check_states(plan, frequency_hz)
        if states_out and len({one.states.size for one in plan.boards}) > 1:
            raise InputError(
                "--states-out holds one set of states, but the boards differ in their number. "
                "Diagnose them in turn."
            )
        options["start"] = load_table(start, plan) if start else None
        transmitter, receivers = meters.places(None)
        if receivers or not meters.emulated:
            options |= {"transmitter": transmitter, "receivers": receivers}
        if meters.emulated:
            frequency_hz = frequency_hz or usual_carrier_hz(plan)
        with meters.open(surface, frequency_hz, seed=seed) as meter, output.progress() as progress:
            found = diagnose(
                surface, meter, frequency_hz=frequency_hz, seed=seed, progress=progress, **options
            )
    if states_out:
        with attempt():
            found.save_states(states_out)
    if report:
        with attempt():
            save_report(report, plan, verdict_grids(found), found.states)
    output.result(_data(found) | meters.json_keys, _text(found, emulated=meters.emulated))
    if not found.ok:
        output.end(1)


def _data(found: Findings) -> dict[str, Any]:
    keys = "ok", "readings", "stuck", "inverted", "unsure", "order", "explained"
    return {key: getattr(found, key) for key in keys} | {
        "faults": list(map(as_options, found.faults)),
        "assumed": list(map(as_options, found.assumed)),
        "states": [None if one is None else _polar(one) for one in found.states],
        "tiles": proofs.last_write(found.plan, found.tiles),
    }


def _polar(states: ComplexArray) -> dict[str, list[float]]:
    return {
        "phase_deg": (np.angle(states, deg=True).round(1) % 360).tolist(),
        "magnitude_db": (20 * np.log10(np.maximum(np.abs(states), 1e-5))).round(2).tolist(),
    }


def _text(found: Findings, *, emulated: bool) -> str:
    grids, lines = verdict_grids(found), []
    for board, (mount, grid) in enumerate(zip(found.plan.mounts, grids, strict=True)):
        if grid.any() and grid.shape[1] <= _WIDEST_DRAWING:
            gap = " " * (grid.shape[1] <= _WIDEST_DRAWING // 2)
            lines += [f"board {board}, {mount.name} (X stuck, I inverted, ? unsure):"]
            lines += [
                f"{at:>3}  " + gap.join(_MARKS[x] for x in row) for at, row in enumerate(grid)
            ]
        states = found.states[board]
        if states is not None and 2 < states.size <= _MOST_STATES_SHOWN:
            lines += [f"The states of board {board}, from state 0:"]
            for name, values in _polar(states).items():
                lines += [f"  {name:<13}" + "".join(f"{value + 0:>7.1f}" for value in values)]
    healthy = sum(np.count_nonzero(grid == 0) for grid in grids)
    lines += [
        f"{found.readings} {'emulated ' * emulated}readings: {healthy} cells follow their tables; "
        f"{len(found.stuck)} stuck, {len(found.inverted)} inverted, {len(found.unsure)} unsure."
    ]
    lines += [f"fault: {as_options(one)}" for one in found.faults] or ["No fault was found."]
    lines += [f"assumed: {as_options(one)}" for one in found.assumed]
    return "\n".join(lines)
