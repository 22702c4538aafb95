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
from irs_hw.surfaces.cells import flat_as_grids
from irs_hw.surfaces.local_rack import LocalRack, open_boards
from irs_hw.surfaces.mount import Boards, HostedMount, Mount, as_mounts
from irs_hw.surfaces.plan import Plan, check_grouping
from irs_hw.surfaces.rack import BoardReport, Rack
from irs_hw.surfaces.rack import Status as Status
from irs_hw.tables.entry import Entry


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
    """Open boards as one surface of tiles. Make one with `Surface.open`, in a `with` block.

    Its boards are written side by side. One that is unplugged or restarts is sought in the
    background, and gets the newest table again.

    Args:
        mounts: How each board hangs.
        boards: For each mount, the open Board, or the BoardError that opening it raised.

    Attributes:
        plan: Where each board, tile and cell is.

    Example:
        >>> import numpy as np
        >>> import irs_lab as irs
        >>> with irs.Surface.open(["opensourceris:emulated"]) as surface:
        ...     [report] = irs.flash(surface, np.eye(16))
        ...     print(report.status, surface.read()[0].trace())
        confirmed 16
    """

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
            mounts: Each a Mount, `KIND:PORT`, an emulator from `emulate`, or an object of your own
                as `Mount.of` takes it.
            partial: Go on without a board that cannot be opened, provided that another opens and
                its own layout is known. Its tiles stay `unreachable` while the surface is open.

        Returns:
            The surface. Close it, or use it in a `with` block.

        Raises:
            InputError: A board is misnamed or named twice, or the mounts do not fit the boards.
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
        """For each board, the best status that a write gets, or None for one that did not open."""
        return self._rack.proofs()

    @property
    def readable(self) -> list[bool]:
        """For each board, whether it can tell its table."""
        return list(self._rack.readable)

    def write(self, tables: Sequence[Table] | Table | Entry) -> list[TileReport]:
        """Apply a table to each tile. A board's fault raises nothing; with `flash`, it does.

        Ctrl-C, SIGTERM and SIGHUP wait until every board is done, so that the next write finds
        them in step. After ten seconds, or at a second signal, they wait no longer.

        Args:
            tables: For each tile, its cells' state numbers, row by row, (cells,). Or for each
                board a (rows, columns) grid, as from `read` or `steer`; an Entry; a decision's
                `states`; or a row of a record's `tables`.

        Returns:
            A report for each tile. Check its `served`.

        Raises:
            InputError: A table does not fit its tile, or breaks a group. No board was touched.
        """
        tables = self._per_tile(tables)
        if any(mount.group for mount in self.plan.mounts):
            check_grouping(self.plan, self.plan.join(tables))
        return self.put_back(tables)

    def put_back(self, tables: Sequence[Table] | Table | Entry) -> list[TileReport]:
        """As `write`, for tables that the boards held before. They may break a Mount's `group`.

        Args:
            tables: As for `write`, such as `read` gave earlier.

        Returns:
            A report for each tile.

        Raises:
            InputError: A table does not fit its tile, or breaks a group of the hardware's own.
        """
        self._check_open()
        grids = list(
            map(checked_table, self._rack.layouts, self.plan.to_boards(self._per_tile(tables)))
        )
        return self._by_tile(self._rack.write(grids))

    def read(self) -> list[Table]:
        """Ask every board for its table. That changes nothing.

        Returns:
            One (rows, columns) table for each board, as mounted.

        Raises:
            InputError: A board is not `readable`; `last_known` allows for that.
            BoardError: A board does not answer.
        """
        if False in self.readable:
            raise unreadable(self.plan.mounts[self.readable.index(False)].name)
        return [table for table in self.last_known() if table is not None]

    def last_known(self) -> list[Table | None]:
        """As `read`, but a board that cannot be read gives what it was last sent.

        Returns:
            One (rows, columns) table for each board, as mounted. None for one that cannot be read
            and has not been written.

        Raises:
            BoardError: A board that can be read does not answer.
        """
        self._check_open()
        reports = self._rack.read()
        for report, readable in zip(reports, self.readable, strict=True):
            if readable and report.table is None:
                raise BoardError(report.detail)
        return self._mounted([report.table for report in reports])

    def look(self, *, ask: bool = False) -> list[TileReport]:
        """Report what each tile holds, and how that is known. A board's fault raises nothing.

        Args:
            ask: Read the boards that can be read. Otherwise no board is touched, and each report
                is from the last write, or from the check that an idle board gets twice a second.

        Returns:
            A report for each tile.
        """
        self._check_open()
        return self._by_tile(self._rack.read() if ask else self._rack.recall())

    def true_tables(self) -> list[Table | None]:
        """Look into emulated boards, past their protocol and its faults.

        Returns:
            For each board on the port `emulated`, what its cells truly hold, (rows, columns), as
            mounted. None for any other board.
        """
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

    def _per_tile(self, tables: Sequence[Table] | Table | Entry) -> Sequence[Table]:
        given = tables.tables if isinstance(tables, Entry) else list(tables)
        if given and np.ndim(given[0]) == 2:
            return self.plan.split(given)
        if isinstance(tables, np.ndarray) and (grids := flat_as_grids(self.plan, tables)):
            return self.plan.split(grids)
        return given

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


def rack_of(surface: Surface) -> Rack:
    return surface._rack


def own_layout(surface: Surface, board: int) -> Layout:
    """A board's layout as it reports it: not turned, split or grouped further."""
    return surface._rack.layouts[board]
