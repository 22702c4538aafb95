"""irs wiring"""

import shutil
import time

import click
import numpy as np

from irs_core.errors import InputError
from irs_hw.kinds import is_description
from irs_hw.layout import Layout, Table
from irs_hw.surfaces.flashing import flash
from irs_hw.surfaces.patterns import Appearance, looks, walk, wiring_pattern
from irs_hw.surfaces.plan import Plan
from irs_lab.cli import output
from irs_lab.cli.lazy_surface import LazySurface
from irs_lab.cli.options.common import Number
from irs_lab.cli.options.surface import NamedBoards, board_options
from irs_lab.cli.options.table import bytes_option, dry_run_option

_ADVICE = """If light and dark are swapped, reverse the description's `codes`. If the shape differs,
--other-orders shows what each wrong order looks like, and --walk sets one cell at a time."""


@click.command()
@board_options
@click.option(
    "--other-orders",
    "others",
    is_flag=True,
    help="Also draw what a described board shows if it is wired in another order.",
)
@click.option(
    "--walk",
    "walking",
    is_flag=True,
    help="Set one cell at a time, in the order that they are sent.",
)
@click.option(
    "--dwell-s", type=Number(0, 3600), default=1, metavar="X", help="With --walk: time per cell."
)
@dry_run_option
@bytes_option
@output.json_option
def command(
    boards: NamedBoards,
    others: bool,
    walking: bool,
    dwell_s: float,
    dry_run: bool,
    show_bytes: bool,
) -> None:
    """Write a test pattern, and draw what the boards should then show from the front.

    Compare the drawing with their LEDs, or with a voltmeter: # is the last state, and . is state 0.
    """
    if walking and (dry_run or others):
        raise InputError(
            "--walk is for watching a board. Drop it, or --dry-run and --other-orders."
        )
    with LazySurface(
        boards.mounts(calibrated=False), dry_run=dry_run, show_bytes=show_bytes
    ) as late:
        plan = late.plan()
        tables = wiring_pattern(plan)
        if walking:
            _walk(late, plan, dwell_s)
        for board, mount in enumerate(plan.mounts):
            drawing = "\n".join(_drawing(plan.layouts[board], tables[board]))
            output.note_as_is(f"{mount.name} should show:\n\n{drawing}\n")
            if others and is_description(mount.kind):
                output.note_as_is(_gallery(plan.layouts[board], looks(plan, board, tables)))
            elif others:
                output.note(
                    "This kind has only one order of cells. If the board hangs turned, give its "
                    "`rotation_deg` in a surface file."
                )
        if not (others or walking) and any(is_description(one.kind) for one in plan.mounts):
            output.note_as_is(_ADVICE)
        late.apply(tables)


def _walk(late: LazySurface, plan: Plan, dwell_s: float) -> None:
    blank = [np.zeros(layout.shape, np.uint8) for layout in plan.layouts]
    for board, mount in enumerate(plan.mounts):
        output.note_as_is(f"{mount.name}: note which cell is set, where it is not the one named.")
        for place, table in walk(plan, board):
            flash(late.surface(), [*blank[:board], table, *blank[board + 1 :]])
            row, column = np.argwhere(table)[0]
            output.note_as_is(f"place {place}: row {row}, column {column}")
            time.sleep(dwell_s)


def _drawing(layout: Layout, table: Table) -> list[str]:
    gap = " " * (layout.columns <= 20)  # A character is twice as high as it is wide.
    return [gap.join(".#"[bool(state)] for state in row) for row in table.tolist()]


def _gallery(layout: Layout, found: list[Appearance]) -> str:
    cards = [
        [
            f'order = "{one.order}"',
            f'start = "{one.start}"',
            f"snake = {str(one.snake).lower()}",
            *_drawing(layout, one.table),
        ]
        for one in found
    ]
    width = max(len(line) for card in cards for line in card) + 4
    across = max(shutil.get_terminal_size().columns // width, 1)
    rows = [
        "\n".join(
            "".join(part.ljust(width) for part in line).rstrip()
            for line in zip(*cards[at : at + across], strict=True)
        )
        for at in range(0, len(cards), across)
    ]
    return "\n\n".join(["Find what you see, and put its keys under [table]:", *rows]) + "\n"
