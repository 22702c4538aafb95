"""A meter behind a command: it gets an empty line, and answers with a value for each user."""

import math
import re
import time
from collections.abc import Sequence

from irs_core.errors import RunError
from irs_core.programs import Program
from irs_core.readers.rows import parse_number
from irs_core.readers.text import quoted
from irs_measure.meters.meter import TIMEOUT_S, Meter, Value

_MINUS_INFINITY = re.compile(r"-(inf|infinity|∞)")
_MARGIN_S = 0.1


class CommandMeter(Meter):
    """A program as a meter. Each call sends an empty line to its stdin, and reads one line back.

    That line holds a value for each user, separated by `;`: a power in dBm, or a complex
    amplitude such as `0.12-0.3j`. A call returns the value, or a list if there are several.

    Args:
        command: A command line, or its words. It is started once, without a shell.
        timeout_s: How long one reading may take, in seconds.

    Raises:
        InputError: The command cannot be started.
        RunError: From a call, if the program ends, hangs, or prints anything else or a line too
            many. Also from the end of a `with` block, if a reading was still to come.

    Example:
        ::

            with CommandMeter("python my_sensor.py") as meter:
                print(meter())
    """

    def __init__(self, command: str | Sequence[str], *, timeout_s: float = TIMEOUT_S) -> None:
        self._program = Program(
            command,
            role="meter",
            timeout_s=timeout_s,
            timeout_advice="`timeout_s=` allows it longer.",
        )
        self._count = 0
        self._answered_at = self._slowest_s = 0.0

    def __call__(self) -> Value | list[Value]:
        asked_at = time.monotonic()
        line = self._program.ask()
        if (values := parse_values(line)) is None:
            raise RunError(
                f"the meter answered {quoted(line)}, which is not a power in dBm.\n"
                "It must print just a number, such as -47.3 or 0.12-0.3j, with ; between users, "
                "and all else on stderr."
            )
        # One that is a line ahead has been at work since its last answer, not since our request.
        began_at = max(self._answered_at, asked_at - 1)
        self._answered_at = time.monotonic()
        self._count += 1
        if self._count > 1:  # The first answer also waited for the program to start.
            self._slowest_s = max(self._slowest_s, self._answered_at - began_at)
        if self._count == 2:  # Now its pace is known. Most lines too many come at the start.
            self.verify()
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
        if error_type is None and self._count:
            # Whatever the timing, a program that runs to the end of its input shows every line.
            self._program.close(grace_s=1 + self._owed_s)
            for line in filter(parse_values, self._program.leftovers()):
                raise self._program.unasked(line)
        self.close()

    @property
    def _owed_s(self) -> float:
        return min(1.5 * self._slowest_s + _MARGIN_S, self._program.timeout_s)


def parse_values(line: str) -> list[Value] | None:
    """Each user's value, or None if the line holds anything else."""
    fields = line.lower().replace("\N{MINUS SIGN}", "-").strip().removesuffix(";").split(";")
    values = [_value(field.strip()) for field in fields]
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
