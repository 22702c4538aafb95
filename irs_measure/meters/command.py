"""A meter behind a command: it gets an empty line, and answers with a value for each user."""

import math
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from irs_core.errors import MissingValueError, RunError
from irs_core.programs import Program
from irs_core.readers.rows import parse_number
from irs_core.readers.text import quoted
from irs_measure.meters.bands import Band, Trace, user_traces
from irs_measure.meters.meter import TIMEOUT_S, Meter, Value

_MINUS_INFINITY = re.compile(r"-(inf|infinity|∞)")
_NO_VALUE = re.compile(r"(?<![a-z])(nan|none|null)(?=[ij]?(?![a-z]))")
_SPACED_SIGN = re.compile(r" ([+-]) ")  # Within a complex number, as in MATLAB's 1 - 2i.
_MARGIN_S = 0.1


class CommandMeter(Meter):
    """A program as a meter. Each call sends an empty line to its stdin, and reads one line back.

    That line holds a value for each user, separated by `;`: a power in dBm, or a complex
    amplitude such as `0.12-0.3j`. A call returns the value, or a list if there are several.
    `nan` means that there is no value this time, and a sweep or a tuning then asks again.

    Args:
        command: A command line, or its words. It is started once, without a shell.
        timeout_s: How long one reading may take, in seconds.
        band_hz: The lowest and the highest frequency, if each user has a trace in place of a
            value: evenly spaced points, separated by spaces. A call then returns arrays.

    Raises:
        InputError: The command cannot be started.
        RunError: From a call, if the program ends, hangs, or prints anything else or a line too
            many. Also from the end of a `with` block, if a reading was still to come.

    Example:
        ::

            with CommandMeter("python my_sensor.py") as meter:
                print(meter())
    """

    def __init__(
        self,
        command: str | Sequence[str],
        *,
        timeout_s: float = TIMEOUT_S,
        band_hz: tuple[float, float] | None = None,
    ) -> None:
        self._band = None if band_hz is None else Band.of(band_hz)
        self._parse = parse_traces if self._band else parse_values
        self._program = Program(
            command,
            role="meter",
            timeout_s=timeout_s,
            timeout_advice="`timeout_s=` allows it longer.",
        )
        self._count, self._is_answered = 0, False
        self._answered_at = self._slowest_s = 0.0

    def __call__(self) -> Any:
        asked_at = time.monotonic()
        self._is_answered = False
        line = self._program.ask()
        self._is_answered = True
        values = self._parse(line)
        if values is None and not self._parse(_NO_VALUE.sub("0", line.lower())):
            numbers = "numbers between spaces" if self._band else "a number"
            raise RunError(
                f"the meter answered {quoted(line)}, which is not a power in dBm.\n"
                f"It must print just {numbers}, such as -47.3 or 0.12-0.3j, with ; between users, "
                "and all else on stderr."
                + (" A trace needs `band_hz=`." if parse_traces(line) else "")
            )
        # One that is a line ahead has been at work since its last answer, not since our request.
        began_at = max(self._answered_at, asked_at - 1)
        self._answered_at = time.monotonic()
        self._count += 1
        if self._count > 1:  # The first answer also waited for the program to start.
            self._slowest_s = max(self._slowest_s, self._answered_at - began_at)
        if self._count == 2:  # Now its pace is known. Most lines too many come at the start.
            self.verify()
        if values is None:
            raise MissingValueError(
                f"the meter answered {quoted(line)}, which is not a power in dBm."
            )
        values = user_traces(values) if self._band else values
        return values if len(values) > 1 else values[0]

    def verify(self) -> None:
        """Wait for as long as a reading takes, to see whether the program is a line ahead.

        Raises:
            RunError: It printed a line that nobody asked for, so earlier readings are in doubt.
        """
        self._program.expect_silence(self._owed_s)

    def close(self) -> None:
        """End the program."""
        self._program.close()

    def __exit__(self, error_type: object = None, *_: object) -> None:
        if error_type is None and self._is_answered:  # Else a last line was asked for.
            # Whatever the timing, a program that runs to the end of its input shows every line.
            self._program.close(grace_s=1 + self._owed_s)
            for line in filter(self._parse, self._program.leftovers()):
                raise self._program.unasked(line)
        self.close()

    @property
    def _owed_s(self) -> float:
        return min(1.5 * self._slowest_s + _MARGIN_S, self._program.timeout_s)


def parse_values(line: str) -> list[Value] | None:
    """Each user's value, or None if the line holds anything else."""
    return _values(_users(line))


def parse_traces(line: str) -> list[Trace] | None:
    """Each user's points, or None if the line holds anything else."""
    traces: list[Trace] = []
    for user in _users(line):
        words = _SPACED_SIGN.sub(r"\1", user).replace("dbm", "").strip("[]").split()
        if (points := _plain_points(words)) is None:
            if not (values := _values([word.removesuffix(",") for word in words])):
                return None
            points = np.array(values)
        traces.append(points)
    return traces


def _plain_points(words: list[str]) -> Trace | None:
    """The quick way, for numbers as Python prints them."""
    for kind in float, complex:
        with suppress(ValueError):
            points = np.array(list(map(kind, words)))
            is_plain = points.size and np.isfinite(points).all() and "_" not in "".join(words)
            return points if is_plain else None
    return None


def _users(line: str) -> list[str]:
    fields = line.lower().replace("\N{MINUS SIGN}", "-").strip().removesuffix(";").split(";")
    return [field.strip() for field in fields]


def _values(fields: list[str]) -> list[Value] | None:
    values = list(map(_value, fields))
    return None if None in values else [value for value in values if value is not None]


def _value(field: str) -> Value | None:
    if field.endswith(("i", "j", ")")):  # Python prints (1-2j), and MATLAB 1 - 2i.
        plain = re.sub(r"\s*([+-])\s*", r"\1", field).replace("+-", "-").replace(",", ".")
        try:
            return complex(plain.replace("i", "j")) if re.search(r"[\d.][ij]", plain) else None
        except ValueError:
            return None
    number = field.removesuffix("dbm").strip()
    return -math.inf if _MINUS_INFINITY.fullmatch(number) else parse_number(number)
