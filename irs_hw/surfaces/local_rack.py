"""Boards on this computer's own ports: opened and written side by side, each with a keeper."""

from collections.abc import Collection, Sequence
from contextlib import ExitStack

from irs_core.signals import signals_deferred
from irs_hw.board import Board, Proof
from irs_hw.errors import BoardError
from irs_hw.layout import Table
from irs_hw.opening import open_kind
from irs_hw.ports.discovery import real_port
from irs_hw.surfaces.keeper import Keeper
from irs_hw.surfaces.mount import Mount, check_distinct, kind_of, offline_layout, port_of
from irs_hw.surfaces.rack import BoardReport, Rack
from irs_hw.surfaces.workers import ThreadPerJob


def open_boards(
    mounts: Sequence[Mount], opened: ExitStack, *, partial: bool
) -> list[Board | BoardError]:
    """As for `Surface.open`. Each board joins `opened`."""
    check_distinct(mounts, real_port)

    def attempt(mount: Mount) -> Board | BoardError:
        kind, port = kind_of(mount), port_of(mount)
        try:
            board = open_kind(mount.kind, kind, port, mount.serial_number, mount.layout)
        except BoardError as error:
            if not (mount.layout or kind.layout):
                raise
            return error
        return opened.enter_context(board)

    workers = ThreadPerJob()
    try:
        boards = workers.together(attempt, mounts)
    finally:
        workers.close(wait=True)  # Or a board might open after `opened` was closed.
    failures = [board for board in boards if isinstance(board, BoardError)]
    if failures and (not partial or len(failures) == len(boards)):
        raise failures[0]
    return boards


class LocalRack(Rack):
    """An error stands for a board that did not open."""

    def __init__(self, mounts: Sequence[Mount], boards: Sequence[Board | BoardError]) -> None:
        pairs = list(zip(mounts, boards, strict=True))
        self._boards = [one if isinstance(one, Board) else None for one in boards]
        self.layouts = [
            one.layout if isinstance(one, Board) else offline_layout(mount) for mount, one in pairs
        ]
        self.serial_numbers = [one.serial_number if one else None for one in self._boards]
        self.readable = [one.readable if one else True for one in self._boards]
        self._keepers = [
            Keeper(one, mount.name) if isinstance(one, Board) else one for mount, one in pairs
        ]
        self._workers = ThreadPerJob()

    def proofs(self) -> list[Proof | None]:
        return [one.proof if one else None for one in self._boards]

    def wire_times_s(self) -> list[float]:
        return [one.wire_time_s if one else 0 for one in self._boards]

    def write(self, tables: Sequence[Table]) -> list[BoardReport]:
        return self.write_only(range(len(tables)), tables)

    def write_only(self, boards: Collection[int], tables: Sequence[Table]) -> list[BoardReport]:
        def serve(board: int) -> BoardReport:
            keeper = self._keepers[board]
            return _write(keeper, tables[board]) if board in boards else _recall(keeper)

        with signals_deferred(on_cut=self._abandon):
            return self._workers.together(serve, range(len(self._keepers)))

    def keep_held(self) -> None:
        for keeper in self._keepers:
            if isinstance(keeper, Keeper):
                keeper.keep_held()

    def read(self) -> list[BoardReport]:
        with signals_deferred(on_cut=self._abandon):
            return self._workers.together(_read, self._keepers)

    def recall(self) -> list[BoardReport]:
        return list(map(_recall, self._keepers))

    def true_tables(self) -> list[Table | None]:
        return [one._true_table() if one else None for one in self._boards]

    def close(self) -> None:
        with ExitStack() as stack:
            stack.callback(self._workers.close)
            for keeper in self._keepers:
                if isinstance(keeper, Keeper):
                    stack.callback(keeper.close)

    def _abandon(self) -> None:
        for keeper in self._keepers:
            if isinstance(keeper, Keeper):
                keeper.abandon()


def _write(keeper: Keeper | BoardError, table: Table) -> BoardReport:
    if isinstance(keeper, BoardError):
        return _recall(keeper)
    try:
        return BoardReport(keeper.write(table), table)
    except BoardError as error:
        return BoardReport.of(error, table)


def _read(keeper: Keeper | BoardError) -> BoardReport:
    if isinstance(keeper, Keeper):
        try:
            keeper.last_known()
        except BoardError as error:
            return _recall(error)
    return _recall(keeper)


def _recall(keeper: Keeper | BoardError) -> BoardReport:
    if isinstance(keeper, BoardError):
        return BoardReport("unreachable", None, str(keeper))
    return keeper.report()
