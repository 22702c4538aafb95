"""A controller's boards as a Rack: tables go out by tile, and reports come back by board."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import numpy as np

from irs_core.errors import RunError
from irs_core.signals import signals_deferred
from irs_hw.board import PROOFS, Proof
from irs_hw.errors import BoardError
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.rack import BoardReport, Rack, Status
from irs_lab.remote.mounts import layout_described
from protocol.client import Client
from protocol.errors import InUseError, RequestError
from protocol.messages import TileResult


class RemoteRack(Rack):
    """`plan` is the controller's own, whose tiles the messages carry."""

    def __init__(self, client: Client, plan: Plan) -> None:
        self._client, self._plan = client, plan
        self._turn = threading.Lock()
        boards = client.describe().boards
        self.layouts = list(map(layout_described, boards))
        self.serial_numbers = [board.serial_number for board in boards]
        self.readable = [board.readable for board in boards]
        self._proofs = [_proof(board.proof) for board in boards]

    @contextmanager
    def talking(self) -> Iterator[Client]:
        with signals_deferred(), self._turn, as_board_errors():
            yield self._client

    def proofs(self) -> list[Proof | None]:
        return list(self._proofs)

    def wire_times_s(self) -> list[float]:
        return [0] * len(self.layouts)  # No byte of ours crosses their lines.

    def write(self, tables: Sequence[Table]) -> list[BoardReport]:
        tiles = [tile for job in enumerate(tables) for tile in self._plan.from_board(*job)]
        # The surface has checked the groups already, unless it puts an old table back.
        reports = self._reports(lambda client: client.apply(tiles, restore=True).tiles)
        self._proofs = [
            _proof(report.status) or old for report, old in zip(reports, self._proofs, strict=True)
        ]
        return [
            report
            if report.wrong is None
            else report._replace(wrong=np.array(report.table) != table)
            for report, table in zip(reports, tables, strict=True)
        ]

    def read(self) -> list[BoardReport]:
        with self.talking() as client:  # Silence must not pass for a table that nobody knows.
            return self.by_board(client.watch(ask=True).tiles)

    def recall(self) -> list[BoardReport]:
        return self._reports(lambda client: client.watch().tiles)

    def true_tables(self) -> list[Table | None]:
        with self.talking() as client:
            truth = client.watch(truth=True).truth or [None] * len(self._plan.tiles)
        return [self._join(board, tiles) for board, tiles in enumerate(self._per_board(truth))]

    def close(self) -> None:
        with self._turn:
            self._client.close()

    def _reports(self, ask: Callable[[Client], list[TileResult]]) -> list[BoardReport]:
        with self.talking() as client:
            try:
                return self.by_board(ask(client))
            except RequestError as error:
                return [BoardReport("unreachable", None, str(error))] * len(self.layouts)

    def by_board(self, results: list[TileResult]) -> list[BoardReport]:
        return [self._report(*job) for job in enumerate(self._per_board(results))]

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
        return [[next(rest) for _ in range(one.tile_count)] for one in self._plan.layouts]

    def _join(self, board: int, tiles: list[list[int] | None]) -> Table | None:
        if None in tiles:
            return None
        mounted = self._plan.layouts[board].join(np.array(tiles, np.uint8))
        return np.rot90(mounted, self._plan.mounts[board].rotation_deg // 90)


class _TakenError(InUseError, BoardError):
    pass


@contextmanager
def as_board_errors() -> Iterator[None]:
    """Code for the bench knows no backhaul."""
    try:
        yield
    except InUseError as error:
        raise _TakenError(str(error)) from None
    except RunError as error:
        raise BoardError(str(error)) from None


def _proof(status: str | None) -> Proof | None:
    return next((proof for proof in PROOFS if proof == status), None)
