"""A power meter behind a command: it gets an empty line, and answers with the power in dBm."""

import os
import queue
import shlex
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, Self

from irs_core.errors import InputError, RunError
from irs_core.readers.rows import parse_number
from irs_core.readers.text import quoted

TIMEOUT_S = 10.0
_GRACE_S = 1.0
_MAX_LINE_BYTES = 4096


class CommandMeter:
    """Starts `command` without a shell; each call is one reading. Closing ends the command."""

    def __init__(self, command: str | Sequence[str], *, timeout_s: float = TIMEOUT_S) -> None:
        self._timeout_s = timeout_s
        self._process = _start(command)
        self._answers: queue.Queue[bytes] = queue.Queue(maxsize=2)
        self._complaints: deque[bytes] = deque(maxlen=2)
        self._listeners = [
            threading.Thread(target=_listen, args=job, daemon=True)
            for job in [
                (self._process.stdout, self._keep_answer),
                (self._process.stderr, self._keep_complaint),
            ]
        ]
        for listener in self._listeners:
            listener.start()

    def __call__(self) -> float:
        if self._stdin.closed:
            raise RunError("the meter is closed. Start it again.")
        # A line too many would pair every later reading with the wrong table.
        with suppress(queue.Empty):
            if unasked := self._answers.get_nowait():
                raise RunError(
                    f"the meter printed {_shown(unasked)} unasked.\n"
                    "It must print one line for each line that it gets, and all else on stderr."
                )
            raise self._ended()
        with suppress(OSError):  # If it has ended, the end of its output says so below.
            os.write(self._stdin.fileno(), b"\n")
        try:
            answer = self._answers.get(timeout=self._timeout_s)
        except queue.Empty:
            self.close()  # Its late answer must never pass for the next one.
            raise RunError(
                f"the meter did not answer within {self._timeout_s:g} s.\n"
                "Does it flush its output after each line? `timeout_s=` allows it longer."
            ) from None
        if not answer:
            raise self._ended()
        text = answer.decode(errors="replace").lower().strip().removesuffix("dbm").strip()
        if (power_dbm := parse_number(text)) is None:
            raise RunError(
                f"the meter answered {_shown(answer)}, which is not a power in dBm.\n"
                "It must print just a number, such as -47.3, and all else on stderr."
            )
        return power_dbm

    def close(self) -> None:
        if self._stdin.closed:
            return
        try:
            self._stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_GRACE_S)  # Time to release its instrument.
        finally:
            if sys.platform == "win32":
                self._process.kill()
            else:  # The whole group, since the command may be a wrapper script.
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _stdin(self) -> IO[bytes]:
        return self._process.stdin  # type: ignore[return-value]

    def _keep_answer(self, line: bytes) -> None:
        with suppress(queue.Full):
            self._answers.put_nowait(line)

    def _keep_complaint(self, line: bytes) -> None:
        if line.strip():
            self._complaints.append(line.strip()[:200])

    def _ended(self) -> RunError:
        self.close()
        self._listeners[1].join(_GRACE_S)
        last = b" ".join(self._complaints).decode(errors="replace")
        hint = f"Its last words: {last}" if last else "It must keep running between readings."
        return RunError(f"the meter ended with status {self._process.returncode}.\n{hint}")


def _start(command: str | Sequence[str]) -> subprocess.Popen[bytes]:
    try:
        # Windows splits a command line itself, and has backslashes in its paths.
        split = isinstance(command, str) and sys.platform != "win32"
        words = shlex.split(str(command)) if split else command
        if not words:
            raise ValueError("the command is empty")
        return subprocess.Popen(
            words,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
            env=os.environ | {"PYTHONUNBUFFERED": "1"},  # Most meters are Python scripts.
        )
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot start the meter {command!r}: {getattr(error, 'strerror', error)}.\n"
            "No shell runs it, so name the program first, as in 'python meter.py'."
        ) from None


def _listen(stream: IO[bytes], keep: Callable[[bytes], None]) -> None:
    """Pass on each line, then b"" for the end. A thread, as Windows cannot poll a pipe."""
    with stream:
        while line := stream.readline(_MAX_LINE_BYTES):
            keep(line)
    keep(b"")


def _shown(line: bytes) -> str:
    return quoted(line.decode(errors="replace").strip())
