"""What each board is meant to hold. That is another thing than what it reports."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import TileReport

MaybeTables = Sequence[Table | None]
"""For each board its table as mounted, or None where that is not known."""


class Sight(NamedTuple):
    reports: list[TileReport]
    wanted: MaybeTables


class WantedTables:
    """Follows all writers: the page, a run, a script that shares the surface, a base station."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._tables: list[Table | None] = [None] * len(plan.boards)
        self._asked: MaybeTables = list(self._tables)
        self._turn = threading.Lock()

    def note(
        self, asked: MaybeTables, reports: list[TileReport], *, foreign: bool = False
    ) -> Sight:
        """`asked` must be from before the reports. What a `foreign` client asked is not known."""
        with self._turn:
            for board, tiles in enumerate(by_board(self._plan, reports)):
                if asked[board] is not self._asked[board]:
                    self._tables[board] = asked[board]
                is_meant = foreign or self._tables[board] is None or all(x.served for x in tiles)
                if is_meant and (held := held_table(self._plan, board, tiles)) is not None:
                    self._tables[board] = held
            self._asked = asked
            return Sight(reports, list(self._tables))


def by_board(plan: Plan, reports: Sequence[TileReport]) -> list[list[TileReport]]:
    rest = iter(reports)
    return [[next(rest) for _ in range(layout.tile_count)] for layout in plan.layouts]


def held_table(plan: Plan, board: int, tiles: Sequence[TileReport]) -> Table | None:
    if any(tile.states is None for tile in tiles):
        return None
    return plan.layouts[board].join(np.array([tile.states for tile in tiles]))


def differing(first: MaybeTables, second: MaybeTables) -> list[int]:
    """The numbers of the boards."""
    pairs = enumerate(zip(map(np.asarray, first), map(np.asarray, second), strict=True))
    return [board for board, (one, other) in pairs if not np.array_equal(one, other)]
