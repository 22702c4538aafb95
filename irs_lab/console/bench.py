"""The boards as all requests share them: one writer at a time, and none over another's head."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from msgspec import Struct

from irs_core.errors import InputError, IrsError
from irs_hw.beams.choosing import beam_facts, stored_codebook, takes_only_beams
from irs_hw.beams.farfield import FarField, Place
from irs_hw.beams.steering import group_loss_db, steer
from irs_hw.errors import BoardError
from irs_hw.layout import Table, has_cells, idle_table
from irs_hw.states import STATES_HOLD
from irs_hw.surfaces.flashing import require_served, tile_facts
from irs_hw.surfaces.mount import check_hosted_states
from irs_hw.surfaces.surface import Surface, TileReport
from irs_hw.tables.load import Entry, as_tables
from irs_lab.console.table_files import Codebook
from irs_lab.remote.surface import RemoteSurface
from protocol.errors import InUseError


class BusyError(IrsError):
    """A job, or another client of the controller, has the boards."""


class Cell(Struct, forbid_unknown_fields=True):
    """A cell as mounted, and the state that its group is to have."""

    board: int
    row: int
    column: int
    state: int


class Bench:
    """Each write gives what `irs flash --json` prints. `codebook` is a file that a page opened.

    Until one is, it has the boards' stored beams, if they take only those.
    """

    def __init__(self, surface: Surface, frequency_hz: float | None) -> None:
        self.surface, self.plan = surface, surface.plan
        self.remote = surface if isinstance(surface, RemoteSurface) else None
        self.frequency_hz = frequency_hz or (self.remote.frequency_hz if self.remote else None)
        self.codebook: Codebook | None = None
        if takes_only_beams(self.plan):
            self.codebook = Codebook("what the board stores", stored_codebook(self.plan), True)
        self._turn = threading.RLock()
        self._job: str | None = None
        self._claimed = False
        # The last table that each tile was seen to hold. One that is away gets it back.
        self._seen = self.plan.split(list(map(idle_table, self.plan.layouts)))
        if frequency_hz is not None:
            self.plan.check_band(frequency_hz)
        self.note(surface.look(ask=not self.remote))

    def look(self) -> list[TileReport]:
        """It touches no board."""
        return self.note(self.surface.look())

    def held(self) -> list[Table]:
        """Each board's table, or what it was sent if it cannot be read."""
        tables = []
        for tile, report in zip(self.plan.tiles, self.look(), strict=True):
            if report.states is None:
                raise InputError(f"what {self.plan.mounts[tile.board].name} holds is not known.")
            tables.append(report.states)
        return self.plan.join(tables)

    def entries(self) -> list[Entry]:
        if self.codebook is None:
            raise InputError("no codebook is open. Open a file with several tables first.")
        return self.codebook.entries

    def flash(
        self, tables: Sequence[Table], target: Place | None = None, *, take_over: bool = False
    ) -> dict[str, Any]:
        with self._writing(take_over):
            facts = self._facts(self.surface.write(self.plan.split(tables)))
        return facts if "error" in facts else facts | beam_facts(self.plan, tables, target)

    def fill(self, state: int) -> dict[str, Any]:
        grids = [np.full(layout.shape, state) for layout in self.plan.layouts]
        return self.flash(as_tables(grids, self.plan))

    def set_cells(self, cells: Sequence[Cell]) -> dict[str, Any]:
        groups = list(map(self._group_of, cells))
        with self._writing():
            self.look()
            grids = self.plan.join(self._seen)
            for cell, group in zip(cells, groups, strict=True):
                grids[cell.board][group] = cell.state
            # The other cells stay as they are, even if they are from before they were grouped.
            return self._facts(self.surface.put_back(self.plan.split(grids)))

    def steer(
        self, frequency_hz: float, source: Place, target: Place, *, take_over: bool = False
    ) -> dict[str, Any]:
        self.check_carrier(frequency_hz)
        tables = steer(self.plan, frequency_hz=frequency_hz, source=source, target=target)
        if not all(map(has_cells, self.plan.layouts)):
            return self.flash(tables, target, take_over=take_over)
        field = FarField(self.plan, tables, frequency_hz=frequency_hz, source=source)
        loss_db = group_loss_db(self.plan, frequency_hz=frequency_hz, source=source, target=target)
        gains = {"gain_db": field.gain_db(target), "group_loss_db": round(loss_db, 3)}
        return self.flash(tables, target, take_over=take_over) | gains

    def check_carrier(self, frequency_hz: float) -> None:
        """States were read from their files once, at the console's own carrier."""
        self.plan.check_band(frequency_hz)
        for mount in self.plan.mounts:
            check_hosted_states(mount, frequency_hz)
        own_hz = self.frequency_hz or frequency_hz
        if math.isclose(frequency_hz, own_hz, rel_tol=STATES_HOLD):
            return
        for mount, board in zip(self.plan.mounts, self.plan.boards, strict=True):
            if board.measured and mount.states is not None:
                raise InputError(
                    f"the states of {mount.name} were measured at {own_hz / 1e9:g} GHz, not at "
                    f"{frequency_hz / 1e9:g}. Start the console at that carrier."
                )

    def take_over(self) -> None:
        with self._writing(take_over=True):
            pass

    def release(self) -> None:
        with self._turn:
            self._check_idle()
            if self.remote:
                self.remote.release()
                self._claimed = False

    def reserve(self, job: str) -> None:
        """Keep the boards for a job, until `freeing`."""
        with self._writing():
            self._job = job

    @contextmanager
    def freeing(self) -> Iterator[None]:
        """Whoever learns of the job's end in this block finds the boards free."""
        with self._turn:
            self._job = None
            yield

    @contextmanager
    def _writing(self, take_over: bool = False) -> Iterator[None]:
        with self._turn:
            self._check_idle()
            try:
                if self.remote and (take_over or not self._claimed):
                    self.remote.claim(take_over=take_over)
                    self._claimed = True
                yield
            except InUseError:
                raise BusyError(
                    "another client has the controller's surface. "
                    'To end its run, send "take_over": true.'
                ) from None

    def _check_idle(self) -> None:
        if job := self._job:
            raise BusyError(f"a {job} has the boards. Wait for it, or stop it on the page.")

    def _group_of(self, cell: Cell) -> tuple[slice, slice]:
        if cell.board not in range(len(self.plan.layouts)):
            raise InputError(f"there is no board {cell.board}.")
        layout, name = self.plan.layouts[cell.board], self.plan.mounts[cell.board].name
        if cell.row not in range(layout.rows) or cell.column not in range(layout.columns):
            raise InputError(f"{name} has no cell in row {cell.row}, column {cell.column}.")
        if cell.state not in range(layout.state_count):
            raise InputError(f"{name} has states 0 to {layout.state_count - 1}, not {cell.state}.")
        down, across = layout.group
        top, left = cell.row - cell.row % down, cell.column - cell.column % across
        return slice(top, top + down), slice(left, left + across)

    def note(self, reports: list[TileReport]) -> list[TileReport]:
        for number, report in enumerate(reports):
            if report.states is not None:
                self._seen[number] = report.states
        return reports

    def _facts(self, reports: list[TileReport]) -> dict[str, Any]:
        facts: dict[str, Any] = {"tiles": tile_facts(self.plan, self.note(reports))}
        try:
            require_served(reports)
        except BoardError as error:
            facts["error"] = str(error)
        return facts
