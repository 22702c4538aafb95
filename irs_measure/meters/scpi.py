"""A SCPI instrument as a meter, driven by its description."""

import logging
import threading
import time
from contextlib import closing

import numpy as np

from irs_core.errors import InputError, RunError
from irs_measure.meters.description import CARRIER, FOUND, MeterDescription, Poll, SetupStep
from irs_measure.meters.meter import Meter, Value, checked
from irs_measure.meters.session import ScpiSession

_log = logging.getLogger(__name__)

# After this long a query may be unknown. A slower answer is still caught, at a round trip's cost.
_OPTIONAL_WAIT_S, _USUAL_WAIT_S = 0.3, 2.0
_POLL_S = 0.001
_NEAR = 1e-3
_BRACKETS = str.maketrans("", "", "[]")


class ScpiMeter(Meter):
    """Each call triggers a sweep and waits for its end. Closing undoes the set-up."""

    def __init__(
        self,
        description: MeterDescription,
        address: str,
        *,
        name: str,
        frequency_hz: float | None,
        timeout_s: float,
    ) -> None:
        self._description, self._name, self._frequency_hz = description, name, frequency_hz
        self._session = ScpiSession(
            name, address, default_port=description.port, timeout_s=timeout_s
        )
        self._undo: list[str] = []
        self._lock = threading.RLock()  # Another thread may close it during a reading.
        self._closed = False
        try:
            self._set_up()
            # This also outlasts any sweep that began earlier, and fails before a board is touched.
            self._point, self._points = self._find_point(self._sweep()[0])
        except BaseException as error:
            self._close(patient=not isinstance(error, RunError))
            raise

    def __call__(self) -> Value | list[Value]:
        with self._lock:
            if self._closed:
                raise RunError(f"the meter {self._name} is closed. Open it again.")
            try:
                values = [self._value(*answered) for answered in self._sweep()]
            except BaseException as error:  # A late answer must never pass for the next one.
                self._close(patient=not isinstance(error, RunError))
                raise
        return values if len(values) > 1 else values[0]

    def close(self) -> None:
        with self._lock:
            self._close(patient=True)

    def _set_up(self) -> None:
        query = self._description.errors
        if query and not self._session.watch_errors(query, _USUAL_WAIT_S):
            _log.warning("%s does not know %s, so its errors may go unseen.", self._name, query)
        done: dict[str, bool] = {}
        for step in self._description.setup:
            if not isinstance(step.optional, str):
                self._take(step)
            elif not done.get(step.optional):
                done[step.optional] = self._take(step)
        for purpose in (purpose for purpose, understood in done.items() if not understood):
            _log.warning(
                "%s knows no command of ours for %s. Check it by hand.", self._name, purpose
            )

    def _take(self, step: SetupStep) -> bool:
        """Whether the instrument understood the step's question."""
        if self._frequency_hz is None and CARRIER in (step.send or ""):
            return True
        wait_s = _OPTIONAL_WAIT_S if step.optional else _USUAL_WAIT_S
        found = self._session.try_asking(step.ask, wait_s) if step.ask else ""
        if found is None:
            if step.optional:
                return False
            _log.warning("%s does not know %s, so that is not put back.", self._name, step.ask)
        if step.when and step.when.lower() not in (found or "").lower():
            return True
        if step.undo and (FOUND not in step.undo or (found or "").strip("'\"")):
            self._undo.append(step.undo.replace(FOUND, found or ""))
        if step.send:
            command = step.send.replace(CARRIER, f"{self._frequency_hz or 0:.0f}")
            self._session.run([command])
            self._session.check(command)
        return True

    def _sweep(self) -> list[tuple[str, str]]:
        self._session.run(self._description.trigger)
        if self._description.finished:
            self._await(self._description.finished)
        answered = self._session.run(self._description.read)
        self._session.check("a reading")
        return answered

    def _await(self, poll: Poll) -> None:
        deadline = time.monotonic() + self._session.timeout_s
        while self._session.ask(poll.ask).lstrip("+").lower() != poll.when.lower():
            if time.monotonic() > deadline:
                raise RunError(
                    f"the meter {self._name} did not finish its sweep within "
                    f"{self._session.timeout_s:g} s.\nIs it running? `timeout_s=` allows it longer."
                )
            time.sleep(_POLL_S)

    def _find_point(self, answered: tuple[str, str]) -> tuple[int, int]:
        """Which point of a trace is the carrier's, and how many points there are."""
        if self._description.answer == "hz,re,im":
            fields = _fields(answered[1])[::3]
        elif query := self._description.frequencies:
            if (axis := self._session.try_asking(query, _USUAL_WAIT_S)) is None:
                points = max(len(_fields(answered[1])) // 2, 1)
                _log.warning(
                    "%s does not know %s, so its middle point is read. Centre it on the carrier.",
                    *(self._name, query),
                )
                return points // 2, points
            answered, fields = (query, axis), _fields(axis)
        else:
            return 0, 1
        axis_hz = np.array(self._numbers(fields, *answered))
        if not np.isfinite(axis_hz).all():
            raise self._session.unexpected(*answered)
        low, high = axis_hz.min(), axis_hz.max()
        wanted = self._frequency_hz or (low + high) / 2
        if not low * (1 - _NEAR) <= wanted <= high * (1 + _NEAR):
            raise InputError(
                f"the meter {self._name} sweeps from {low / 1e9:g} to {high / 1e9:g} GHz, which "
                f"leaves out {wanted / 1e9:g} GHz. Change its sweep, or `frequency_hz=`."
            )
        point = int(abs(axis_hz - wanted).argmin())
        if self._frequency_hz is None or abs(axis_hz[point] - wanted) > _NEAR * wanted:
            which = "nearest to `frequency_hz=`" if self._frequency_hz else "in the middle"
            _log.warning(
                "reading %s at %g GHz, its point %s.", self._name, axis_hz[point] / 1e9, which
            )
        return point, axis_hz.size

    def _value(self, query: str, answer: str) -> Value:
        fields, width = _fields(answer), len(self._description.answer.split(","))
        if len(fields) != width * self._points:
            raise RunError(
                f"the meter {self._name} answered {query} with {len(fields)} numbers in place of "
                f"{width * self._points}.\nWas its sweep changed? Is it that kind of instrument?"
            )
        numbers = self._numbers(fields[width * self._point :][:width], query, answer)
        return checked(numbers[0] if width == 1 else complex(*numbers[-2:]), self._name)

    def _numbers(self, fields: list[str], query: str, answer: str) -> list[float]:
        try:
            return [float(field) for field in fields]
        except ValueError:
            raise self._session.unexpected(query, answer) from None

    def _close(self, *, patient: bool) -> None:
        if self._closed:
            return
        self._closed = True
        with closing(self._session) as session:
            try:
                session.run(self._undo[::-1])
                # Closing a socket with unread answers may discard commands that are still queued.
                session.catch_up(session.timeout_s if patient else _USUAL_WAIT_S)
                problem = next(iter(session.errors()), None)
            except RunError:
                problem = "it does not answer"
        if problem and self._undo:
            _log.warning(
                "%s may not be as it was found (%.200s). These commands put it back: %s",
                *(self._name, problem, "; ".join(self._undo[::-1])),
            )


def _fields(answer: str) -> list[str]:
    return answer.translate(_BRACKETS).rstrip(",").split(",")
