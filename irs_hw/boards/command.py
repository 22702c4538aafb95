"""A program as a board: for closed SDKs, GPIO and other Pythons."""

import re
import shlex
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, NoReturn

import msgspec
import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from irs_core.errors import InputError
from irs_core.programs import Program, ProgramError
from irs_core.readers.text import printable, quoted
from irs_core.signals import signals_deferred
from irs_hw.beams.stored import StoredBeams
from irs_hw.board import Board, checked_table, reported_beam, reported_table, unreadable
from irs_hw.boards.kind import FullKind
from irs_hw.errors import COUNTING_ADVICE, BoardError, RefusedError, mismatch, warn_of_echo
from irs_hw.layout import Layout, Table, bits_for, parse_grid, stand_in_layout
from irs_hw.layout_keys import Pitch, Side, StateCount

_START_S = 60.0
_MOST_LINE_BYTES = 8 << 20


class _GreetedBeam(msgspec.Struct):
    az_deg: float | None
    el_deg: float = 0
    table: list[list[int]] | None = None


class _Greeting(msgspec.Struct):
    rows: Side | None = None
    columns: Side | None = None
    states: StateCount | None = None
    pitch_m: tuple[Pitch, Pitch] | None = None
    beams: list[_GreetedBeam] | None = None
    idle: int = 0
    readable: bool = False
    group: str = "1x1"
    serial_number: str | int = ""
    timeout_s: Annotated[float, Meta(gt=0, le=3600)] = 10


class CommandBoard(Board):
    """Starts `command` once. A program that ends, hangs or gets out of step stays unreachable."""

    def __init__(self, command: str) -> None:
        if not command.strip():
            raise InputError('the board needs its program, as in "command:python my_board.py".')
        self._name = f"the program {quoted(command)}"
        self._failure: str | None = None
        self._echoes: bool | None = None  # Unknown until it answers with our very line.
        self._lock = threading.Lock()
        self._program = Program(
            command, role="board", timeout_s=_START_S, max_line_bytes=_MOST_LINE_BYTES
        )
        try:
            with self._talking():
                greeting, self.layout = self._greeting(self._program.read())
        except BaseException:
            self.close()
            raise
        self._program.timeout_s = greeting.timeout_s
        self.serial_number, self.readable = str(greeting.serial_number), greeting.readable
        self.proof = "acknowledged"

    @property
    def wire_time_s(self) -> float:
        return 0

    def write(self, table: ArrayLike) -> None:
        wanted = checked_table(self.layout, table)
        held = self._select(wanted) if self.layout.beams else self._send(wanted)
        if held is None:
            self.proof = "sent" if self._echoes else "acknowledged"
            return
        self.proof = "sent" if self._echoes else "confirmed"
        if not np.array_equal(held, wanted):
            advice = "Does it give the cells back row by row?"
            advice = COUNTING_ADVICE if self.layout.beams else advice
            raise mismatch(self._name, self.layout, wanted, held, advice)

    def _select(self, wanted: Table) -> Table | None:
        """Apply a stored beam. -> What the board then reports, if it can."""
        assert self.layout.beams
        with signals_deferred():
            if (answer := self._ask(f"beam {self.layout.beams.number(wanted)}")).lower() != "ok":
                self._end_for(answer, "`ok` or `error`")
            return self.read() if self.readable else None

    def _send(self, wanted: Table) -> Table | None:
        """Apply a table. -> What the board then reports, if it does."""
        request = ",".join(map(str, wanted.ravel().tolist()))
        with signals_deferred():
            answer = self._ask(request)
            if answer == request and self.readable:  # It may be an echo.
                answer = self._ask("read")
            elif answer == request and self._echoes is None:
                answer = self._test_for_echo(request)
        if answer.lower() == "ok":
            return None
        expected = "`ok`, `error` or a table"
        if answer != request and answer in request:  # The true answer follows a part of an echo.
            self._end_for(answer, expected)
        return self._table(answer, expected)

    def read(self) -> Table:
        if not self.readable:
            raise unreadable(self._name)
        answer = self._ask("read")
        if not self.layout.beams:
            return self._table(answer, "a table")
        if not re.fullmatch(r"[0-9]{1,9}", answer):
            self._end_for(answer, "a beam's number")
        return reported_beam(self.layout.beams, int(answer), self._name)

    def _seems_intact(self) -> bool:
        with self._talking():
            self._program.expect_silence()
            if self._program.has_ended:
                self._program.read()  # It raises, with the program's last words.
        return True

    def close(self) -> None:
        self._program.close()

    def _greeting(self, line: str) -> tuple[_Greeting, Layout]:
        try:
            greeting = msgspec.json.decode(line, type=_Greeting)
            return greeting, _layout(greeting)
        except (msgspec.DecodeError, InputError) as error:
            reason = str(error).replace("`$.", "`").rstrip(".")
            raise InputError(
                f"{self._name} began with {quoted(line)}: {reason}.\n"
                "Its first line must be JSON with rows, columns, states and pitch_m ([x, y]), or "
                "with beams, each of which has az_deg."
            ) from None

    def _ask(self, request: str) -> str:
        with signals_deferred(), self._talking():
            answer = self._program.ask(request)
        if re.match(r"(?i)error\b", answer):
            raise RefusedError(f"{self._name} answered: {printable(answer[:500])}")
        return answer

    def _test_for_echo(self, request: str) -> str:
        """Send the table in another spelling, which only an echo keeps; then as usual again."""
        respelled = request.replace(",", ", ", 1)
        answers = []
        with suppress(RefusedError):
            answers.append(self._ask(respelled))
        answers.append(self._ask(request))
        self._echoes = respelled in answers
        if self._echoes:
            warn_of_echo(self._name, "Print the states that the board reports, or `ok`.")
        return answers[-1]

    def _table(self, answer: str, expected: str) -> Table:
        if not re.fullmatch(r"[0-9]{1,9}(?: *+, *+[0-9]{1,9})*+", answer):
            self._end_for(answer, expected)
        return reported_table(self.layout, list(map(int, answer.split(","))), self._name)

    def _end_for(self, answer: str, expected: str) -> NoReturn:
        """Its real answer may follow, and would pass for that to the next table."""
        self._failure = (
            f"{self._name} printed {quoted(answer)} in place of {expected}, and was ended.\n"
            "It must print one line for each line that it gets, and all else on stderr."
        )
        self.close()
        raise BoardError(self._failure)

    @contextmanager
    def _talking(self) -> Iterator[None]:
        with self._lock:
            if self._failure is None:
                try:
                    yield
                    return
                except ProgramError as error:
                    self._failure = f"{self._name}: {error}"
            raise BoardError(self._failure)


def _layout(given: _Greeting) -> Layout:
    if given.beams is None:
        return _cells(given)
    tables = [one.table for one in given.beams if one.table is not None]
    beams = StoredBeams(
        np.array([one.az_deg for one in given.beams], float),
        [one.el_deg for one in given.beams],
        tables=tables or None,
        idle=given.idle,
    )
    return replace(_cells(given), beams=beams) if tables else stand_in_layout(beams)


def _cells(given: _Greeting) -> Layout:
    if not (given.rows and given.columns and given.states and given.pitch_m):
        names = "rows", "columns", "states", "pitch_m"
        missing = next(name for name in names if getattr(given, name) is None)
        raise InputError(f"Object missing required field `{missing}`")
    return Layout(
        *(given.rows, given.columns, bits_for(given.states), *given.pitch_m),
        states=given.states,
        group=parse_grid(given.group, "group"),
    )


def _locate(command: str, folder: Path) -> str:
    """Each word that names a file in `folder` becomes its whole path."""
    is_posix = sys.platform != "win32"
    try:
        words = shlex.split(command, posix=is_posix)
    except ValueError:
        return command  # Starting it tells what is wrong.
    words = words if is_posix else [word.strip('"') for word in words]
    found = [
        str((folder / word).absolute())
        if re.search(r"[./\\]", word) and _is_file(folder / word)
        else word
        for word in words
    ]
    if found == words:
        return command
    return shlex.join(found) if is_posix else subprocess.list2cmdline(found)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # A word may be too long for a name.
        return False


KIND = FullKind(reports_layout=True, open=CommandBoard, locate=_locate)
