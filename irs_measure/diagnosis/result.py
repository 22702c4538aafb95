"""The outcome of a diagnosis, which saves its states and draws itself."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray, IntArray
from irs_core.errors import InputError, RunError
from irs_core.files import StrPath, write_whole
from irs_hw.surfaces.mount import kind_of
from irs_hw.surfaces.plan import Plan
from irs_hw.surfaces.surface import Status
from irs_measure.diagnosis.cells import HEALTHY, INVERTED, STUCK, UNSURE
from irs_measure.diagnosis.picture import draw_cells
from irs_measure.diagnosis.states import agree
from irs_measure.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CellAddress = tuple[int, int, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """The outcome of `diagnose`.

    A cell is (board, row, column), each from 0, as it stands in a table. One that is in none of the
    three lists responds as its neighbours predict, which cells that have changed places may do too.

    Attributes:
        stuck: The cells that do not follow their tables.
        inverted: Those that do the opposite.
        unsure: Those that could not be judged, such as in a fade.
        order: For each board "as described", or words for an order of cells that fits better.
        states: For each board, what each state reflects, (S,); None if that could not be measured.
            Any two states give the same readings, so a board with two has its described ones.
        faults: Each fault that was found, in a sentence.
        assumed: What had to be assumed, and what could not be checked.
        explained: For each user, the share of the readings' variance that the tables explain.
        plan: The boards.
        record: Every reading, as `load_record` gives them from the log.
        tiles: For each tile, what its board proved of the old table, which it holds again.
    """

    stuck: list[CellAddress]
    inverted: list[CellAddress]
    unsure: list[CellAddress] = field(repr=False)
    order: list[str]
    states: list[ComplexArray | None] = field(repr=False)
    faults: list[str]
    assumed: list[str] = field(repr=False)
    explained: list[float]
    plan: Plan = field(repr=False)
    record: Record = field(repr=False)
    tiles: list[Status] = field(default_factory=list, repr=False)

    @property
    def ok(self) -> bool:
        """Whether no fault was found. Cells may still be `unsure`."""
        return not self.faults

    @property
    def readings(self) -> int:
        """How many were taken in all."""
        return len(self.record)

    def save_states(self, path: StrPath, board: int | None = None) -> None:
        """Save the states as a CSV file that `load_states` reads, with a varactor's voltages.

        Args:
            path: The file.
            board: Whose states, from 0. If absent, the mean of all boards that were measured.

        Raises:
            InputError: There is no such board.
            RunError: The states could not be measured, or the boards' differ.
        """
        boards = range(len(self.states))
        if board is not None and board not in boards:
            raise InputError(f"the surface has the boards 0 to {boards[-1]}, not {board}.")
        each = [x for at, x in enumerate(self.states) if x is not None and board in (None, at)]
        if not each:
            raise RunError(f"the states could not be measured, so {path} is not written.")
        if not all(one.size == each[0].size and agree(one, each[0]) for one in each):
            raise RunError(
                f"the boards' states differ, so {path} is not written. Diagnose the boards in turn."
            )
        states = np.mean(each, axis=0)
        columns = {
            "state": np.arange(states.size),
            "voltage_v": self._volts(boards if board is None else [board]),
            "phase_deg": np.degrees(np.unwrap(np.angle(states))).round(2),
            "magnitude_db": 20 * np.log10(np.maximum(np.abs(states), 1e-5)).round(4),
        }
        columns = {name: values for name, values in columns.items() if values is not None}
        rows = (
            ",".join(f"{x + 0:.6g}" for x in row) for row in zip(*columns.values(), strict=True)
        )
        write_whole(path, "\n".join([",".join(columns), *rows, ""]).encode())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the boards with their faults, as seen from the front.

        Args:
            ax: Matplotlib's axes to draw on. If absent, new ones of pyplot's.

        Returns:
            The axes.
        """
        return draw_cells(self.plan, verdict_grids(self), ax)

    def _volts(self, boards: Sequence[int]) -> FloatArray | None:
        first, *others = (kind_of(self.plan.mounts[board]).volts for board in boards)
        is_same = first is not None and all(
            x is not None and np.array_equal(first, x) for x in others
        )
        return first if is_same else None


def verdict_grids(found: Findings) -> list[IntArray]:
    """For each board, each cell's verdict, (rows, columns)."""
    grids = [np.full(layout.shape, HEALTHY) for layout in found.plan.layouts]
    for verdict, cells in (STUCK, found.stuck), (INVERTED, found.inverted), (UNSURE, found.unsure):
        for board, row, column in cells:
            grids[board][row, column] = verdict
    return grids
