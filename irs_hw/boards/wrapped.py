"""A user's own Python object as a board, held to what its answers prove."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irs_core.errors import InputError
from irs_core.signals import signals_deferred
from irs_hw.beams.stored import StoredBeams
from irs_hw.board import Board, checked_table, reported_beam, reported_table, unreadable
from irs_hw.errors import COUNTING_ADVICE, BoardError, RefusedError, mismatch
from irs_hw.layout import Layout, Table, stand_in_layout

_log = logging.getLogger(__name__)


def open_object(
    name: str, open_it: Callable[[str], object], port: str, serial_number: str | None
) -> Board:
    with _as_board_errors(name, passing=(BoardError, InputError)):
        made = open_it(port)
    board = made if isinstance(made, Board) else WrappedBoard(made, name)
    if serial_number not in (None, board.serial_number):
        board.close()
        raise BoardError(f"{name} is not no. {serial_number}; no table was sent to it.")
    return board


def layout_of(board: object) -> Layout:
    """That of an object which can serve as a board."""
    layout = stated_layout(board)
    if isinstance(board, type) or layout is None or not hasattr(board, "write"):
        raise InputError(
            f"{board!r:.60} is no board. Give KIND:PORT, a Mount, or an object with `layout` "
            "(an irs.Layout) and `write(table)`, or with `beams` (an irs.StoredBeams) and "
            "`write(beam)`."
        )
    return layout


def stated_layout(board: object) -> Layout | None:
    """What an object or its class says with `layout`, `beams` or both."""
    layout, beams = getattr(board, "layout", None), getattr(board, "beams", None)
    if not isinstance(beams, StoredBeams):
        return layout if isinstance(layout, Layout) else None
    if beams.tables is None:
        return stand_in_layout(beams)
    if not isinstance(layout, Layout):
        raise InputError("a board whose beams have tables needs the `layout` of their cells too.")
    return replace(layout, beams=beams)


class WrappedBoard(Board):
    """`Mount.of` says what the object needs, and what counts as which proof."""

    def __init__(self, wrapped: Any, name: str) -> None:
        self._wrapped, self._name = wrapped, name
        self.layout = layout_of(wrapped)
        self.serial_number = str(getattr(wrapped, "serial_number", ""))
        self.readable = callable(getattr(wrapped, "read", None))
        self.proof = "confirmed" if self.readable else "sent"
        self._closed = False

    @property
    def wire_time_s(self) -> float:
        return 0

    def write(self, table: ArrayLike) -> None:
        wanted = checked_table(self.layout, table)
        beams = self.layout.beams
        # A copy, or an object that changed it in place and gave it back would pass.
        answer = self._call("write", beams.number(wanted) if beams else wanted.copy())
        is_yes_or_no = isinstance(answer, bool | np.bool_)
        if is_yes_or_no and not answer:
            raise RefusedError(f"{self._name} refused the table: its `write` returned False.")
        if self.readable:
            held = self.read()
        elif answer is None or is_yes_or_no:
            self.proof = "acknowledged" if answer else "sent"
            return
        elif np.isscalar(answer) or beams:  # A beam's number looks like a return code.
            report = "and give it a `read`" if beams else "or the table that the board reports"
            raise RefusedError(
                f"the `write` of {self._name} returned {answer!r:.40}, which may mean yes or no.\n"
                f"Return True, False or None, {report}."
            )
        else:
            held = reported_table(self.layout, answer, self._name)
        self.proof = "confirmed"
        if not np.array_equal(held, wanted):
            advice = COUNTING_ADVICE if beams else "Does it give cells back in the same order?"
            raise mismatch(self._name, self.layout, wanted, held, advice)

    def read(self) -> Table:
        if not self.readable:
            raise unreadable(self._name)
        if self.layout.beams:
            return reported_beam(self.layout.beams, self._call("read"), self._name)
        return reported_table(self.layout, self._call("read"), self._name)

    def close(self) -> None:
        try:
            if not self._closed and hasattr(self._wrapped, "close"):
                self._call("close")
        except BoardError as error:
            _log.warning("on closing: %s", error)
        self._closed = True

    def _call(self, method: str, *arguments: object) -> Any:
        if self._closed:
            raise BoardError(f"{self._name} was closed.")
        with signals_deferred(), _as_board_errors(self._name):
            return getattr(self._wrapped, method)(*arguments)


@contextmanager
def _as_board_errors(
    name: str, passing: tuple[type[Exception], ...] = (BoardError,)
) -> Iterator[None]:
    try:
        yield
    except passing:
        raise
    except Exception as error:
        _log.debug("%s raised", name, exc_info=True)
        raise BoardError(f"{name} raised {error!r}.") from error
