"""Several boards as one surface of tiles, written together and kept in service."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Self

import numpy as np

from irs_core.errors import InputError
from irs_hw.board import PROOFS, Board, Proof, checked_table, unreadable
from irs_hw.errors import BoardError
from irs_hw.layout import Layout, Table
from irs_hw.surfaces.local_rack import LocalRack, open_boards
from irs_hw.surfaces.mount import Boards, HostedMount, Mount, as_mounts
from irs_hw.surfaces.plan import Plan, check_grouping
from irs_hw.surfaces.rack import BoardReport, Rack
from irs_hw.surfaces.rack import Status as Status


@dataclass(frozen=True, eq=False)
class TileReport:
    """How a write went on one tile.

    Attributes:
        status: `confirmed`: the board gave the table back. `acknowledged`: it said yes, and can
            say no more. `sent`: the bytes left, and it never answers. `mismatch`: it holds another
            table. `unreachable`: it did not take the table, or did not say so. From `look` also
            `unknown`: it has been neither written nor read.
        states: What the tile holds, (N,), or None if that is unknown. For `acknowledged` and
            `sent`, what it was sent.
        detail: Why the write failed.
    """

    status: Status
    states: Table | None
    detail: str = ""

    @property
    def served(self) -> bool:
        """Whether the status is the best that the board can give."""
        return self.status in PROOFS


class Surface:
    """Open boards and their plan. Make one with `Surface.open`."""

    def __init__(
        self, mounts: Sequence[Mount], boards: Sequence[Board | BoardError] | Rack
    ) -> None:
        self._rack = boards if isinstance(boards, Rack) else LocalRack(mounts, boards)
        self._closed = False
        try:
            self.plan = Plan(mounts, self._rack.layouts)
        except InputError:
            self.close()
            raise

    @classmethod
    def open(cls, mounts: Boards, *, partial: bool = False) -> Self:
        """Open every board, and change no table.

        Args:
            mounts: Each a Mount, `KIND:PORT`, or an object of your own as `Mount.of` takes it.
            partial: The tiles of a board that cannot be opened are `unreachable` for as long as
                the surface is open, provided that another opens and its own layout is known.

        Raises:
            BoardError: A board cannot be opened.
        """
        parsed = as_mounts(mounts)
        if hosted := [mount.host for mount in parsed if isinstance(mount, HostedMount)]:
            if len(hosted) < len(parsed) or hosted != hosted[0].siblings:
                raise InputError(
                    "a controller's boards open together, in order, and with no others."
                )
            return cls(parsed, hosted[0].connect())
        with ExitStack() as opened:
            surface = cls(parsed, open_boards(parsed, opened, partial=partial))
            opened.pop_all()
        return surface

    @property
    def serial_numbers(self) -> list[str | None]:
        """What each board reported, or None for one that did not open."""
        return list(self._rack.serial_numbers)

    @property
    def wire_times_s(self) -> list[float]:
        """For each board, how long all bytes exchanged so far take at its baud rate."""
        return self._rack.wire_times_s()

    @property
    def proofs(self) -> list[Proof | None]:
        """For each board, what a write to it proves, or None for one that did not open."""
        return self._rack.proofs()

    @property
    def readable(self) -> list[bool]:
        """For each board, whether it can tell its table."""
        return list(self._rack.readable)

    def write(self, tables: Sequence[Table]) -> list[TileReport]:
        """Apply one flat table per tile, and report on each. A board's fault raises nothing.

        Raises InputError, before any board is touched, for a table that does not fit its tile.
        """
        if any(mount.group for mount in self.plan.mounts):
            check_grouping(self.plan, self.plan.join(tables))
        return self.put_back(tables)

    def put_back(self, tables: Sequence[Table]) -> list[TileReport]:
        """As `write`, for tables that the boards held before: a Mount's `group` may be broken."""
        self._check_open()
        grids = list(map(checked_table, self._rack.layouts, self.plan.to_boards(tables)))
        return self._by_tile(self._rack.write(grids))

    def read(self) -> list[Table]:
        """Each board's live table, as mounted. Raises InputError unless all are `readable`."""
        if False in self.readable:
            raise unreadable(self.plan.mounts[self.readable.index(False)].name)
        return [table for table in self.last_known() if table is not None]

    def last_known(self) -> list[Table | None]:
        """As `read`, but a board that cannot be read gives what it was last sent, or None."""
        self._check_open()
        reports = self._rack.read()
        for report, readable in zip(reports, self.readable, strict=True):
            if readable and report.table is None:
                raise BoardError(report.detail)
        return self._mounted([report.table for report in reports])

    def look(self, *, ask: bool = False) -> list[TileReport]:
        """What each tile holds, and how that is known. A board's fault raises nothing.

        Args:
            ask: Read the boards that can be read. Otherwise no board is touched, and each report
                is from the last write, or from the check that an idle board gets twice a second.
        """
        self._check_open()
        return self._by_tile(self._rack.read() if ask else self._rack.recall())

    def true_tables(self) -> list[Table | None]:
        """What the cells of each `KIND:emulated` board truly hold, as mounted. None for others."""
        return self._mounted(self._rack.true_tables())

    def close(self) -> None:
        """Release the ports. The boards keep their tables."""
        self._closed = True
        self._rack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._closed:
            raise InputError("the surface is closed. Open it again.")

    def _mounted(self, tables: Sequence[Table | None]) -> list[Table | None]:
        return [
            None if table is None else self.plan.mounted(board, table).copy()
            for board, table in enumerate(tables)
        ]

    def _by_tile(self, reports: Sequence[BoardReport]) -> list[TileReport]:
        return [tile for job in enumerate(reports) for tile in self._tiles_of(*job)]

    def _tiles_of(self, board: int, report: BoardReport) -> list[TileReport]:
        status, table, detail, wrong = report
        if table is None:
            return [TileReport(status, None, detail)] * self.plan.layouts[board].tile_count
        held = self.plan.from_board(board, table.copy())
        if wrong is None:
            return [TileReport(status, states) for states in held]
        return [
            TileReport(status, states, detail) if odd.any() else TileReport("confirmed", states)
            for states, odd in zip(
                held, self.plan.from_board(board, wrong.view(np.uint8)), strict=True
            )
        ]


def own_layout(surface: Surface, board: int) -> Layout:
    """A board's layout as it reports it: not turned, split or grouped further."""
    return surface._rack.layouts[board]
