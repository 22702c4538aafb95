"""A plug-in's driver, kept from taking an echo or a late answer for its board's word.

Its protocol is unknown here, so all that can be done is to compare the bytes in both directions,
and to let the line fall silent where an answer may be under way.
"""

from collections import deque
from collections.abc import Callable

from irs_hw.driver import PATIENCE_S, Driver, Line, without_line_ends
from irs_hw.errors import warn_of_echo
from irs_hw.layout import Layout, Table

_MOST_REQUESTS = 64  # No echo comes that many requests late.
_ECHO_S = 0.4  # The longest that `Driver._exchange` waits for an answer.
_MOST_PAUSES = 4  # A board that chatters never falls silent.


class GuardedDriver(Driver):
    def __init__(self, make: Callable[[], Driver]) -> None:
        super().__init__()
        self._driver = make()
        self._follow()
        self._requests: deque[bytes] = deque(maxlen=_MOST_REQUESTS)  # Those that may come back.
        self._has_warned = self._seems_echoless = self._has_failed = False
        self._timeouts = 0

    def identify(self, line: Line) -> tuple[Layout, str]:
        identity = self._driver.identify(line)
        self._follow()
        self._timeouts = self._driver._timeout_count  # A board that starts hears nothing.
        return identity

    def write(self, line: Line, table: Table) -> Table:
        if self._has_failed or self._driver._timeout_count > self._timeouts:
            _await_silence(line, PATIENCE_S)
        self._has_failed, self._timeouts = True, self._driver._timeout_count
        tap = _Tap(line, self._requests.append)
        held = self._driver.write(tap, table)
        self._follow()
        if self.proof != "sent" and self._may_be_echo(tap.heard):
            held = self._doubt(line, tap.heard, held)
        self._requests.clear()  # Their echoes would have come before the answer.
        self._has_failed = False
        return held

    def read(self, line: Line) -> Table:
        held = self._driver.read(line)
        self.restarts = self._driver.restarts
        return held

    def poll(self, line: Line) -> None:
        self._driver.poll(line)
        self.restarts = self._driver.restarts

    def leave(self, line: Line) -> None:
        self._driver.leave(line)

    def _follow(self) -> None:
        driver = self._driver
        self.proof, self.readable, self.restarts = driver.proof, driver.readable, driver.restarts

    def _may_be_echo(self, heard: bytes) -> bool:
        return any(heard and (one in heard or heard in one) for one in self._requests)

    def _doubt(self, line: Line, heard: bytes, held: Table) -> Table:
        """The write's answer resembles a request. Return what the board holds, or claim less."""
        if not self._seems_echoless:  # After an echo comes its rest, or the true answer.
            self._seems_echoless = not _await_silence(line, _ECHO_S)
        if self.readable and self.proof == "confirmed":
            for _ in range(len(self._requests)):  # Each may come back, but only once.
                held = self.read(tap := _Tap(line))
                if not self._may_be_echo(tap.heard):
                    break
        elif not self._seems_echoless or heard.startswith(tuple(self._requests)):
            self.proof = "sent"
            if not self._has_warned:
                self._has_warned = True
                warn_of_echo(line.name, "Have it answer in other words than it is asked.")
        return held


class _Tap:
    """A Line that notes what passes, without line ends."""

    def __init__(self, line: Line, on_request: Callable[[bytes], None] = lambda text: None) -> None:
        self.name, self.baud, self.heard = line.name, line.baud, b""
        self._line, self._on_request = line, on_request

    def send(self, data: bytes) -> None:
        if text := without_line_ends(data):
            self._on_request(text)
        self._line.send(data)

    def receive(self, timeout_s: float) -> bytes:
        data = self._line.receive(timeout_s)
        self.heard += without_line_ends(data)
        return data

    def now(self) -> float:
        return self._line.now()

    def sleep(self, duration_s: float) -> None:
        self._line.sleep(duration_s)


def _await_silence(line: Line, pause_s: float) -> bool:
    """Drop what comes until a pause, and return whether anything but line ends did."""
    started_at = heard_at = line.now()
    has_heard = False
    while (left_s := min(heard_at + pause_s, started_at + _MOST_PAUSES * pause_s) - line.now()) > 0:
        if without_line_ends(line.receive(left_s)):
            heard_at, has_heard = line.now(), True
    return has_heard
