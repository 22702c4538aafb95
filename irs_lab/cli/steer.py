"""irs steer"""

from pathlib import Path

import click

from irs_hw.beams.farfield import Direction, FarField, Place
from irs_hw.beams.steering import group_loss_db, steer
from irs_hw.surfaces.plan import Mount, Plan
from irs_hw.tables.load import save_table
from irs_lab.cli import output
from irs_lab.cli.failures import saving
from irs_lab.cli.late_boards import LateBoards
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import (
    bytes_option,
    dry_run_option,
    out_option,
    place_options,
    required_frequency,
)

_NOTABLE_LOSS_DB = 1.0


@click.command()
@surface_options
@place_options("from", "source")
@place_options("to", "target")
@out_option
@dry_run_option
@bytes_option
@output.json_option
def command(
    mounts: list[Mount],
    frequency_hz: float | None,
    source: Place,
    target: Place,
    out: Path | None,
    dry_run: bool,
    show_bytes: bool,
) -> None:
    """Aim a surface from a source to a target, at --frequency-hz.

    Each is a direction, or a point in metres from the middle of the surface: seen from the
    front, x to the right, y up, and z towards you.
    """
    frequency_hz = required_frequency(frequency_hz)
    with LateBoards(mounts, dry_run=dry_run, show_bytes=show_bytes) as late:
        plan = late.plan()
        check_states(plan, frequency_hz)
        tables = steer(plan, frequency_hz=frequency_hz, source=source, target=target)
        gain_db = FarField(plan, tables, frequency_hz=frequency_hz, source=source).gain_db(target)
        output.note(f"predicted gain at the target: {gain_db:z.1f} dB (0 dB: all cells in phase)")
        loss_db = group_loss_db(plan, frequency_hz=frequency_hz, source=source, target=target)
        if loss_db >= _NOTABLE_LOSS_DB:
            output.note(_beyond_reach(plan, source, loss_db))
        if out:
            with saving():
                save_table(out, tables)
        late.apply(tables, gain_db=gain_db, group_loss_db=round(loss_db, 3))


def _beyond_reach(plan: Plan, source: Place, loss_db: float) -> str:
    lines = [f"note: cells that switch together lose {loss_db:.1f} dB towards this target."]
    if any(one.rows > 1 and one.group == (one.rows, 1) for one in plan.layouts):
        mirrored = f", to elevation {0 - source.el_deg:g}" if isinstance(source, Direction) else ""
        lines.append(
            "A board that is wired by columns cannot steer in elevation: "
            f"up and down it acts as a mirror{mirrored}."
        )
    if any(one.columns > 1 and one.group == (1, one.columns) for one in plan.layouts):
        lines.append(
            "A board that is wired by rows cannot steer in azimuth: "
            "left and right it acts as a mirror."
        )
    return "\n".join(lines)
