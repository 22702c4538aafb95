"""Reading what boards hold, for `irs read` and `irs pattern`."""

import shlex

from irs_hw.board import unreadable
from irs_hw.kinds import EMULATED
from irs_hw.layout import Table
from irs_hw.surfaces.mount import Mount, kind_of, port_of
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Surface
from irs_lab.cli import output


def read_boards(mounts: list[Mount]) -> tuple[Plan, list[Table]]:
    for mount in mounts:  # Before any is opened, which may reset it.
        if kind_of(mount).is_unreadable:
            raise unreadable(mount.name)
    with Surface.open(mounts) as surface:
        tables = surface.read()
    for kind in dict.fromkeys(mount.kind for mount in mounts if port_of(mount) == EMULATED):
        output.note_as_is(
            f"note: {kind}:{EMULATED} is a new board in each command, with all cells at 0.\n"
            f"For one that keeps its table, leave `irs emulate {shlex.quote(kind)}` running, and "
            "use the port that it prints."
        )
    return surface.plan, tables
