"""Keeps one controller of a surface in service: away costs no time, and back means restored."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeVar

from irs_core.errors import InputError, IrsError, RunError
from irs_hw.layout import Table
from irs_hw.surfaces.rack import BoardReport
from irs_lab.remote.link import ControllerLink
from irs_lab.remote.rings import LOOK_AGAIN_S, marks_in, ring_error
from protocol.errors import InUseError, RequestError
from protocol.messages import View

_Result = TypeVar("_Result")

_IDLE_S = 0.5  # As for a local board.

log = logging.getLogger(__name__)


class LinkKeeper:
    """Gives threads their turn at a link. After `keep`, it also seeks and checks the controller.

    Attributes:
        mark: Set if a controller relays these boards; see `rings`. Unlike a command it cannot stop
            when another client takes them, and so it writes again as soon as they are free.
    """

    def __init__(self, link: ControllerLink) -> None:
        self.link, self.mark = link, ""
        self._turn = threading.Lock()  # A search holds it for a whole time-out.
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None
        self._away: str | None = None
        self._wanted: Sequence[Table] | None = None
        self._settled: Sequence[Table] | None = None  # `_wanted`, unless that is still to be sent.
        self._written_to: str | None = None  # The instance whose boards hold our tables.
        self._was_refused = False  # Then the client has no run, and would take the surface over.
        self._checked_at = time.monotonic()

    @property
    def has_our_tables(self) -> bool:
        return self._written_to is not None

    def keep(self) -> None:
        if not self._thread:
            name = f"keeper of {self.link.address}"
            self._thread = threading.Thread(target=self._keep, name=name, daemon=True)
            self._thread.start()

    def ask(self, question: Callable[[ControllerLink], _Result]) -> _Result:
        """Raises as a Client does, but at once if the controller is known to be away."""
        self._check_present()
        with self._turn:
            self._check_present()
            with self._noting():
                return question(self.link)

    def write(self, tables: Sequence[Table]) -> list[BoardReport]:
        """A kept controller that is away gets the newest tables when it returns."""
        self._wanted = wanted = [table.copy() for table in tables]
        if self.mark and not self.has_our_tables:
            self.ask(lambda _: self._watch())  # In a ring, a write would end our own client's run.
        return self.ask(lambda _: self._put(wanted))

    def release(self) -> None:
        self._settled, self._written_to = self._wanted, None
        self.ask(lambda link: link.client.release())

    def close(self) -> None:
        self._closing.set()
        if not self._thread:
            self._hang_up()
        elif self._away is None:  # Otherwise there is nobody to say goodbye to.
            self._thread.join()

    def _hang_up(self) -> None:
        with self._turn:
            self.link.client.close()

    def _check_present(self) -> None:
        if (reason := self._away) is not None:
            raise RequestError(reason)

    @contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except RunError as error:
            if isinstance(error, InUseError) or not self._thread:
                raise
            self._away = f"{error} {self.mark}".rstrip()
            raise RequestError(self._away) from None

    def _put(self, tables: Sequence[Table], *, politely: bool = False) -> list[BoardReport]:
        try:
            if politely := politely or self._was_refused:
                self.link.client.claim(take_over=False)
                self._was_refused = False
            reports = self.link.write(tables)
        except InUseError:
            self._written_to, self._was_refused = None, politely
            if not self.mark:
                self._settled = tables
            elif not politely:
                return self._put(tables, politely=True)  # The other may have left since.
            raise
        except InputError:
            self._settled = tables  # It would be refused again.
            raise
        self._settled, self._written_to = tables, self.link.client.describe().instance
        self._checked_at = time.monotonic()
        return reports

    def _watch(self) -> View:
        view = self.link.client.watch()
        if self.mark in (marks := marks_in(tile.detail for tile in view.tiles)):
            # The others' marks go on, so that the one that is closing the ring refuses to.
            others = sorted(marks - {self.mark})
            raise RunError(" ".join([str(ring_error(self.link.address)), *others]))
        return view

    def _keep(self) -> None:
        told: str | None = None
        while not self._closing.wait(LOOK_AGAIN_S):
            if (away := self._away) != told:
                news = f"is away: {away}" if away else "is back."
                log.warning("the controller at %s %s", self.link.address, news)
                told = away
            if away or time.monotonic() - self._checked_at > _IDLE_S:
                with suppress(IrsError), self._turn, self._noting():
                    self._serve()
                self._checked_at = time.monotonic()
        self._hang_up()

    def _serve(self) -> None:
        """Look at the controller, declare it present, and send it the tables that it lacks."""
        view = self._watch()
        if self._written_to not in (None, view.instance):
            self._settled = None  # It has restarted, and its boards may have too.
        elif self._settled and self.link.shows_other_tables(view, self._settled):
            self._written_to = None  # Another client's are newer, so ours must not come back.
        self._away = None  # First, so that no write is turned away after `_wanted` was read.
        wanted = self._wanted
        if wanted and wanted is not self._settled and not self._closing.is_set():
            self._put(wanted, politely=True)
