"""Tables that show, to someone who looks at a board, whether its cells are in the right order."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from irs_core.errors import InputError
from irs_hw.layout import Layout, Table
from irs_hw.surfaces.mount import kind_of
from irs_hw.surfaces.plan import Plan
from irs_hw.wiring import CORNERS, Wiring


class Appearance(NamedTuple):
    """What a board shows whose cells really are in this order."""

    order: str
    start: str
    snake: bool
    table: Table


def wiring_pattern(plan: Plan) -> list[Table]:
    """An F at the top left of each board, in its last state on a ground of state 0.

    No mirroring or turning leaves it alone. A single row or column of groups gets a long dash and
    a dot instead.

    Args:
        plan: From `Plan.offline` or `Surface.plan`.

    Returns:
        One (rows, columns) table for each board, as mounted.

    Raises:
        InputError: A board takes only stored beams.
    """
    for mount, layout in zip(plan.mounts, plan.layouts, strict=True):
        if layout.beams:
            raise InputError(
                f"{mount.name} takes only stored beams, so it has no order of cells to check. "
                "Try it with `irs steer`."
            )
    return [
        one.per_cell(_letter(*one.group_grid) * np.uint8(one.state_count - 1))
        for one in plan.layouts
    ]


def looks(plan: Plan, board: int, tables: list[Table]) -> list[Appearance]:
    """How `tables` come out on a board, as mounted, for each regular order that it may have."""
    if (ours := kind_of(plan.mounts[board]).wiring) is None:
        return []
    sent = ours.to_wire(plan.to_boards(plan.split(tables))[board])
    found: dict[bytes, Appearance] = {}
    for snake, order, start in product((False, True), ("rows", "columns"), CORNERS):
        real = Wiring.regular(ours.shape, ours.block, order=order, start=start, snake=snake)
        table = plan.mounted(board, real.from_wire(sent))
        found.setdefault(real.cells.tobytes(), Appearance(order, start, snake, table))
    return list(found.values())


def walk(plan: Plan, board: int) -> Iterator[tuple[int, Table]]:
    """Each place of a board's message in turn, and the table, as mounted, that sets its group."""
    layout = plan.layouts[board]
    own = plan.to_boards(plan.split([np.zeros(one.shape, np.uint8) for one in plan.layouts]))[board]
    wiring = kind_of(plan.mounts[board]).wiring or Wiring.regular(own.shape)
    seen: set[bytes] = set()
    for place in range(len(wiring.cells)):
        states = np.zeros(len(wiring.cells), np.uint8)
        states[place] = layout.state_count - 1
        groups = _most_of_each_group(layout, plan.mounted(board, wiring.from_wire(states)))
        if (key := groups.argmax().tobytes()) not in seen:
            seen.add(key)
            yield place, layout.per_cell(groups)


def _most_of_each_group(layout: Layout, table: Table) -> Table:
    (rows, columns), (down, across) = layout.group_grid, layout.group
    return table.reshape(rows, down, columns, across).max(axis=(1, 3))


def _letter(rows: int, columns: int) -> Table:
    letter = np.zeros((rows, columns), np.uint8)
    if min(rows, columns) == 1:
        dash = max(letter.size // 4, 1)
        letter.flat[:dash] = 1
        if dash > 1:
            letter.flat[dash + 1] = 1
        return letter
    letter[:, 0] = 1
    letter[0, : max(3 * columns // 4, 2)] = 1
    if rows > 3:
        letter[max(rows // 3, 2), : columns // 2] = 1
    return letter
