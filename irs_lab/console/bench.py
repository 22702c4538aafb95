"""The boards as all requests share them: one writer at a time, and none over another's head."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from irs_core.errors import InputError
from irs_hw.beams.choosing import beam_facts, beam_words, stored_codebook, takes_only_beams
from irs_hw.beams.farfield import FarField
from irs_hw.beams.steering import group_loss_db, steer
from irs_hw.errors import BoardError
from irs_hw.layout import Table, has_cells, idle_table
from irs_hw.surfaces.flashing import require_served, tile_facts
from irs_hw.surfaces.plan import check_grouping
from irs_hw.surfaces.surface import Surface, asked_tables, keep_held, write_only
from irs_hw.tables.load import Entry, as_tables
from irs_lab.console.control import BusyError, Control
from irs_lab.console.history import TableOrigin, UndoHistory
from irs_lab.console.scene import Aiming, SharedScene
from irs_lab.console.table_files import Codebook
from irs_lab.console.wanted import MaybeTables, Sight, WantedTables, by_board, differing
from irs_lab.remote.surface import RemoteSurface
from protocol.errors import InUseError

Facts = dict[str, Any]
"""What `irs flash --json` prints."""

_NOTABLE_LOSS_DB = 1


class Cell(Struct, forbid_unknown_fields=True):
    """A cell as mounted, and the state that its group is to have. None is the next one."""

    board: int
    row: int
    column: int
    state: int | None


class Writer(NamedTuple):
    """A script takes a controller's surface if that is free. A page must have taken it over."""

    is_script: bool = False
    take_over: bool = False
    gesture: str | None = None


_PAGE = Writer()


class Bench:
    """`codebook` is a file that a page opened, or else the boards' stored beams."""

    def __init__(self, surface: Surface, scene: SharedScene) -> None:
        self.surface, self.plan, self.scene = surface, surface.plan, scene
        self.history, self._wanted = UndoHistory(), WantedTables(self.plan)
        self.control = None
        if isinstance(surface, RemoteSurface):
            self.control = Control(surface, self._wanted)
        self.codebook: Codebook | None = None
        if takes_only_beams(self.plan):
            self.codebook = Codebook("what the board stores", stored_codebook(self.plan), True)
        self._turn = threading.RLock()
        self._job: str | None = None
        self._wanted.note(asked_tables(surface), surface.look(ask=not self.control))
        keep_held(surface)

    def look(self) -> Sight:
        """It touches no board."""
        return self._wanted.note(asked_tables(self.surface), self.surface.look())

    def held(self) -> list[Table]:
        """Each board's table, or what it was sent if it cannot be read."""
        tables = []
        for tile, report in zip(self.plan.tiles, self.look().reports, strict=True):
            if report.states is None:
                raise InputError(f"what {self.plan.mounts[tile.board].name} holds is not known.")
            tables.append(report.states)
        return self.plan.join(tables)

    def book(self) -> Codebook:
        if self.codebook is None:
            raise InputError("no codebook is open. Open a file with several tables first.")
        return self.codebook

    def flash(self, tables: Sequence[Table], origin: TableOrigin, writer: Writer = _PAGE) -> Facts:
        check_grouping(self.plan, tables)
        with self._writing(writer):
            facts = self._change(self.look().wanted, dict(enumerate(tables)), origin, writer)
        return facts if "error" in facts else beam_facts(self.plan, tables) | facts

    def fill(self, state: int) -> Facts:
        for board in range(len(self.plan.layouts)):
            self._group_of(Cell(board, 0, 0, state))
        grids = [np.full(layout.shape, state) for layout in self.plan.layouts]
        return self.flash(as_tables(grids, self.plan), TableOrigin(f"state {state} in every cell"))

    def set_cells(self, cells: Sequence[Cell], writer: Writer) -> Facts:
        """The other cells stay as they are wanted, even if that is from before their groups."""
        groups = list(map(self._group_of, cells))
        with self._writing(writer):
            before = self.look().wanted
            grids = self._or_idle(before)
            for cell, group in zip(cells, groups, strict=True):
                grid, count = grids[cell.board], self.plan.layouts[cell.board].state_count
                following = (int(grid[cell.row, cell.column]) + 1) % count
                grid[group] = following if cell.state is None else cell.state
            changed = {cell.board: grids[cell.board] for cell in cells}
            return self._change(before, changed, TableOrigin("edited by hand"), writer)

    def steer(self, aim: Aiming, writer: Writer) -> Facts:
        self.scene.check_carrier(aim.frequency_hz)
        tables = steer(self.plan, **aim._asdict())
        beams, gains = beam_facts(self.plan, tables, aim.target), {}
        words = beam_words(beams)
        if all(map(has_cells, self.plan.layouts)):
            field = FarField(self.plan, tables, frequency_hz=aim.frequency_hz, source=aim.source)
            loss_db = group_loss_db(self.plan, **aim._asdict())
            gains = {"gain_db": field.gain_db(aim.target), "group_loss_db": round(loss_db, 3)}
            words.append(f"predicted gain {gains['gain_db']:.1f} dB")
            words += [f"groups cost {loss_db:.1f} dB"] * (loss_db >= _NOTABLE_LOSS_DB)
        origin = TableOrigin("; ".join([f"steered to {aim.target}", *words]), aim)
        facts = self.flash(tables, origin, writer)
        return facts | gains if "error" in facts else facts | beams | gains

    def open(self, book: Codebook) -> Facts:
        """A single table is applied. Several become the list to choose from."""
        if len(book.entries) == 1:
            return self._apply(book.entries[0], book.name + book.read_as)
        with self.idle():
            self.codebook = book
            self.history.forget_entries()
        return {}

    def choose(self, position: int) -> Facts:
        book = self.book()
        if position >= len(book.entries):
            raise InputError(f"the open file has only {len(book.entries)} entries.")
        entry = book.entries[position]
        return self._apply(entry, book.describe(entry), position)

    def undo(self, *, back: bool) -> Facts:
        """Or redo. A board whose table was not known then keeps the one that it has."""
        with self._writing(_PAGE):
            before, (tables, origin) = self.look().wanted, self.history.neighbour(back=back)
            facts = self._write(before, _changes(before, tables))
            self.history.move(before, back=back)
            if origin and origin.aim:
                self.scene.adopt(origin.aim)
            return facts

    def take_over(self) -> None:
        with self._writing(Writer(is_script=True, take_over=True)):
            pass

    def release(self) -> None:
        with self.idle():
            if self.control:
                self.control.release()

    def reserve(self, job: str) -> MaybeTables:
        """Keep the boards for a run, until `freeing`. Returns what is wanted before it."""
        with self._writing(_PAGE):
            before, self._job = self.look().wanted, job
            return before

    @contextmanager
    def freeing(self, before: MaybeTables, origin: TableOrigin | None) -> Iterator[bool]:
        """End a run that leaves a table of this `origin`, or else the old one.

        It yields whether all boards hold the old table. Whoever learns of the end in this block
        finds them free.
        """
        with self._turn:
            self._job, is_back = None, False
            with suppress(BoardError, BusyError, InputError):
                after = self.look().wanted
                if origin:
                    self.history.add(before, after, origin)
                    self.scene.adopt(origin.aim or self.scene.aim)
                elif changes := _changes(after, before):
                    # A run puts back what was held, which stuck cells make another table.
                    with self._writing(_PAGE):
                        self._write(after, changes)
                reports, after = self.look()
                is_back = not differing(before, after) and all(one.served for one in reports)
            yield is_back

    @contextmanager
    def idle(self) -> Iterator[None]:
        with self._turn:
            if job := self._job:
                raise BusyError(f"a {job} has the boards. Wait for it, or stop it on the page.")
            yield

    def close(self) -> None:
        if self.control:
            self.control.close()

    @contextmanager
    def _writing(self, writer: Writer) -> Iterator[None]:
        with self.idle():
            try:
                if self.control and writer.is_script:
                    self.control.claim(take_over=writer.take_over)
                elif self.control:
                    self.control.require_ours()
                yield
            except InUseError:
                how = 'send "take_over": true' if writer.is_script else "take over"
                raise BusyError(
                    f"another client has the controller's surface. To end its run, {how}."
                ) from None

    def _apply(self, entry: Entry, text: str, position: int | None = None) -> Facts:
        return self.flash(entry.tables, TableOrigin(text, self.scene.aim_of(entry), position))

    def _change(
        self, before: MaybeTables, tables: Mapping[int, Table], origin: TableOrigin, writer: Writer
    ) -> Facts:
        facts = self._write(before, tables)
        after = [tables.get(board, old) for board, old in enumerate(before)]
        self.history.add(before, after, origin, writer.gesture)
        if origin.aim:
            self.scene.adopt(origin.aim)
        return facts

    def _write(self, before: MaybeTables, tables: Mapping[int, Table]) -> Facts:
        """Only the boards that are written can fail it."""
        grids = [tables.get(board, old) for board, old in enumerate(before)]
        for mount, grid in zip(self.plan.mounts, grids, strict=True):
            if self.control and grid is None:
                raise InputError(
                    f"a controller writes all its boards at once, and what {mount.name} holds is "
                    "not known. Steer, fill all or open a table first."
                )
        reports = write_only(self.surface, tables, self.plan.split(self._or_idle(grids)))
        self._wanted.note(asked_tables(self.surface), reports)
        facts: Facts = {"tiles": tile_facts(self.plan, reports)}
        boards = by_board(self.plan, reports)
        try:
            require_served([tile for board in tables for tile in boards[board]])
        except BoardError as error:
            facts["error"] = str(error)
        return facts

    def _or_idle(self, tables: MaybeTables) -> list[Table]:
        pairs = zip(self.plan.layouts, tables, strict=True)
        return [idle_table(layout) if table is None else table.copy() for layout, table in pairs]

    def _group_of(self, cell: Cell) -> tuple[slice, slice]:
        if cell.board not in range(len(self.plan.layouts)):
            raise InputError(f"there is no board {cell.board}.")
        layout, name = self.plan.layouts[cell.board], self.plan.mounts[cell.board].name
        if cell.row not in range(layout.rows) or cell.column not in range(layout.columns):
            raise InputError(f"{name} has no cell in row {cell.row}, column {cell.column}.")
        if cell.state is not None and cell.state not in range(layout.state_count):
            raise InputError(f"{name} has states 0 to {layout.state_count - 1}, not {cell.state}.")
        down, across = layout.group
        top, left = cell.row - cell.row % down, cell.column - cell.column % across
        return slice(top, top + down), slice(left, left + across)


def _changes(now: MaybeTables, then: MaybeTables) -> dict[int, Table]:
    return {board: table for board in differing(now, then) if (table := then[board]) is not None}
