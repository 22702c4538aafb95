"""Keeps one board of a surface in service: away costs no time, and back means restored."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from irs_hw.board import Board
from irs_hw.errors import BoardError, MismatchError
from irs_hw.layout import Table

_log = logging.getLogger(__name__)

_LOOK_AGAIN_S = 0.1
_IDLE_S = 0.5


class Keeper:
    """Holds a board, and a thread that seeks it while it is away and checks it while idle."""

    def __init__(self, board: Board, name: str) -> None:
        self.board = board
        self._name = name
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._away: str | None = None
        self._wanted: Table | None = None
        self._reached: Table | None = None  # After the last write; stuck bits make it differ.
        self._used_at = time.monotonic()
        self._thread = threading.Thread(target=self._keep, name=f"keeper of {name}", daemon=True)
        self._thread.start()

    def write(self, table: Table) -> None:
        """As Board.write. A board that is away gets the newest table when it returns."""
        self._wanted = table
        self._check_present()
        with self._lock, self._noting():
            self._check_present()
            self.board.write(table)
            self._reached = table

    def read(self) -> Table:
        self._check_present()
        with self._lock, self._noting():
            self._check_present()
            return self.board.read()

    def close(self) -> None:
        self._closing.set()
        self.board.close()
        self._thread.join(timeout=1)

    def _check_present(self) -> None:
        """Asked before the lock, which a searching keeper holds for seconds, and again after it."""
        if (reason := self._away) is not None:
            raise BoardError(reason)

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except MismatchError as error:
            self._reached = error.held
            raise
        except BoardError as error:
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
            idle = self._wanted is not None and time.monotonic() - self._used_at > _IDLE_S
            if self._away is None and not idle:
                continue
            with self._lock:
                try:
                    with self._noting():
                        self._restore()
                except MismatchError as error:
                    _log.warning("%s", error)
                except BoardError:
                    continue
                self._away = None
            if told:
                _log.warning("%s is back.", self._name)
                told = False

    def _restore(self) -> None:
        held, wanted = self.board.read(), self._wanted
        # A board in service may lag behind `wanted`, whose write is then waiting for the lock.
        expected = self._reached if self._away is None else wanted
        if wanted is None or expected is None:
            return
        if not np.array_equal(held, expected):
            self.board.write(held := wanted)
            if self._away is None:
                _log.warning("%s had lost its table, which is now restored.", self._name)
        self._reached = held
