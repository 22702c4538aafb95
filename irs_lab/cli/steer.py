"""irs steer"""

from pathlib import Path

import click

from irs_hw.beams.farfield import FarField, Place
from irs_hw.beams.steering import steer
from irs_hw.surfaces.plan import Mount
from irs_hw.tables.load import save_table
from irs_lab.cli import output
from irs_lab.cli.failures import saving
from irs_lab.cli.late_boards import LateBoards
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import dry_run_option, out_option, place_options, required_frequency


@click.command()
@surface_options
@place_options("from", "source")
@place_options("to", "target")
@out_option
@dry_run_option
@output.json_option
def command(
    mounts: list[Mount],
    frequency_hz: float | None,
    source: Place,
    target: Place,
    out: Path | None,
    dry_run: bool,
) -> None:
    """Aim a surface from a source to a target, at --frequency-hz.

    Each is a direction, or a point in metres from the middle of the surface: seen from the
    front, x to the right, y up, and z towards you.
    """
    frequency_hz = required_frequency(frequency_hz)
    with LateBoards(mounts, dry_run=dry_run) as late:
        plan = late.plan()
        check_states(plan, frequency_hz)
        tables = steer(plan, frequency_hz=frequency_hz, source=source, target=target)
        gain_db = FarField(plan, tables, frequency_hz=frequency_hz, source=source).gain_db(target)
        output.note(f"predicted gain at the target: {gain_db:.1f} dB (0 dB: all cells in phase)")
        if out:
            with saving():
                save_table(out, tables)
        late.apply(tables, gain_db=gain_db)
