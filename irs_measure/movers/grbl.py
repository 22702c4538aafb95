"""One axis of a machine that runs Grbl 1.1.

A move is a jog: unlike G0 it can be cancelled without a reset, and changes no mode of the parser.
"""

import logging
import os
import re
import time
from contextlib import suppress
from typing import Annotated

from msgspec import Meta, Struct

from irs_core.errors import InputError, RunError
from irs_core.readers.text import quoted
from irs_core.signals import signals_deferred
from irs_hw.errors import BoardError
from irs_hw.ports.port import Port
from irs_measure.meters.address import split_address
from irs_measure.movers.arrival import POLL_S
from irs_measure.movers.mover import ANSWER_TIMEOUT_S, MORE_TIME, Mover, exact
from irs_measure.movers.sharing import SharedDevice, claimed

_log = logging.getLogger(__name__)

_LETTERS = "XYZABC"
_STATUS_QUERY, _CANCEL_JOG, _RESET = b"?", b"\x85", b"\x18"
_BOOT_S = 2.5  # An Arduino's bootloader runs for up to 2 s, and must be sent nothing.
_REPORTS_PER_OFFSET = 30  # The work offset comes at least this often.
_REPORT_RESOLUTION_MM = 0.003  # A position and an offset, each to four decimals of an inch.
_MM_PER_INCH = 25.4
_IN_INCHES, _SOFT_LIMITS, _HOMING_DIRECTIONS = 13, 20, 23
_STEPS_PER_MM, _MAX_RATE, _TRAVEL = 100, 110, 130  # Those of X. The other axes follow.
_SETTING = re.compile(r"\$(\d+)=(-?\d+\.?\d*)")
_COORDINATES = re.compile(r"\|(MPos|WPos|WCO):(-?\d+\.\d+(?:,-?\d+\.\d+)*)")
_MEANINGS = {
    "error:5": "homing is not enabled",
    "error:8": "it is not idle",
    "error:9": "it is locked",
    "error:15": "the target is beyond its travel",
    "ALARM:1": "a limit switch was hit",
    "ALARM:2": "the target is beyond its travel",
    "ALARM:3": "it was reset while it moved",
    "ALARM:8": "homing did not clear the switch",
    "ALARM:9": "homing found no switch",
}
_USAGE = "This mover's options are axis (a letter), feed, baud, home and unlock."


class _GrblOptions(Struct, forbid_unknown_fields=True):
    axis: Annotated[str, Meta(pattern=r"^[XYZABCxyzabc]\Z")] = "X"
    feed: Annotated[float, Meta(ge=0.001, le=1e6)] | None = None
    baud: Annotated[int, Meta(ge=300, le=10**7)] = 115_200
    home: bool = False
    unlock: bool = False


class _Grbl(SharedDevice):
    def __init__(self, place: str, options: _GrblOptions, timeout_s: float) -> None:
        super().__init__(f"Grbl at {place}")
        self.options = options
        self._answer_s = min(timeout_s, ANSWER_TIMEOUT_S)
        self._received = b""
        self._reported: dict[str, list[float]] = {}
        self._failure: str | None = None
        self._port = Port(place, options.baud)
        try:
            self._start(timeout_s)
        except BaseException:
            self.close()
            raise

    def position(self, index: int) -> float:
        """In work coordinates, as of the last report."""
        if "WPos" in self._reported:
            return self._coordinate("WPos", index)
        return self._coordinate("MPos", index) - self._coordinate("WCO", index)

    def travel(self, index: int) -> tuple[float, float] | None:
        """Its soft limits in work coordinates, if they are on."""
        length = self.settings.get(_TRAVEL + index)
        if not (length and self.settings.get(_SOFT_LIMITS)):
            return None
        offset = self._coordinate("WCO", index)
        homes_downwards = int(self.settings.get(_HOMING_DIRECTIONS, 0)) >> index & 1
        low = 0 if self._homing_sets_origin and homes_downwards else -length
        return round(low - offset, 6), round(low + length - offset, 6)

    def jog(self, words: str, timeout_s: float) -> None:
        if self._failure:
            raise RunError(f"{self.label} has failed before: {self._failure}")
        try:
            self._command(f"$J=G90 G21 {words}")  # Its `ok` means only that the move is planned.
            self._await_idle(timeout_s)
        except BaseException as error:
            self._failure = str(error) or "a move was interrupted."
            self._cancel()
            raise

    def close(self) -> None:
        self._port.close()

    def _start(self, timeout_s: float) -> None:
        has_restarted = self._await_banner()
        state = self._state()
        if self.options.home:
            self._home(timeout_s)
        elif self.options.unlock and state == "Alarm":
            self._command("$X")
        self._await_idle(timeout_s)  # A run that was killed may have left it moving.
        found = map(_SETTING.match, self._command("$$"))
        self.settings = {int(one[1]): float(one[2]) for one in found if one}
        self._homing_sets_origin = any(re.match(r"\[OPT:[^,]*Z", x) for x in self._command("$I"))
        for _ in range(_REPORTS_PER_OFFSET):
            if "WCO" not in self._reported:
                self._state()
        if has_restarted and not self.options.home:
            _log.warning(
                "%s restarted when its port was opened, so it takes where it stands for its "
                "machine zero. If it stands elsewhere, stop and move it there.",
                self.label,
            )

    def _await_banner(self) -> bool:
        """Whether it restarted. Most do when the port is opened, and are deaf until then."""
        deadline = time.monotonic() + _BOOT_S
        with suppress(TimeoutError):
            while not _is_banner(self._line(deadline)):
                pass
            return True
        return False

    def _home(self, timeout_s: float) -> None:
        try:
            self._command("$H", timeout_s)
        except BaseException:
            with suppress(BoardError):
                self._port.send(_RESET)  # Nothing else ends a homing cycle.
            raise

    def _await_idle(self, timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while (state := self._state()) != "Idle":
            if state == "Alarm":
                raise RunError(
                    f"{self.label} is locked by an alarm, and may not know its position.\n"
                    "See that its way is free. Then end its address in ?home=true to home it, or "
                    "in ?unlock=true to go on from where it stands."
                )
            if state not in ("Jog", "Run"):
                raise RunError(
                    f"{self.label} is in the state {quoted(state)}, and takes no move.\n"
                    "Close its door, release its hold, or reset it."
                )
            if time.monotonic() > deadline:
                raise RunError(
                    f"{self.label} is still moving after {timeout_s:g} s.\n"
                    f"Raise feed in its address. {MORE_TIME}"
                )
            time.sleep(POLL_S)

    def _cancel(self) -> None:
        """Twice, since a cancellation overtakes a jog that is still being parsed."""
        try:
            with signals_deferred():
                self._port.send(_CANCEL_JOG)
                time.sleep(POLL_S)
                self._port.send(_CANCEL_JOG)
        except BoardError as error:
            _log.warning("the machine may still be moving: %s", error)

    def _state(self) -> str:
        self._port.send(_STATUS_QUERY)
        deadline = time.monotonic() + self._answer_s
        while not (line := self._answer("?", deadline)).startswith("<"):
            pass
        if "|" not in line:
            raise RunError(f"{self.label} reports {quoted(line)}. It needs Grbl 1.1 or later.")
        for key, numbers in _COORDINATES.findall(line):
            self._reported[key] = [float(number) for number in numbers.split(",")]
        return line[1:].partition("|")[0]

    def _command(self, command: str, timeout_s: float | None = None) -> list[str]:
        """The lines before its `ok`."""
        self._port.send(command.encode() + b"\n")
        deadline = time.monotonic() + (timeout_s or self._answer_s)
        return list(iter(lambda: self._answer(command, deadline), "ok"))

    def _answer(self, command: str, deadline: float) -> str:
        try:
            line = self._line(deadline)
        except TimeoutError:
            raise RunError(
                f"{self.label} did not answer {quoted(command)} in time.\n"
                "Is it powered, does it run Grbl 1.1, and is baud in its address right?"
            ) from None
        if _is_banner(line):
            raise RunError(
                f"{self.label} has restarted, and so lost its position.\n"
                "Check its power supply and its cable. Move it to its zero before you go on."
            )
        if line.startswith(("error:", "ALARM:")):
            meaning = _MEANINGS.get(line, "Grbl's manual lists the codes")
            raise RunError(f"{self.label} reports {quoted(line)}: {meaning}.")
        return line

    def _line(self, deadline: float) -> str:
        while (left_s := deadline - time.monotonic()) > 0:
            line, end, rest = self._received.partition(b"\n")
            if end:
                self._received = rest
                return line.decode("latin-1").strip()
            self._received += self._port.receive(left_s)
        raise TimeoutError

    def _coordinate(self, key: str, index: int) -> float:
        if index >= len(numbers := self._reported.get(key, [])):
            raise RunError(f"{self.label} reports no {key} for {_LETTERS[index]}.")
        return numbers[index] * (_MM_PER_INCH if self.settings.get(_IN_INCHES) else 1)


class GrblMover(Mover):
    _limits_advice = "These are Grbl's soft limits, in its work coordinates."

    def __init__(self, address: str, *, name: str, timeout_s: float) -> None:
        super().__init__(name)
        place, options = split_address(address, _GrblOptions, name=address, usage=_USAGE)
        self._letter, self._timeout_s = options.axis.upper(), timeout_s
        self._index = index = _LETTERS.index(self._letter)
        key = ("grbl", os.path.realpath(place))
        with self._held as held:
            self._grbl = grbl = held.enter_context(
                claimed(key, self._letter, lambda: _Grbl(place, options, timeout_s))
            )
            if options.home and not grbl.options.home:
                raise InputError(f"{grbl.label} is open already. Give home=true to its first axis.")
            if not all(grbl.settings.get(first + index) for first in (_STEPS_PER_MM, _MAX_RATE)):
                raise InputError(f"{grbl.label} has no axis {self._letter}.")
            self._feed = options.feed or grbl.settings[_MAX_RATE + index]
            self._tolerance = 1 / grbl.settings[_STEPS_PER_MM + index] + _REPORT_RESOLUTION_MM
            self.limits = grbl.travel(index) or self.limits
            self._held = held.pop_all()

    def _move(self, value: float) -> None:
        with self._grbl.lock:
            self._grbl.jog(f"{self._letter}{exact(value)} F{exact(self._feed)}", self._timeout_s)
            found = self._grbl.position(self._index)
        if abs(found - value) > self._tolerance:
            raise RunError(
                f"{self._grbl.label} stopped at {found:.3f}.\n"
                "Was its hold button pressed, or its door opened?"
            )


def _is_banner(line: str) -> bool:
    return re.search(r"Grbl\w* \d", line) is not None  # Noise from the restart may precede it.
