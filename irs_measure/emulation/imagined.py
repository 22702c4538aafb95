"""Cells for an emulated board whose stored beams have only angles, so that a room can see it."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from irs_hw.beams.farfield import SPEED_OF_LIGHT_M_S, Place
from irs_hw.beams.steering import steer
from irs_hw.layout import Layout, Table, has_cells, idle_table
from irs_hw.states import ideal_states
from irs_hw.surfaces.plan import Mount, Plan

SIDE, BITS = 12, 2  # A beam is 8.5 degrees wide, and has no mirror image.

TrueTables = Callable[[], Sequence[Table | None]]


def with_cells(
    plan: Plan, tables: TrueTables, frequency_hz: float, transmitter: Place
) -> tuple[Plan, TrueTables]:
    """The same, if every board has cells. Else the boards form a row, with imagined ones.

    Those are half a wavelength apart, and each beam is steered from the `transmitter` to its
    angles. One that aims nowhere is a plain mirror.
    """
    if all(map(has_cells, plan.layouts)):
        return plan, tables
    pitch_m = SPEED_OF_LIGHT_M_S / frequency_hz / 2
    cells = Layout(SIDE, SIDE, BITS, pitch_m, pitch_m)
    layouts = [one if has_cells(one) else cells for one in plan.layouts]
    mounts = [
        Mount(mount.kind, mount.port, states=board.states if has_cells(own) else ideal_states(BITS))
        for mount, board, own in zip(plan.mounts, plan.boards, plan.layouts, strict=True)
    ]
    alone = Plan([Mount("imagined", states=ideal_states(BITS))], [cells])

    @lru_cache(maxsize=4096)
    def steered(target: Place) -> Table:
        return steer(alone, frequency_hz=frequency_hz, source=transmitter, target=target)[0]

    def imagined(layout: Layout, table: Table | None) -> Table | None:
        if table is None or not layout.beams or has_cells(layout):
            return table
        beam = layout.beams.number(table)
        target = None if beam is None else layout.beams.direction(beam)
        return steered(target) if target else idle_table(cells)

    return Plan(mounts, layouts), lambda: list(map(imagined, plan.layouts, tables()))
