"""Who has a controller's surface. Only the controller knows, so it is asked each time."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor

from irs_core.errors import IrsError
from irs_hw.errors import BoardError
from irs_hw.surfaces.surface import asked_tables
from irs_lab.console.wanted import Sight, WantedTables
from irs_lab.remote.surface import RemoteSurface, reports_in
from protocol.messages import View

_PATIENCE_S = 2.0  # Less than the page's, so that it can tell a lost controller from a lost server.
_CLICK_S = 1.0  # A click that took effect any later would surprise.


class BusyError(IrsError):
    """A run, or another client of the controller, has the boards."""


class Control:
    def __init__(self, remote: RemoteSurface, wanted: WantedTables) -> None:
        self._remote, self._wanted = remote, wanted
        self._watcher = ThreadPoolExecutor(1, "watch")
        self._watch: Future[tuple[View, Sight]] | None = None
        self._turn = threading.Lock()
        self._claimed = False

    def watch(self, patience_s: float = _PATIENCE_S) -> tuple[View, Sight]:
        """Pages share one question to the controller, and none waits out its whole time-out."""
        with self._turn:
            if self._watch is None or self._watch.done():
                self._watch = self._watcher.submit(self._ask)
            watch = self._watch
        try:
            return watch.result(patience_s)
        except TimeoutError:
            raise BoardError(f"it has not answered for {patience_s:g} s.") from None

    def require_ours(self) -> None:
        """A page never takes the surface by writing."""
        try:
            view, _ = self.watch(_CLICK_S)
        except BoardError as error:
            raise BoardError(f"nothing was written, as the controller is away: {error}") from None
        if view.holder != "you":
            raise BusyError("nothing was written, as this page only watches. Take over first.")

    def claim(self, *, take_over: bool) -> None:
        if take_over or not self._claimed:
            self._remote.claim(take_over=take_over)
            self._claimed = True

    def release(self) -> None:
        self._remote.release()
        self._claimed = False

    def close(self) -> None:
        self._watcher.shutdown(wait=False, cancel_futures=True)

    def _ask(self) -> tuple[View, Sight]:
        asked, view = asked_tables(self._remote), self._remote.watch()
        reports = reports_in(view, self._remote)
        return view, self._wanted.note(asked, reports, foreign=view.holder == "other")
