"""Making a request to stop wait for an exchange with a board, though never for long.

An exchange that is cut in two leaves an answer under way, half a table in a buffer, or a program
out of step. The write that puts the old table back would then fail.
"""

import functools
import logging
import os
import selectors
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType
from typing import Any

_log = logging.getLogger(__name__)

REPEAT_S = 1.0
"""`timeout` and a closing terminal signal twice in a row. Signals this close count as one."""
_GRACE_S = 10.0  # What a board's program has for an answer, unless it asks for more.

_STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]

_current: "_Deferral | None" = None


@contextmanager
def signals_deferred(on_cut: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Handle Ctrl-C, SIGTERM and SIGHUP only at the end of the block.

    A signal that would have killed the process raises SystemExit there, so that the caller can
    clean up. A second signal, or ten seconds, cut the block short; `on_cut` is then called first.
    Inside another such block, and in any thread but the main one, this does nothing.
    """
    global _current
    if _current or threading.current_thread() is not threading.main_thread():
        yield
        return
    deferral = _Deferral(on_cut)
    try:
        _current = deferral
        deferral.begin()
        yield
    finally:
        _current = None
        deferral.end()


@contextmanager
def signals_as_exit() -> Iterator[None]:
    """In the block, a signal that would kill the process raises SystemExit, so that it cleans up.

    In any thread but the main one, this does nothing.
    """
    with ExitStack() as handlers:
        if threading.current_thread() is threading.main_thread():
            for number in _STOP_SIGNALS:
                if signal.getsignal(number) == signal.SIG_DFL:
                    signal.signal(number, _exit)
                    handlers.callback(signal.signal, number, signal.SIG_DFL)
        yield


class _Deferral:
    def __init__(self, on_cut: Callable[[], None]) -> None:
        self._on_cut, self._watchdog = on_cut, _watchdog_of(os.getpid())
        self._handlers: dict[int, Any] = {}
        self._pending: dict[int, FrameType | None] = {}
        self._first_at: float | None = None
        self._is_overdue = self._is_over = False

    def begin(self) -> None:
        for number in _STOP_SIGNALS:
            # None is a handler from C, which could not be put back.
            if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                self._handlers[number] = handler
                signal.signal(number, self._handle)
        self._watchdog.arm()

    def end(self) -> None:
        self._watchdog.disarm()
        self._is_over = True
        try:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)
        finally:
            self._deliver()

    def enforce(self, number: int) -> None:
        """In the watchdog's thread: see to it that this signal is handled in time."""
        if number not in self._handlers or self._ends_within(REPEAT_S):
            return
        _log.warning("waiting for the boards to finish. Press Ctrl-C again to stop at once.")
        if self._ends_within(_GRACE_S - REPEAT_S):
            return
        self._is_overdue = True
        if sys.platform == "win32":
            signal.raise_signal(number)
        else:  # Only a signal to that very thread ends its system call.
            signal.pthread_kill(threading.main_thread().ident or 0, number)
        # Python runs no handler while a library hangs in C. Without us, it would have died.
        if self._handlers[number] == signal.SIG_DFL and not self._ends_within(REPEAT_S):
            os._exit(128 + number)

    def _ends_within(self, duration_s: float) -> bool:
        deadline = time.monotonic() + duration_s
        while not self._is_over and time.monotonic() < deadline:
            time.sleep(0.02)
        return self._is_over

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self._pending[number] = frame
        self._first_at = self._first_at or time.monotonic()
        if self._is_over:
            self._deliver()
        elif self._is_overdue or time.monotonic() - self._first_at > REPEAT_S:
            try:
                self._deliver()
            except BaseException:
                self._on_cut()
                raise

    def _deliver(self) -> None:
        with ExitStack() as calls:  # Each handler runs, even if one before it raises.
            while self._pending:
                number, frame = self._pending.popitem()
                handler = self._handlers[number]
                calls.callback(handler if callable(handler) else _exit, number, frame)


def _exit(number: int, _frame: FrameType | None) -> None:
    sys.exit(128 + number)  # What a shell reports for a process that this signal killed.


class _Watchdog:
    """A thread that learns of signals through Python's wake-up socket, whatever hangs."""

    def __init__(self) -> None:
        self._sender, self._receiver = socket.socketpair()
        for end in self._sender, self._receiver:
            end.setblocking(False)
        self._is_armed = False
        threading.Thread(target=self._watch, name="signal watchdog", daemon=True).start()

    def arm(self) -> None:
        if (theirs := signal.set_wakeup_fd(self._sender.fileno())) != -1:
            signal.set_wakeup_fd(theirs)  # An event loop needs it. A second signal still works.
        self._is_armed = theirs == -1

    def disarm(self) -> None:
        if self._is_armed:
            signal.set_wakeup_fd(-1)
            with suppress(BlockingIOError):
                self._receiver.recv(4096)  # These signals must not cut the next block short.

    def _watch(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._receiver, selectors.EVENT_READ)
            while True:
                selector.select()
                deferral = _current
                with suppress(OSError):
                    if (numbers := self._receiver.recv(1)) and deferral:
                        deferral.enforce(numbers[0])


@functools.cache
def _watchdog_of(_process_id: int) -> _Watchdog:
    """One for each process, since a fork takes no thread along."""
    return _Watchdog()
