"""irs flash"""

from pathlib import Path

import click

from irs_core.array_types import ComplexArray
from irs_core.errors import InputError
from irs_core.readers.text import printable
from irs_hw.board import PROOFS
from irs_hw.tables.load import Entry
from irs_hw.tables.text_grids import format_tables
from irs_lab.cli import output
from irs_lab.cli.lazy_surface import LazySurface
from irs_lab.cli.options.common import Number, OutputFile
from irs_lab.cli.options.surface import (
    NamedBoards,
    board_options,
    check_states,
    states_and_frequency_options,
)
from irs_lab.cli.options.table import (
    TableFile,
    beam_option,
    beam_tables,
    bytes_option,
    dry_run_option,
    optional_table_options,
)


@click.command()
@optional_table_options
@beam_option
@board_options
@states_and_frequency_options
@dry_run_option
@bytes_option
@click.option("--play", is_flag=True, help="Apply every entry of a codebook in turn.")
@click.option(
    "--dwell-s",
    type=Number(0, 1_000_000),
    metavar="X",
    help="With --play: how long each entry stays; 1 if absent.",
)
@click.option(
    "--log",
    type=OutputFile(),
    metavar="FILE.jsonl",
    help="With --play: log when each entry was written.",
)
@output.json_option
def command(
    table: TableFile | None,
    beam: int | None,
    boards: NamedBoards,
    states: ComplexArray | None,
    frequency_hz: float | None,
    dry_run: bool,
    show_bytes: bool,
    play: bool,
    dwell_s: float | None,
    log: Path | None,
) -> None:
    """Write TABLE to boards, and verify it as far as they allow.

    TABLE is a grid in text or .xlsx, hex patterns, a JSON codebook, a C array, or a NumPy,
    MATLAB, Octave or HDF5 file. It holds one table for all boards, or one for each, as seen
    from the front. A board with stored beams takes --beam in its place.
    """
    if table is None and beam is None:
        raise click.UsageError("Missing argument 'TABLE'.", click.get_current_context())
    if beam is not None and (table or play):
        raise InputError("--beam names what to write. Drop it, or TABLE and --play.")
    if play and table and table.entry is not None:
        raise InputError("--play applies every entry. Drop --entry or --play.")
    if play and show_bytes:
        raise InputError("--bytes shows one table. Choose it with --entry, in place of --play.")
    if not play and (dwell_s is not None or log):
        raise InputError("--dwell-s and --log are for playing a codebook. Add --play.")
    # State numbers need no calibration, and so no frequency to read it at.
    mounts = boards.mounts(states, frequency_hz, calibrated=bool(table and table.may_hold_phases))
    with LazySurface(mounts, dry_run=dry_run, show_bytes=show_bytes) as late:
        plan = late.plan()
        entries = table.entries(plan) if table else [Entry("", beam_tables(plan, beam or 0))]
        if entries[0].from_phases:
            check_states(plan, frequency_hz)
        elif frequency_hz is not None:
            plan.check_band(frequency_hz)
        if not play:
            late.apply((table.choose(entries) if table else entries[0]).tables)
        elif dry_run:
            text = "\n".join(
                f"# entry {printable(one.id)}\n{format_tables(one.tables)}" for one in entries
            )
            late.report_all("dry-run", text.rstrip(), entries=[one.id for one in entries])
        else:
            _play(late, entries, 1 if dwell_s is None else dwell_s, log)


def _play(late: LazySurface, entries: list[Entry], dwell_s: float, log: Path | None) -> None:
    from irs_hw.surfaces.flashing import play

    surface = late.surface()
    weakest = [0] * len(surface.plan.mounts)
    with output.progress() as report:
        for done, _ in enumerate(play(surface, entries, dwell_s=dwell_s, log=log), start=1):
            weakest = list(map(max, weakest, map(PROOFS.index, surface.proofs)))
            report("playing", done, len(entries))
    proofs = [PROOFS[at] for at in weakest]
    played = "1 entry," if len(entries) == 1 else f"{len(entries)} entries, each"
    text = f"played {played} {' or '.join(dict.fromkeys(proofs))}"
    late.report_proofs(proofs, text, entries=[one.id for one in entries])
