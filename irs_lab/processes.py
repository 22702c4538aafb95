"""Running `irs` commands as child processes that never outlive their parent.

This imports nothing else of ours, since the pytest plugin runs beside a lab's own `protocol.py`.
"""

import ctypes
import functools
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from typing import Any, NoReturn, Self

from irs_core.errors import IrsError

STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)
]

_START_S = 60.0
_STOP_S = 5.0
_WATCH_S = 0.5
_PR_SET_PDEATHSIG = 1


class StartError(IrsError):
    """A service ended, or stayed silent, before it was ready."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


def spawn(*arguments: object, module: str = "irs_lab", **options: Any) -> "subprocess.Popen[str]":
    """Start `irs ARGUMENTS`, out of reach of Ctrl-C, so that its parent can end it in order."""
    if sys.platform == "linux":  # Covers a parent that is killed outright.
        prctl = ctypes.CDLL(None).prctl
        options["preexec_fn"] = functools.partial(prctl, _PR_SET_PDEATHSIG, int(signal.SIGTERM))
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        options["start_new_session"] = True
    # -P keeps the working folder's modules from standing in for ours.
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, text=True, **options)


def end_with_parent(parent_pid: int) -> None:
    """Start a worker of a pool with this. It would else wait on after its parent was killed."""
    import psutil

    # Not by prctl, which is Linux's only, and fires when the thread that started us ends.
    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_pid)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_WATCH_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def ask_to_stop(process: "subprocess.Popen[str]") -> None:
    """Let a process from `spawn` finish in order. On Windows `terminate` would kill it."""
    if sys.platform == "win32":
        with suppress(OSError):  # Ctrl-Break needs a console.
            process.send_signal(signal.CTRL_BREAK_EVENT)
            return
    process.terminate()


def end(process: "subprocess.Popen[str]") -> int:
    """Ask a process to stop, kill it if it does not, and return its exit status."""
    ask_to_stop(process)
    try:
        return process.wait(_STOP_S)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()


def sleep_until_stopped() -> NoReturn:
    """Raises KeyboardInterrupt in the end. On Windows, Ctrl-C would not end a wait for an event."""
    while True:
        time.sleep(0.1)  # A signal that comes just as a sleep begins is seen only at its end.


class Service:
    """A command that prints its port or address once it is ready, and runs until stopped."""

    def __init__(self, *arguments: object, **options: Any) -> None:
        self._name = f"irs {arguments[0]}"
        self._stderr = tempfile.TemporaryFile("a+", errors="replace")  # noqa: SIM115
        self.process = spawn(*arguments, stdout=subprocess.PIPE, stderr=self._stderr, **options)

    @functools.cached_property
    def ready(self) -> str:
        """Its first line, waited for on first use, so that several services start side by side."""
        watchdog = threading.Timer(_START_S, self.process.kill)
        watchdog.start()
        try:
            line = self.process.stdout.readline() if self.process.stdout else ""
        finally:
            watchdog.cancel()
        if not line:
            status = self.process.wait()
            reason = self.messages().strip().removeprefix("error: ")
            raise StartError(f"`{self._name}` did not start: {reason}", status)
        return line.strip()

    def messages(self) -> str:
        """What it has written to stderr."""
        self._stderr.seek(0)
        return self._stderr.read()

    def close(self) -> None:
        with self.process, self._stderr:
            end(self.process)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def resident_mb(pid: int) -> float:
    """A process's memory; 0 once it has ended.

    Its children count, since on Windows an environment's Python only launches the real one.
    """
    import psutil

    try:
        process = psutil.Process(pid)
        return sum(one.memory_info().rss for one in [process, *process.children()]) / 1e6
    except psutil.NoSuchProcess:
        return 0.0
