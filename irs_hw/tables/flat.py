"""Flat codebooks: a whole table in each row."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from irs_core.errors import InputError
from irs_hw.surfaces.plan import Plan
from irs_hw.tables.grid import FoundEntry, Grid, flat_lengths
from irs_hw.tables.ids import Label
from irs_hw.tables.reading import Flat


def flat_entries(
    book: Grid, plan: Plan, flat: Flat, ids: Sequence[Label] | None = None
) -> Iterator[FoundEntry]:
    """An entry for each row of `book`, which holds one board's cells, or every board's in turn.

    If only its columns have that length, they are the entries, and `ids` are theirs.
    """
    lengths = flat_lengths(plan)
    book = replace(book, values=np.atleast_2d(book.values))
    if (
        book.values.ndim == 2
        and book.values.shape[1] not in lengths
        and len(book.values) in lengths
    ):
        if book.values.shape[1] > 1:
            logging.getLogger(__name__).warning("%s: each column counts as a table", book.where)
        place = book.place
        book = Grid(book.values.T, book.where, locate=lambda r, c: place(c, r))
    if book.values.ndim != 2 or book.values.shape[1] not in lengths:
        raise length_error(book.where, book.values.shape, plan)
    layouts = plan.layouts[:1] if book.values.shape[1] == lengths[0] else plan.layouts
    cells, start = [], 0
    for layout in layouts:
        indices = start + np.arange(layout.rows * layout.columns)
        cells.append(indices.reshape(layout.shape, order="C" if flat == "rows" else "F"))
        start += indices.size

    def locate(entry: int, board: int, row: int, column: int) -> str:
        return book.place(entry, int(cells[board][row, column]))

    for entry, values in enumerate(book.values):
        where = f"{book.where}, entry {entry}"
        grids = [
            Grid(values[indices], where, book.holds_states, locate=partial(locate, entry, board))
            for board, indices in enumerate(cells)
        ]
        label = ids[entry] if ids else Label(str(entry))
        yield FoundEntry(label.id, grids, label.doubt)


def length_error(where: str, shape: tuple[int, ...], plan: Plan) -> InputError:
    wanted = " or ".join(map(str, dict.fromkeys(flat_lengths(plan))))
    return InputError(
        f"{where}: the values are {' x '.join(map(str, shape))}, but with `flat=` each row must "
        f"hold a whole table of {wanted} cells. Drop it, or check the board's kind."
    )
