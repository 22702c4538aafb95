"""Keeps one board of a surface in service: away costs no time, and back means restored."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from irs_hw.board import Board, Proof
from irs_hw.errors import BoardError, MismatchError, RefusedError, mismatch
from irs_hw.layout import Table
from irs_hw.surfaces.rack import BoardReport

_log = logging.getLogger(__name__)

_LOOK_AGAIN_S = 0.1
_IDLE_S = 0.5


class Keeper:
    """Holds a board, and a thread that seeks it while it is away and checks it while idle."""

    def __init__(self, board: Board, name: str) -> None:
        self.board = board
        self._name = name
        self._turn = threading.Lock()  # At the board. A search holds it for seconds.
        self._news = threading.Lock()  # So that no table slips in as the board is declared back.
        self._closing = threading.Event()
        self._away: str | None = None
        self._wanted: Table | None = None
        self._reached: Table | None = None  # After the last write; stuck bits make it differ.
        self._given: Table | None = None  # Unlike `_wanted`, never ahead of the board.
        self._report = BoardReport("unknown", None)
        self._used_at = time.monotonic()
        self._thread = threading.Thread(target=self._keep, name=f"keeper of {name}", daemon=True)
        self._thread.start()

    def write(self, table: Table) -> Proof:
        """As Board.write. A board that is away gets the newest table when it returns."""
        table = table.copy()
        with self._news:
            self._wanted = table
            self._check_present()
        with self._turn:
            self._check_present()
            with self._noting():
                self._put(table)
            return self.board.proof

    def last_known(self) -> Table | None:
        """What the board reports; or, if it cannot, what it was last sent."""
        if not self.board.readable:
            return None if self._reached is None else self._reached.copy()
        self._check_present()
        with self._turn:
            self._check_present()
            with self._noting():
                return self._read()

    def keep_held(self) -> None:
        """Restore the table that was last read as if it had been written, unless one was."""
        with self._turn, self._news:
            if self._wanted is None:
                self._wanted = self._given = self._reached = self._report.table

    def report(self) -> BoardReport:
        """What the last write, read or idle check showed. It waits for nothing."""
        away = self._away
        return self._report if away is None else BoardReport("unreachable", None, away)

    def abandon(self) -> None:
        """Count a board that is in mid-exchange as away, so that nobody waits for it again."""
        if self._turn.locked():
            self._away = f"{self._name} was interrupted before it had answered."

    def close(self) -> None:
        self._closing.set()
        self.board.close()
        self._thread.join(timeout=1)

    def _check_present(self) -> None:
        """Asked before our turn, so as not to wait for a search, and again once we have it."""
        if (reason := self._away) is not None:
            raise BoardError(reason)

    def _put(self, table: Table) -> None:
        self._given = table
        try:
            self.board.write(table.copy())
        except BoardError as error:
            self._reached = error.held.copy() if isinstance(error, MismatchError) else None
            self._report = BoardReport.of(error, table)
            raise
        self._reached, self._report = table, BoardReport(self.board.proof, table)

    def _read(self) -> Table:
        held, given = self.board.read(), self._given
        if given is None or np.array_equal(held, given):
            self._report = BoardReport("confirmed", held.copy())
        elif self._report.table is None or not np.array_equal(held, self._report.table):
            advice = "It has changed since it was written."
            lost = mismatch(self._name, self.board.layout, given, held.copy(), advice)
            self._report = BoardReport.of(lost, given)
        return held

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except BoardError as error:
            if not isinstance(error, MismatchError | RefusedError):
                self._away = str(error)
            raise
        finally:
            self._used_at = time.monotonic()

    def _keep(self) -> None:
        told = False
        while not self._closing.wait(_LOOK_AGAIN_S):
            if self._away is not None and not told:
                _log.warning("%s is away: %s", self._name, self._away)
                told = True
            if self._away is None and time.monotonic() - self._used_at <= _IDLE_S:
                continue
            try:
                with self._turn, self._noting():
                    self._serve()
            except BoardError:
                continue
            except Exception as error:  # A bug in a driver must not end the search.
                reason = f"{self._name} failed unexpectedly: {error!r}"
                if reason != self._away:
                    _log.exception("%s", reason)
                self._away, told = reason, True
                continue
            if told:
                _log.warning("%s is back.", self._name)
                told = False

    def _serve(self) -> None:
        """Look at the board, restore its table if need be, and declare it present."""
        if self.board.readable:
            held = self._read()
            is_kept = self._reached is not None and np.array_equal(held, self._reached)
        else:
            is_kept = self.board._seems_intact()  # With no sign against it, that is assumed.
        if self._away is None:
            # It may lag behind `_wanted`, whose write is then waiting for its turn.
            if self._reached is not None and not is_kept:
                self._restore(self._wanted)
                had = "had" if self.board.readable else "may have"
                _log.warning("%s %s lost its table, which is now restored.", self._name, had)
            return
        self._restore(restored := self._wanted)
        with self._news:
            self._away, newest = None, self._wanted
        if newest is not restored:  # It was turned away meanwhile. Later ones wait for their turn.
            self._restore(newest)

    def _restore(self, table: Table | None) -> None:
        try:
            if table is not None:
                self._put(table)
        except (MismatchError, RefusedError) as error:
            _log.warning("%s", error)
