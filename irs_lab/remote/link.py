"""One controller's boards: tables go out by tile, and reports come back by board."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from irs_hw.board import PROOFS, Proof
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.rack import BoardReport, Status
from protocol.client import Client
from protocol.messages import TileResult, View


class ControllerLink:
    """`plan` is the controller's own, whose tiles the messages carry. For one thread at a time."""

    def __init__(self, address: str, client: Client, plan: Plan) -> None:
        self.address, self.client, self.plan = address, client, plan
        self.proofs = [_proof(board.proof) for board in client.describe().boards]

    def write(self, tables: Sequence[Table]) -> list[BoardReport]:
        # The surface has checked the groups already, unless it puts an old table back.
        reports = self.by_board(self.client.apply(self._by_tile(tables), restore=True).tiles)
        self.proofs = [
            _proof(report.status) or old for report, old in zip(reports, self.proofs, strict=True)
        ]
        return [
            report
            if report.wrong is None
            else report._replace(wrong=np.array(report.table) != table)
            for report, table in zip(reports, tables, strict=True)
        ]

    def true_tables(self) -> list[Table | None]:
        truth = self.client.watch(truth=True).truth or [None] * len(self.plan.tiles)
        return [self._join(board, tiles) for board, tiles in enumerate(self._per_board(truth))]

    def shows_other_tables(self, view: View, tables: Sequence[Table]) -> bool:
        pairs = zip(view.tiles, self._by_tile(tables), strict=True)
        return any(tile.served and tile.states != table.tolist() for tile, table in pairs)

    def by_board(self, results: list[TileResult]) -> list[BoardReport]:
        return [self._report(*job) for job in enumerate(self._per_board(results))]

    def _by_tile(self, tables: Sequence[Table]) -> list[Table]:
        return [tile for job in enumerate(tables) for tile in self.plan.from_board(*job)]

    def _report(self, board: int, results: list[TileResult]) -> BoardReport:
        worst = min(results, key=lambda one: (one.served, one.states is not None))
        table = self._join(board, [one.states for one in results])
        if worst.status == "mismatch" and table is not None:
            cells = table.size // len(results)
            wrong = self._join(board, [[int(not one.served)] * cells for one in results])
            return BoardReport("mismatch", table, worst.detail, np.asarray(wrong, bool))
        if worst.served or worst.status == "unknown":
            return BoardReport(cast(Status, worst.status), table)
        return BoardReport("unreachable", None, worst.detail or f"the status is {worst.status}.")

    def _per_board(self, by_tile: list[Any]) -> list[list[Any]]:
        rest = iter(by_tile)
        return [[next(rest) for _ in range(one.tile_count)] for one in self.plan.layouts]

    def _join(self, board: int, tiles: list[list[int] | None]) -> Table | None:
        if None in tiles:
            return None
        mounted = self.plan.layouts[board].join(np.array(tiles, np.uint8))
        return np.rot90(mounted, self.plan.mounts[board].rotation_deg // 90)


def _proof(status: str | None) -> Proof | None:
    return next((proof for proof in PROOFS if proof == status), None)
