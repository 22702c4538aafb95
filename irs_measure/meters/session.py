"""A conversation with a SCPI instrument, in which each answer belongs to its query."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from irs_core.errors import RunError
from irs_core.readers.text import quoted
from irs_measure.meters.description import BUILT_IN, COMPLETE, awaits_completion, is_query
from irs_measure.meters.links import open_link

_log = logging.getLogger(__name__)

USUAL_WAIT_S = 2.0
"""After this long a query may be unknown. A slower answer is still caught."""

_IDENTIFY = "*IDN?"
_POLL_S = 0.001
_MAX_QUEUED_ERRORS = 200
_NO_ERROR = re.compile(r"[+-]?0+([\s,;:].*)?|.{0,2}no errors?.?", re.IGNORECASE)
# "Query INTERRUPTED" and "Query UNTERMINATED" only record that we gave up waiting for an answer.
_ABANDONED_QUERY = re.compile(r"-4[12]0\b")
_PADDING = "".join(map(chr, range(ord(" ") + 1)))  # Some end a line in CR, LF and NUL.
_PROMPT = re.compile(r"^(\w*>[\0- ]*)+")  # Such as "SCPI> " on a Telnet port.
# LibreVNA before 1.6 answers every line: with nothing, or with this. It shows by refusing the
# error query, and its early versions by their identity too.
_REFUSAL = "ERROR"
_OLD_LIBREVNA = "LibreVNA-GUI"


class ScpiRole(NamedTuple):
    """The words for an instrument's job in messages."""

    noun: str
    task: str
    more_time: str
    other_commands: str


_METER = ScpiRole(
    "meter",
    "sweep",
    "`timeout_s=` allows it longer.",
    f"name another kind ({', '.join(BUILT_IN)}), or change a copy of its description",
)


class ScpiSession:
    """Every method raises RunError if the instrument is away, late or out of step."""

    def __init__(
        self,
        name: str,
        address: str,
        *,
        default_port: int,
        timeout_s: float,
        role: ScpiRole = _METER,
    ) -> None:
        self.name, self.timeout_s = name, timeout_s
        self._role, self._title = role, f"the {role.noun} {name}"
        self._error_query: str | None = None
        self._model: str | None = None
        self._owed_identities = 0
        self._sent: set[str] = set()
        self._answers_every_line = False
        self._unanswered: str | None = None
        self._refused: list[str] = []
        try:
            self._link = open_link(address, default_port=default_port, timeout_s=timeout_s)
        except OSError as error:
            raise RunError(
                f"cannot reach {self._title}: {error.strerror or error}.\n"
                "Is it on, is the address right, and is its remote control enabled?"
            ) from None
        try:
            self._model = _model(self._identify())
        except BaseException:
            self.close()
            raise
        self._answers_every_line = self._model == _OLD_LIBREVNA

    def send(self, command: str) -> None:
        self._await_acknowledgement()
        _log.debug("%s < %s", self.name, command)
        self._sent.add(command.strip())
        self._unanswered = command
        with self._failures(command):
            self._link.send(command)

    def ask(self, query: str) -> str:
        """The answer. A query that ends in *OPC? returns once the instrument is done."""
        answer = self._exchange(query)
        if awaits_completion(query) and answer.lstrip("+") == "0":  # Some say so, and do not wait.
            answer = next(one for one in self.poll(COMPLETE) if one.lstrip("+") != "0")
        if answer == _REFUSAL or (awaits_completion(query) and answer.lstrip("+") != "1"):
            raise self.unexpected(query, answer)
        return answer

    def poll(self, query: str) -> Iterator[str]:
        """Ask about a sweep again and again, until the caller has its answer or time is up."""
        started = time.monotonic()
        while (waited_s := time.monotonic() - started) <= self.timeout_s:
            if (answer := self._exchange(query)) == _REFUSAL:
                raise self.unexpected(query, answer)
            yield answer
            time.sleep(min(waited_s, _POLL_S))  # A short sweep is not kept waiting.
        raise RunError(
            f"{self._title} did not finish its {self._role.task} within {self.timeout_s:g} s.\n"
            f"Is it running? {self._role.more_time}"
        )

    def run(self, commands: list[str]) -> list[tuple[str, str]]:
        """Carry out each, and return the queries with their answers."""
        answered = []
        for command in commands:
            if is_query(command):
                answered.append((command, self.ask(command)))
            else:
                self.send(command)
        return answered

    def try_asking(self, query: str, wait_s: float) -> str | None:
        """The answer, or None if it does not know the query. SCPI then says nothing at all."""
        answer = self._probe(query, wait_s)
        return None if answer == _REFUSAL else answer

    def catch_up(self, wait_s: float) -> str | None:
        """Wait until it has dealt with all that was sent, and return the last late answer."""
        self.send(_IDENTIFY)
        self._owed_identities = 1 if self._link.drops_late_answers else self._owed_identities + 1
        deadline, late = time.monotonic() + wait_s, None
        with self._failures(_IDENTIFY):
            while self._owed_identities:
                if _model(line := self._next_line(deadline)) == self._model:
                    self._owed_identities -= 1
                elif line:
                    late = line
        return late

    def watch_errors(self, query: str) -> bool:
        """Ask `query` for errors from now on, and drop older ones. False if none will be seen."""
        answer = self._probe(query, USUAL_WAIT_S)
        if answer == _REFUSAL:
            self._answers_every_line = True
        elif answer is not None:
            self._error_query = query
            self.errors()
        return answer is not None

    def errors(self) -> list[str]:
        """What went wrong since the last call. This empties its error queue."""
        self._await_acknowledgement()
        errors, self._refused = [f"{command} gives {_REFUSAL}" for command in self._refused], []
        if not self._error_query:
            return errors
        for _ in range(_MAX_QUEUED_ERRORS):
            if _NO_ERROR.fullmatch(entry := self._exchange(self._error_query)):
                break
            if not _ABANDONED_QUERY.match(entry):
                errors.append(f"{self._error_query} gives {entry[:200]}")
        return errors

    def check(self, command: str) -> None:
        if errors := self.errors():
            raise self.failed(command, errors[0])

    def failed(self, doing: str, error: str) -> RunError:
        return RunError(
            f"{self._title} reports an error after {doing}: {error}\n"
            f"Look at its screen. If it needs other commands, {self._role.other_commands}."
        )

    def unexpected(self, query: str, answer: str) -> RunError:
        return RunError(
            f"{self._title} answered {query} with {quoted(answer)}.\n"
            "Is it that kind of instrument, and is no other program using it?"
        )

    def close(self) -> None:
        self._link.close()

    def _identify(self) -> str:
        """Ask twice: the line that comes twice is the answer, and all before it is a greeting."""
        earlier = self._exchange(_IDENTIFY)
        self.send(_IDENTIFY)
        deadline = time.monotonic() + self.timeout_s
        with self._failures(_IDENTIFY):
            while True:
                line = self._answer(_IDENTIFY, deadline)
                # A greeting may lack its line end, or hold two rows of stars.
                if earlier.endswith(line) and any(map(str.isalnum, line)):
                    return line
                earlier = line

    def _probe(self, query: str, wait_s: float) -> str | None:
        started = time.monotonic()
        answer = self._answer_or_silence(query, wait_s)
        if self.errors():
            return None
        if answer is None and self._link.drops_late_answers:
            # It found no fault with the query, so catching up may have cost us a slow answer.
            wait_s = self.timeout_s if self._error_query else 2 * (time.monotonic() - started)
            answer = self._answer_or_silence(query, wait_s)
            return None if self.errors() else answer
        return answer

    def _answer_or_silence(self, query: str, wait_s: float) -> str | None:
        self.send(query)
        with self._failures(query):
            try:
                return self._answer(query, time.monotonic() + min(wait_s, self.timeout_s))
            except TimeoutError:
                if self._answers_every_line:
                    return self._answer(query, time.monotonic() + self.timeout_s)
                return self.catch_up(self.timeout_s)

    def _exchange(self, query: str) -> str:
        self.send(query)
        with self._failures(query):
            return self._answer(query, time.monotonic() + self.timeout_s)

    def _await_acknowledgement(self) -> None:
        """An old LibreVNA reads one line each time that data arrive, so two must never queue."""
        if not self._answers_every_line or (command := self._unanswered) is None:
            return
        with self._failures(command):
            try:
                if self._next_line(time.monotonic() + self.timeout_s) == _REFUSAL:
                    self._refused.append(command)
            except TimeoutError:  # Then it is another instrument, which only refuses aloud.
                self._answers_every_line = False

    def _answer(self, query: str, deadline: float) -> str:
        """An identity that was not asked for is left over from a greeting or from catching up."""
        while True:
            line = self._next_line(deadline)
            if line and (_model(line) != self._model or _IDENTIFY in query.upper()):
                return line

    def _next_line(self, deadline: float) -> str:
        """It may be empty, but it is never the echo of a line of ours."""
        while (left_s := deadline - time.monotonic()) > 0:
            line = _PROMPT.sub("", self._link.receive(left_s).strip(_PADDING))
            _log.debug("%s > %.200s", self.name, line)
            if line not in self._sent:
                self._unanswered = None
                return line
        raise TimeoutError

    @contextmanager
    def _failures(self, command: str) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise RunError(
                f"{self._title} did not answer {command} within {self.timeout_s:g} s.\n"
                f"Does it wait for a trigger, or show an error? {self._role.more_time}"
            ) from None
        except OSError as error:
            raise RunError(
                f"lost {self._title} at {command}: {error.strerror or error}.\n"
                "Check its cable, and that no other program has taken it over."
            ) from None


def _model(identity: str) -> str:
    """Maker and model. The serial number may change: a LibreVNA's is that of its device."""
    return ",".join(identity.split(",", 2)[:2])
