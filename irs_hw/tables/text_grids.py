"""Grids in text or a spreadsheet, with the titles and indices that people put around them."""

import re
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from irs_core.errors import InputError
from irs_core.readers.rows import Row, parse_number
from irs_hw.layout import Layout, Table
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.flat import flat_entries, length_error
from irs_hw.tables.grid import MAX_ENTRIES, FoundEntry, Grid, flat_lengths, size_error, with_titles
from irs_hw.tables.ids import Label, Title, column_labels, is_id_name, is_series
from irs_hw.tables.reading import ReadOptions

_SPARE_ROWS = 10_000
_COMMON_FACTOR = re.compile(r"\s*[\d.]+e[-+]\d+ \*\s*")


def format_tables(tables: Sequence[Table]) -> str:
    """Plain CSV, a blank line between boards."""
    return "\n".join(
        "".join(",".join(map(str, row)) + "\n" for row in table.tolist()) for table in tables
    )


def read_grids(
    lines: Iterable[Row], source: str, plan: Plan, reading: ReadOptions
) -> list[FoundEntry]:
    most = MAX_ENTRIES if reading.flat else sum(layout.rows for layout in plan.layouts)
    rows: list[Row] = []
    for row in lines:
        if _COMMON_FACTOR.fullmatch(row.text):
            raise InputError(
                f"{row.place(0)}: MATLAB shows these values rounded, with a common factor. "
                "Save them with writematrix."
            )
        rows.append(row if reading.unit else _spread_digits(row, plan))
        if len(rows) > most + _SPARE_ROWS:
            if reading.flat:
                raise InputError(f"{source} is over the limit of {most:,} entries. Split it.")
            where = f"{source}, up to line {row.line}"
            raise size_error(where, (len(rows), len(rows[-1].fields)), plan, 0)
    if not (blocks := list(_blocks(rows))):
        raise InputError(f"{source} holds no grid of numbers and no hex pattern.")
    if reading.flat:
        data = [row for block in blocks for row in block]
        book, ids = _flat_book(data, rows, plan, reading)
        entries = list(flat_entries(book, plan, reading.flat, ids))
        return with_titles(entries, _titles(rows, data[-len(entries) :]))
    grids: list[Grid] = []
    pending: list[Row] = []
    for block in blocks:
        board = len(grids) % len(plan.layouts)
        pending += block
        # A blank line ends a table only once the table has its board's rows.
        if len(pending) >= plan.layouts[board].rows or block is blocks[-1]:
            grids.append(_grid(pending, plan, board, reading.unit is not None))
            pending = []
    return [FoundEntry("0", grids)]


def is_digit_run(word: str, layout: Layout) -> bool:
    """Whether each digit can be a cell's state, counted from 0 or from 1."""
    return word.isascii() and word.isdigit() and int(max(word)) <= layout.state_count <= 10


def _spread_digits(row: Row, plan: Plan) -> Row:
    """`1110`, `0b1110` or `1110 1000` as a field for each digit, if they make a row or a table."""
    lengths = {*flat_lengths(plan), *(layout.columns for layout in plan.layouts)}
    if row.is_comment or len(row.fields) >= min(lengths):
        return row
    for start in 0, 1:  # An index or a label may come first.
        words = [word.removeprefix("0b") for word in " ".join(row.fields[start:]).split()]
        digits = "".join(words)
        if (
            len(digits) in lengths
            and len({len(word) for word in words}) == 1
            and is_digit_run(digits, plan.layouts[0])
        ):
            return replace(row, fields=[*(one.rstrip(":") for one in row.fields[:start]), *digits])
    return row


def _flat_book(
    rows: list[Row], around: list[Row], plan: Plan, reading: ReadOptions
) -> tuple[Grid, list[Label] | None]:
    """The values less a row of indices, and the ids if a first column has them."""
    lengths = flat_lengths(plan)
    top = rows[0].numbers
    if len(rows) > 1 and any(_counts_up(top[-n:]) for n in lengths if 3 < n <= len(top)):
        rows = rows[1:]
    where = f"{rows[0].source}, lines {rows[0].line} to {rows[-1].line}"
    start = min(next(c for c, field in enumerate(row.fields) if field) for row in rows)
    end = int(np.bincount([len(row.fields) for row in rows]).argmax())
    above = [row for row in around if row.line < rows[0].line and len(row.fields) == end]
    names = above[-1].fields[start:] if above else [""]
    ids = None
    if end - start not in lengths and end - start - 1 in lengths:
        column = ["".join(row.fields[start : start + 1]) for row in rows]
        if not is_id_name(names[0]) and not _are_no_cells(
            list(map(parse_number, column)), plan, reading
        ):
            raise InputError(
                f"{where}: each row has one value more than the {end - start - 1} cells. "
                "Remove that column or, if the first holds ids, put `id` above it."
            )
        ids, start = column_labels(column, names[0]), start + 1
    elif end - start not in lengths:
        if len(rows) not in lengths:
            raise length_error(where, (len(rows), end - start), plan)
        ids = list(map(Label, names)) if all(names) else None
    for row in rows:
        if len(row.fields) > end:
            raise InputError(f"{row.place(end)}: a value beyond the table's {end - start} cells.")
    return _values(rows, start, end, where), ids


def _titles(rows: list[Row], entries: list[Row]) -> list[Title]:
    lines = [row.line for row in entries]
    return [
        Title(bisect(lines, row.line), row.text)
        for row in rows
        if row.has_words and row.number_count < len(entries[0].fields) // 2
    ]


def _are_no_cells(column: list[float | None], plan: Plan, reading: ReadOptions) -> bool:
    """Names, numbers that count, or distinct ones that cannot all be states."""
    numbers = [number for number in column if number is not None]
    if len(numbers) < len(column):
        return not numbers
    if reading.unit:
        return len(numbers) > 1 and is_series(numbers)
    no_states = min(numbers) < -1 or max(numbers) > plan.boards[0].states.size
    return is_series(numbers) or (no_states and len(set(numbers)) == len(numbers))


def _values(rows: list[Row], start: int, end: int, where: str) -> Grid:
    values = np.empty((len(rows), end - start))
    for line, row in zip(values, rows, strict=True):
        line[:] = [row.number(column) for column in range(start, end)]
    return Grid(values, where, locate=lambda row, column: rows[row].place(start + column))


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

    grid = _values(rows, start, end, where)
    values = grid.values
    # Among states an index is out of range, but among phases nothing else would give it away.
    for name, lines in ("row", values), ("column", values.T):
        if phases and min(values.shape) > 3 and _counts_up(lines[0]) and not _counts_up(lines[1]):
            raise InputError(
                f"{where}: the first {name} counts up like an index, and without it the table "
                f"is one {name} short of the board's {height} x {width} cells."
            )
    return grid
