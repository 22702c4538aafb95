"""irs steer"""

from dataclasses import replace
from pathlib import Path

import click

from irs_core.errors import InputError
from irs_hw.beams.choosing import stored_beams, takes_only_beams
from irs_hw.beams.places import Place, each
from irs_hw.surfaces.mount import Mount, may_store_beams
from irs_hw.tables.entry import Entry, angles_deg
from irs_hw.tables.load import save_table
from irs_lab.cli import output
from irs_lab.cli.failures import saving
from irs_lab.cli.lazy_surface import LazySurface
from irs_lab.cli.options.common import OutputFile
from irs_lab.cli.options.place import missing_place, place_options
from irs_lab.cli.options.surface import check_states, surface_options
from irs_lab.cli.options.table import bytes_option, dry_run_option, required_frequency
from irs_lab.cli.steering import gain_facts, steered

_CODEBOOKS = ".npz", ".json", ".mat"


@click.command()
@surface_options
@place_options("from", "source", ranges=True, required=False)
@place_options("to", "target", ranges=True)
@click.option(
    "--out",
    type=OutputFile(".csv", ".txt", *_CODEBOOKS),
    metavar="FILE",
    help="Save the table as .csv, or a codebook that keeps its angles as .npz, .json or .mat.",
)
@dry_run_option
@bytes_option
@output.json_option
def command(
    mounts: list[Mount],
    frequency_hz: float | None,
    source: Place | list[Place] | None,
    target: Place | list[Place],
    out: Path | None,
    dry_run: bool,
    show_bytes: bool,
) -> None:
    """Aim a surface from a source to a target, at --frequency-hz.

    Each is a direction, or a point in metres from the middle of the surface: seen from the
    front, x to the right, y up, and z towards you.

    With a range of angles, such as --to-az -60:5:60, it only saves a codebook to --out, and
    writes to no board.

    A board with stored beams gets the one that aims nearest to the target. It needs a source and
    a carrier only to predict the gain, if the beams' tables are known.
    """
    if not all(map(may_store_beams, mounts)):
        _require_lighting(frequency_hz, source)
    is_range = isinstance(source, list) or isinstance(target, list)
    book = out if out and out.suffix.lower() in _CODEBOOKS else None
    if is_range and not book:
        raise InputError(
            "a range of angles only saves a codebook, so it needs --out BOOK.npz, .json or .mat.\n"
            "`irs sweep` takes the same range, and measures each beam."
        )
    if is_range and show_bytes:
        raise InputError("--bytes shows one table. Give one angle in place of the range.")
    sources, targets = each(source or ()), each(target)
    with LazySurface(mounts, dry_run=dry_run, show_bytes=show_bytes) as late:
        plan = late.plan()
        if not takes_only_beams(plan):
            _require_lighting(frequency_hz, source)
        check_states(plan, frequency_hz)
        if book:
            from irs_hw.tables.codebooks import check_size, save_codebook

            check_size(book, max(len(sources), 1) * len(targets), plan)
        entries = steered(plan, frequency_hz, sources, targets)
        with saving() as unwritten:
            if book:
                save_codebook(book, entries, plan)
            elif out:
                save_table(out, entries[0].tables)
        if is_range:
            facts = [gain_facts(plan, entry) for entry in entries]
            _report_book(entries, facts, None if unwritten else book)
            return
        if gains := gain_facts(plan, replace(entries[0], target=targets[0])):
            gain_db = gains["gain_db"]
            output.note(
                f"predicted gain at the target: {gain_db:z.1f} dB (0 dB: all cells in phase)"
            )
        if source and stored_beams(plan):
            output.note(
                "note: a stored beam is chosen by the target alone. It aims there only from the "
                "source that it was made for."
            )
        late.apply(entries[0].tables, target=targets[0], **gains)


def _require_lighting(frequency_hz: float | None, source: object) -> None:
    if source is None:
        raise missing_place("from")
    required_frequency(frequency_hz)


def _report_book(entries: list[Entry], facts: list[dict[str, float]], saved: Path | None) -> None:
    rows = [
        {"entry": entry.id, **angles_deg(entry), **more}
        for entry, more in zip(entries, facts, strict=True)
    ]
    gains = [one["gain_db"] for one in facts if one]
    span = gains and f", with predicted gains of {min(gains):z.1f} to {max(gains):z.1f} dB"
    output.result(
        {"entries": rows},
        f"{len(rows)} beam{'s' * (len(rows) > 1)}{f' saved in {saved}' if saved else ''}"
        f"{span or ''}. No board was written to.",
    )
