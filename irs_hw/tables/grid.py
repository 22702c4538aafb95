"""What every reader hands on: grids of values that know their place in the file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from irs_core.errors import InputError
from irs_hw.beams.places import Place
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.ids import Title, title_labels

MAX_ENTRIES = 100_000
MAX_ENTRIES_TIMES_CELLS = 1 << 26

Unit = Literal["deg", "rad"]


@dataclass(frozen=True)
class Grid:
    """The values for one board: states, phases, or complex reflections."""

    values: NDArray[Any]
    """(rows, columns), or flat for the bits of a hex pattern."""
    where: str
    holds_states: bool = False
    is_pattern: bool = False
    locate: Callable[[int, int], str] | None = None

    def place(self, row: int, column: int) -> str:
        if self.locate:
            return self.locate(row, column)
        return f"{self.where}, row {row + 1}, column {column + 1}"


class Beam(NamedTuple):
    """What an entry was steered for, as far as its file says."""

    source: Place | None = None
    target: Place | None = None
    frequency_hz: float | None = None


class FoundEntry(NamedTuple):
    """An entry as a reader found it: one grid for all boards, or one for each."""

    id: str
    grids: list[Grid]
    doubt: str | None = None
    """Why the file may mean another id than this one."""
    beam: Beam = Beam()


def with_titles(entries: list[FoundEntry], titles: Sequence[Title]) -> list[FoundEntry]:
    """The entries with the ids that their titles give them, unless they have ids already."""
    by_position = all(one.id == str(position) for position, one in enumerate(entries))
    if not by_position or not (found := title_labels(titles, len(entries))):
        return entries
    return [
        entry._replace(id=label.id, doubt=label.doubt)
        for entry, label in zip(entries, found, strict=True)
    ]


def for_each_board(grids: Sequence[Grid], plan: Plan) -> list[Grid]:
    """One grid per board, of that board's shape. A single grid goes to every board."""
    count = len(plan.boards)
    if len(grids) not in (1, count):
        raise InputError(
            f"{grids[-1].where}: {len(grids)} tables for {count} board{'s' * (count > 1)}. "
            "Give one table for all boards, or name a board for each table."
        )
    return [_sized(grids[board % len(grids)], plan, board) for board in range(count)]


def check_count(count: int, plan: Plan, what: str) -> None:
    """Refuse to make or to log more tables than can be held, and read back."""
    cells = sum(board.cell_count for board in plan.boards)
    if count > (most := min(MAX_ENTRIES, MAX_ENTRIES_TIMES_CELLS // cells)):
        raise InputError(
            f"{count:,} {what} are over the limit of {most:,} for {cells:,} cells. "
            "Take fewer, or do it in parts."
        )


def flat_lengths(plan: Plan) -> tuple[int, int]:
    """How many values a flat table has: for one board, or for all in turn."""
    cells = [board.cell_count for board in plan.boards]
    return cells[0], sum(cells)


def size_error(where: str, shape: tuple[int, ...], plan: Plan, board: int) -> InputError:
    rows, columns = plan.layouts[board].shape
    lengths = flat_lengths(plan)
    hint = "Check the table and the board's kind."
    if shape == (columns, rows):
        hint = "Transpose the table, or state the board's rotation in a surface file."
    elif set(shape) & set(lengths) or (shape and shape[-1] - 1 in lengths):
        hint = (
            "It looks flat, with a whole table in each line, and the order of its cells is not "
            "known. Make it a grid, or for a file add `flat='rows|columns'`: row by row, or "
            "column by column as in MATLAB."
        )
    return InputError(
        f"{where}: the table is {' x '.join(map(str, shape)) or 'one number'}, but "
        f"{plan.mounts[board].name} has {rows} x {columns} cells (rows x columns). {hint}"
    )


def _sized(grid: Grid, plan: Plan, board: int) -> Grid:
    layout = plan.layouts[board]
    if not grid.is_pattern:
        if grid.values.shape != layout.shape:
            raise size_error(grid.where, grid.values.shape, plan, board)
        return grid
    if layout.state_count != 2 or grid.values.size != layout.rows * layout.columns:
        raise InputError(
            f"{grid.where}: {grid.values.size // 4} hex digits are {grid.values.size} one-bit "
            f"cells, but {plan.mounts[board].name} has {layout.rows * layout.columns} "
            + (
                f"cells of {layout.states} states."
                if layout.states
                else f"{layout.bits}-bit cells."
            )
        )
    return replace(grid, values=grid.values.reshape(layout.shape))
