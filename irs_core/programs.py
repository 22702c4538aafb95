"""A user's program, kept running beside ours, that answers each line with one line."""

import os
import queue
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from io import BufferedReader, FileIO
from typing import IO, Self

from irs_core.errors import InputError, OutOfStepError, RunError
from irs_core.readers.text import quoted

_GRACE_S = 1.0
_KEPT_LINES = 16
_SLICE_S = 0.1  # A signal that comes just as a wait begins is seen only at its end.


class ProgramError(RunError):
    """The program ended, hung or printed a line too many. It is closed."""


class UnaskedLineError(ProgramError, OutOfStepError):
    """The program printed a line too many."""


class Program:
    """Starts `command` once, without a shell. Closing ends it, and on POSIX whatever it started.

    Args:
        command: A command line, or its words.
        role: What messages call it, such as "meter".
        timeout_s: How long each line may take to come.
        max_line_bytes: A longer line counts as several.
        timeout_advice: Ends the message about a time-out.

    Raises:
        InputError: It cannot be started.
    """

    def __init__(
        self,
        command: str | Sequence[str],
        *,
        role: str,
        timeout_s: float,
        max_line_bytes: int = 1 << 16,
        timeout_advice: str = "",
    ) -> None:
        self.timeout_s = timeout_s
        self.closed = False
        self._role, self._timeout_advice = role, timeout_advice
        self._process = process = _start(command, role)
        self._requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._complaints: deque[bytes] = deque(maxlen=2)
        # Threads, since Windows can neither poll a pipe nor write to one with a time-out.
        _in_thread(_feed, process.stdin, self._requests)
        self._listeners = [
            _in_thread(_listen, process.stdout, self._keep_line, max_line_bytes),
            _in_thread(_listen, process.stderr, self._keep_complaint, max_line_bytes),
        ]

    @property
    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def ask(self, request: str = "") -> str:
        """Send one line, and return the answer."""
        self.expect_silence()  # A line too many would shift every later answer.
        self._requests.put(request.encode() + b"\n")
        return self.read()

    def read(self) -> str:
        """The next line, stripped. On its own, this is for a greeting."""
        try:
            line = self._next_line(self.timeout_s)
            if line is None:
                raise ProgramError(
                    f"the {self._role} did not answer within {self.timeout_s:g} s.\n"
                    f"Does it flush its output after each line? {self._timeout_advice}".strip()
                )
            if not line:
                raise self._ended()
        except BaseException:
            self.close()  # Its late answer must never pass for the next one.
            raise
        return _text(line)

    def expect_silence(self, wait_s: float = 0) -> None:
        """Raise ProgramError if a line has come unasked, or comes within `wait_s`."""
        if line := self._next_line(wait_s):
            self.close()
            raise self.unasked(_text(line))

    def unasked(self, line: str) -> ProgramError:
        """The error for a line too many."""
        return UnaskedLineError(
            f"the {self._role} printed {quoted(line)} unasked, so earlier answers may be out of "
            "step.\nIt must print one line for each line that it gets, and all else on stderr."
        )

    def close(self, grace_s: float = _GRACE_S) -> None:
        """End its input, give it `grace_s` to release what it holds, and then end it."""
        if self.closed:
            return
        self.closed = True
        try:
            self._requests.put(b"")
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(grace_s)
        finally:
            if sys.platform == "win32":
                self._process.kill()
            else:  # The whole group, since the command may be a wrapper script.
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def leftovers(self) -> list[str]:
        """After `close`, the first few lines that nobody read."""
        self._listeners[0].join(_GRACE_S)
        lines = [self._lines.get() for _ in range(self._lines.qsize())]
        return [_text(line) for line in lines if line]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _next_line(self, wait_s: float) -> bytes | None:
        """None if nothing came in time, and b"" once its output has ended."""
        if self.closed:
            raise ProgramError(f"the {self._role} is closed. Start it again.")
        deadline = time.monotonic() + wait_s
        while True:
            left_s = max(deadline - time.monotonic(), 0)
            with suppress(queue.Empty):
                if not (line := self._lines.get(timeout=min(left_s, _SLICE_S))):
                    self._lines.put(line)
                return line
            if not left_s:
                return None

    def _keep_line(self, line: bytes) -> None:
        if self._lines.qsize() < _KEPT_LINES:  # One that floods us must not fill the memory.
            self._lines.put(line)

    def _keep_complaint(self, line: bytes) -> None:
        if line.strip():
            self._complaints.append(line.strip()[:200])

    def _ended(self) -> ProgramError:
        self.close()
        self._listeners[1].join(_GRACE_S)
        last = _text(b" ".join(self._complaints))
        hint = f"Its last words: {last}" if last else "It must keep running between requests."
        status = self._process.returncode
        return ProgramError(f"the {self._role} ended with status {status}.\n{hint}")


def _start(command: str | Sequence[str], role: str) -> subprocess.Popen[bytes]:
    try:
        # Windows splits a command line itself, and has backslashes in its paths.
        split = isinstance(command, str) and sys.platform != "win32"
        words = shlex.split(str(command)) if split else command
        if not words:
            raise ValueError("the command is empty")
        return subprocess.Popen(
            words,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            # Ctrl-C in our terminal must not reach it: we may still have a table to put back.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            env=os.environ | {"PYTHONUNBUFFERED": "1"},  # Most are Python scripts.
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot start the {role} {command!r}: {getattr(error, 'strerror', error)}.\n"
            f"No shell runs it, so name the program first, as in 'python {role}.py'."
        ) from None


def _in_thread(job: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=job, args=arguments, daemon=True)
    thread.start()
    return thread


def _feed(stream: IO[bytes], requests: queue.SimpleQueue[bytes]) -> None:
    """Write each request, until b"". If the program has ended, the end of its output says so."""
    with suppress(OSError), stream:
        while rest := requests.get():
            while rest:
                rest = rest[stream.write(rest) :]


def _listen(stream: FileIO, keep: Callable[[bytes], None], max_line_bytes: int) -> None:
    """Pass on each line, then b"" for the end."""
    with BufferedReader(stream) as lines:
        while line := lines.readline(max_line_bytes):
            keep(line)
    keep(b"")


def _text(line: bytes) -> str:
    return line.decode("utf-8-sig", errors="replace").strip()
