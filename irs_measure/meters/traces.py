"""Fresh traces from a SCPI instrument that is set up, and the frequencies of their points."""

import logging
import math
import re
import time

import numpy as np

from irs_core.array_types import ComplexArray, FloatArray
from irs_core.errors import RunError
from irs_measure.meters.description import MeterDescription, Poll, awaits_completion
from irs_measure.meters.session import USUAL_WAIT_S, ScpiSession

_log = logging.getLogger(__name__)

# Seconds, dBm and points' numbers begin below the first and end below the second. No band does.
_LEAST_START_HZ, _LEAST_STOP_HZ = 1e3, 1e6
_BRACKETS = str.maketrans("", "", "[]")
_BLOCK_HEADER = re.compile(r"^#(?:0|1\d|2\d{2}|3\d{3}|4\d{4}|5\d{5}|6\d{6}|7\d{7}|8\d{8}|9\d{9})")
_UNIT = re.compile(r"\s*dBm$", re.IGNORECASE)


class TraceReader:
    """It sweeps once at the start, which outlasts any earlier sweep and shows a wrong command.

    Attributes:
        points: The length of a trace. An analyzer's marker is a trace of one point.
        frequencies_hz: Each point's, (points,); or None if the instrument does not tell.
        is_cw: Whether all points are at one frequency, and the sweep is over time or power.
    """

    def __init__(self, session: ScpiSession, description: MeterDescription) -> None:
        self._session, self._description = session, description
        self._width = len(description.answer.split(","))
        self._finished = self._known_poll()
        self.points, self.is_cw = 1, False
        self.frequencies_hz: FloatArray | None = None
        self._read_axis(*self._sweep()[0])

    def read(self) -> list[FloatArray | ComplexArray]:
        """Trigger a sweep, and give each user's trace: dBm or complex amplitudes, (points,)."""
        return [self._trace(query, answer) for query, answer in self._sweep()]

    def _known_poll(self) -> Poll | None:
        """A poll that only backs up a trigger's *OPC? may be unknown to some models."""
        poll, session = self._description.finished, self._session
        is_backup = any(map(awaits_completion, self._description.trigger))
        if poll and is_backup and session.try_asking(poll.ask, USUAL_WAIT_S) is None:
            _log.warning(
                "%s does not know %s, so only its trigger is awaited.", session.name, poll.ask
            )
            return None
        return poll

    def _sweep(self) -> list[tuple[str, str]]:
        session, description = self._session, self._description
        session.run(description.trigger)
        self._await_end()
        answered = session.run(description.read)
        if errors := session.errors():
            self._find_failing_command()
            commands = "; ".join([*description.trigger, *description.read])
            raise session.failed(f"a reading ({commands}), but not when it was repeated", errors[0])
        return answered

    def _find_failing_command(self) -> None:
        """Repeat the reading with a check after each command, which is too slow for every one."""

        def run_checked(commands: list[str]) -> None:
            for command in commands:
                self._session.run([command])
                self._session.check(command)

        run_checked(self._description.trigger)
        if self._finished:
            self._await_end()
            self._session.check(self._finished.ask)
        run_checked(self._description.read)

    def _await_end(self) -> None:
        """The word "finished" counts once the sweep was seen to run, or has had time to start."""
        if (poll := self._finished) is None:
            return
        start_s = min(poll.start_s, self._session.timeout_s / 2) if self._description.trigger else 0
        has_started, started_by = start_s == 0, math.inf
        for answer in self._session.poll(poll.ask):
            try:
                is_finished = poll.means_finished(answer)
            except ValueError:
                raise self._session.unexpected(poll.ask, answer) from None
            if is_finished and has_started:
                return
            # The time counts from its first answer, which shows that it has heard the trigger.
            started_by = min(started_by, time.monotonic() + start_s)
            has_started = has_started or not is_finished or time.monotonic() >= started_by

    def _read_axis(self, query: str, answer: str) -> None:
        if self._description.answer == "hz,re,im":
            fields = _fields(answer)[::3]
        elif (trace := self._description.trace) and self._description.read == trace.read:
            asked = self._session.run([trace.start, trace.stop])
            ends_hz = [self._numbers([told], one, told)[0] for one, told in asked]
            fields = list(map(str, np.linspace(ends_hz[0], ends_hz[1], len(_fields(answer)))))
        elif not self._description.frequencies:
            return
        elif listed := self._session.try_asking(self._description.frequencies, USUAL_WAIT_S):
            query, answer, fields = self._description.frequencies, listed, _fields(listed)
        else:
            self.points = max(len(_fields(answer)) // self._width, 1)
            return
        axis = self._numbers(fields, query, answer)
        if not np.isfinite(axis).all():
            raise self._session.unexpected(query, answer)
        self.points = axis.size
        self.is_cw = bool(axis.min() < _LEAST_START_HZ and axis.max() < _LEAST_STOP_HZ)
        if not self.is_cw:
            self.frequencies_hz = axis
        elif frequency_hz := self._cw_frequency_hz():
            self.frequencies_hz = np.full(self.points, frequency_hz)

    def _cw_frequency_hz(self) -> float | None:
        for source in self._description.cw_frequency:
            if source.ask and source.when:
                mode = self._session.try_asking(source.ask, USUAL_WAIT_S) or ""
                if source.when.lower() not in mode.lower():
                    continue
            answer = self._session.try_asking(source.read, USUAL_WAIT_S)
            return float(self._numbers([answer], source.read, answer)[0]) if answer else None
        return None

    def _trace(self, query: str, answer: str) -> FloatArray | ComplexArray:
        fields = _fields(_UNIT.sub("", answer) if self._width == 1 else answer)
        if len(fields) != self._width * self.points:
            raise RunError(
                f"the meter {self._session.name} answered {query} with {len(fields)} numbers in "
                f"place of {self._width * self.points}.\n"
                "Was its sweep changed? Is it that kind of instrument?"
            )
        rows = self._numbers(fields, query, answer).reshape(self.points, self._width)
        return rows[:, 0] if self._width == 1 else rows[:, -2:].copy().view(complex)[:, 0]

    def _numbers(self, fields: list[str], query: str, answer: str) -> FloatArray:
        try:
            return np.array(fields, float)
        except ValueError:
            raise self._session.unexpected(query, answer) from None


def _fields(answer: str) -> list[str]:
    return _BLOCK_HEADER.sub("", answer).translate(_BRACKETS).rstrip(",").split(",")
