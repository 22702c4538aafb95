"""Several boards as one surface of tiles, written together and kept in service."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Literal, Self, TypeVar

import numpy as np

from irs_core.errors import InputError
from irs_hw.board import PROOFS, Board, Proof, checked_table, unreadable
from irs_hw.errors import BoardError, MismatchError
from irs_hw.layout import Table
from irs_hw.opening import open_kind
from irs_hw.ports.discovery import real_port
from irs_hw.surfaces.keeper import Keeper
from irs_hw.surfaces.mount import (
    Boards,
    Mount,
    as_mounts,
    check_distinct,
    kind_of,
    offline_layout,
    port_of,
)
from irs_hw.surfaces.plan import Plan

Status = Literal["confirmed", "acknowledged", "sent", "mismatch", "unreachable", "dry-run"]
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class TileReport:
    """How a write went on one tile.

    Attributes:
        status: `confirmed`: the board gave the table back. `acknowledged`: it said yes, and can
            say no more. `sent`: the bytes left, and it never answers. `mismatch`: it holds another
            table. `unreachable`: it did not take the table, or did not say so.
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

    def __init__(self, mounts: Sequence[Mount], boards: Sequence[Board | BoardError]) -> None:
        self._layouts = [
            board.layout if isinstance(board, Board) else offline_layout(mount)
            for mount, board in zip(mounts, boards, strict=True)
        ]
        self.plan = Plan(mounts, self._layouts)
        self._keepers = [
            board if isinstance(board, BoardError) else Keeper(board, mount.name)
            for mount, board in zip(mounts, boards, strict=True)
        ]
        self._workers = ThreadPoolExecutor(len(boards), "board")
        self._closed = False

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
        check_distinct(parsed, real_port)
        with ExitStack() as opened:

            def attempt(mount: Mount) -> Board | BoardError:
                kind, port = kind_of(mount), port_of(mount)
                try:
                    board = open_kind(mount.kind, kind, port, mount.serial_number, mount.layout)
                except BoardError as error:
                    if not (mount.layout or kind.layout):
                        raise
                    return error
                return opened.enter_context(board)

            with ThreadPoolExecutor() as workers:
                boards = _together(workers, attempt, parsed)
            failures = [board for board in boards if isinstance(board, BoardError)]
            if failures and (not partial or len(failures) == len(boards)):
                raise failures[0]
            surface = cls(parsed, boards)
            opened.pop_all()
        return surface

    @property
    def serial_numbers(self) -> list[str | None]:
        """What each board reported, or None for one that did not open."""
        return [
            one.board.serial_number if isinstance(one, Keeper) else None for one in self._keepers
        ]

    @property
    def wire_times_s(self) -> list[float]:
        """For each board, how long all bytes exchanged so far take at its baud rate."""
        return [one.board.wire_time_s if isinstance(one, Keeper) else 0 for one in self._keepers]

    @property
    def proofs(self) -> list[Proof | None]:
        """For each board, what a write to it proves, or None for one that did not open."""
        return [one.board.proof if isinstance(one, Keeper) else None for one in self._keepers]

    @property
    def readable(self) -> list[bool]:
        """For each board, whether it can tell its table."""
        return [not isinstance(one, Keeper) or one.board.readable for one in self._keepers]

    def write(self, tables: Sequence[Table]) -> list[TileReport]:
        """Apply one flat table per tile, and report on each. A board's fault raises nothing.

        Raises InputError, before any board is touched, for a table that does not fit its tile.
        """
        if any(mount.group for mount in self.plan.mounts):
            self.plan.check_groups(self.plan.join(tables))
        return self.put_back(tables)

    def put_back(self, tables: Sequence[Table]) -> list[TileReport]:
        """As `write`, for tables that the boards held before: a Mount's `group` may be broken."""
        self._check_open()
        grids = list(map(checked_table, self._layouts, self.plan.to_boards(tables)))
        by_board = _together(self._workers, lambda job: self._write(*job), enumerate(grids))
        return [report for reports in by_board for report in reports]

    def read(self) -> list[Table]:
        """Each board's live table, as mounted. Raises InputError unless all are `readable`."""
        if False in self.readable:
            raise unreadable(self.plan.mounts[self.readable.index(False)].name)
        return [table for table in self.last_known() if table is not None]

    def last_known(self) -> list[Table | None]:
        """As `read`, but a board that cannot be read gives what it was last sent, or None."""
        self._check_open()

        def known(index: int) -> Table | None:
            table = self._keeper(index).last_known()
            return None if table is None else self.plan.mounted(index, table)

        return _together(self._workers, known, range(len(self._keepers)))

    def true_tables(self) -> list[Table | None]:
        """What the cells of each `KIND:emulated` board truly hold, as mounted. None for others."""
        views = [one.board.true_table if isinstance(one, Keeper) else None for one in self._keepers]
        return [self.plan.mounted(n, view()) if view else None for n, view in enumerate(views)]

    def close(self) -> None:
        """Release the ports. The boards keep their tables."""
        self._closed = True
        with ExitStack() as closing:
            closing.callback(self._workers.shutdown, wait=False)
            for keeper in self._keepers:
                if isinstance(keeper, Keeper):
                    closing.callback(keeper.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._closed:
            raise InputError("the surface is closed. Open it again.")

    def _keeper(self, index: int) -> Keeper:
        keeper = self._keepers[index]
        if isinstance(keeper, BoardError):
            raise BoardError(str(keeper))
        return keeper

    def _write(self, index: int, grid: Table) -> list[TileReport]:
        wanted = self.plan.from_board(index, grid)
        try:
            proof = self._keeper(index).write(grid)
        except MismatchError as error:
            return [
                TileReport("confirmed", held)
                if np.array_equal(held, table)
                else TileReport("mismatch", held, str(error))
                for held, table in zip(self.plan.from_board(index, error.held), wanted, strict=True)
            ]
        except BoardError as error:
            return [TileReport("unreachable", None, str(error))] * len(wanted)
        return [TileReport(proof, table) for table in wanted]


def _together(
    workers: ThreadPoolExecutor, work: Callable[[_Job], _Result], jobs: Iterable[_Job]
) -> list[_Result]:
    """Do the last job in this thread, so that a single board needs no other."""
    jobs = list(jobs)
    others = [workers.submit(work, job) for job in jobs[:-1]]
    last = [work(job) for job in jobs[-1:]]
    return [future.result() for future in others] + last
