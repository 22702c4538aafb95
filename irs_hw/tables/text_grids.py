"""CSV, TSV and whitespace grids, with the titles and indices that people put around them."""

from collections.abc import Iterator, Sequence

import numpy as np

from irs_core.errors import InputError
from irs_core.readers.rows import Row, parse_rows
from irs_hw.layout import Table
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.grid import Found, Grid, size_error


def format_tables(tables: Sequence[Table]) -> str:
    """Plain CSV, a blank line between boards."""
    return "\n".join(
        "".join(",".join(map(str, row)) + "\n" for row in table.tolist()) for table in tables
    )


def read_grids(text: str, source: str, plan: Plan, *, phases: bool) -> list[Found]:
    grids: list[Grid] = []
    pending: list[Row] = []
    blocks = list(_blocks(parse_rows(text, source)))
    if not blocks:
        raise InputError(f"{source} holds no grid of numbers and no hex pattern.")
    for block in blocks:
        board = len(grids) % len(plan.layouts)
        pending += block
        # A blank line ends a table only once the table has its board's rows.
        if len(pending) >= plan.layouts[board].rows or block is blocks[-1]:
            grids.append(_grid(pending, plan, board, phases))
            pending = []
    return [("0", grids)]


def _blocks(rows: list[Row]) -> Iterator[list[Row]]:
    """Runs of adjacent data lines. A title has words, and fewer numbers than half a data line."""
    widest = max((row.number_count for row in rows), default=0)
    block: list[Row] = []
    for row in rows:
        if row.has_words and 2 * row.number_count <= widest:
            continue
        if block and row.line != block[-1].line + 1:
            yield block
            block = []
        block.append(row)
    if block:
        yield block


def _counts_up(numbers: Sequence[float | None]) -> bool:
    return any(list(numbers) == list(range(start, start + len(numbers))) for start in (0, 1))


def _grid(rows: list[Row], plan: Plan, board: int, phases: bool) -> Grid:
    height, width = plan.layouts[board].shape
    where = f"{rows[0].source}, lines {rows[0].line} to {rows[-1].line}"
    top = rows[0].numbers
    if len(rows) == height + 1 and len(top) >= width and _counts_up(top[-width:]):
        rows = rows[1:]

    # The commonest length, so that the message names the odd line and not all the others.
    lengths = [len(row.fields) for row in rows]
    end = int(np.bincount(lengths).argmax())
    start = min(next(c for c, field in enumerate(row.fields) if field) for row in rows)
    labels = [row.numbers[start] for row in rows]
    if end - start == width + 1 and (_counts_up(labels) or set(labels) == {None}):
        start += 1
    for row in rows:
        if len(row.fields) > end == start + width:
            raise InputError(f"{row.place(end)}: a value beyond the board's {width} columns.")
    if max(lengths) == start + width:
        end = start + width  # Then the shorter lines have empty cells, which are named below.
    if (len(rows), end - start) != (height, width):
        raise size_error(where, (len(rows), end - start), plan, board)

    values = np.array([[row.number(column) for column in range(start, end)] for row in rows])
    # Among states an index is out of range, but among phases nothing else would give it away.
    for name, lines in ("row", values), ("column", values.T):
        if phases and min(values.shape) > 3 and _counts_up(lines[0]) and not _counts_up(lines[1]):
            raise InputError(
                f"{where}: the first {name} counts up like an index, and without it the table "
                f"is one {name} short of the board's {height} x {width} cells."
            )
    return Grid(values, where, locate=lambda row, column: rows[row].place(start + column))
