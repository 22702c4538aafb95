"""A conversation with a SCPI instrument, in which each answer belongs to its query."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager

from irs_core.errors import RunError
from irs_core.readers.text import quoted
from irs_measure.meters.description import is_query
from irs_measure.meters.links import open_link

_log = logging.getLogger(__name__)

_IDENTIFY = "*IDN?"
_NO_ERROR = re.compile(r"[+-]?0+\s*(,.*)?|.{0,2}no errors?.?", re.IGNORECASE)
_REFUSAL = "ERROR"  # LibreVNA before 1.6 answers every line: with nothing, or with this.
_MAX_QUEUED_ERRORS = 200


class ScpiSession:
    """Every method raises RunError if the instrument is away, late or out of step."""

    def __init__(self, name: str, address: str, *, default_port: int, timeout_s: float) -> None:
        self.name, self.timeout_s = name, timeout_s
        self._error_query: str | None = None
        self._owed_identities = 0
        try:
            self._link = open_link(address, default_port=default_port, timeout_s=timeout_s)
        except OSError as error:
            raise RunError(
                f"cannot reach the meter {name}: {error.strerror or error}.\n"
                "Is it on, is the address right, and is its remote control enabled?"
            ) from None
        try:
            self._identity = self.ask(_IDENTIFY)
        except BaseException:
            self.close()
            raise

    def send(self, command: str) -> None:
        _log.debug("%s < %s", self.name, command)
        with self._failures(command):
            self._link.send(command)

    def ask(self, query: str) -> str:
        self.send(query)
        with self._failures(query):
            answer = self._receive(self.timeout_s)
        if answer == _REFUSAL or (query.upper().endswith("*OPC?") and answer.lstrip("+") != "1"):
            raise self.unexpected(query, answer)
        return answer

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
        self.send(query)
        with self._failures(query):
            try:
                answer: str | None = self._receive(min(wait_s, self.timeout_s))
            except TimeoutError:
                answer = self.catch_up(self.timeout_s)
        return None if self.errors() or answer == _REFUSAL else answer

    def catch_up(self, wait_s: float) -> str | None:
        """Wait until it has dealt with all that was sent, and return the last late answer."""
        self.send(_IDENTIFY)
        self._owed_identities += 1
        deadline, late = time.monotonic() + wait_s, None
        with self._failures(_IDENTIFY):
            while self._owed_identities:
                if (line := self._receive(deadline - time.monotonic())) == self._identity:
                    self._owed_identities -= 1
                else:
                    late = line
        return late

    def watch_errors(self, query: str, wait_s: float) -> bool:
        """Ask `query` for errors from now on, if it knows that query. Older errors are dropped."""
        if self.try_asking(query, wait_s) is None:
            return False
        self._error_query = query
        self.errors()
        return True

    def errors(self) -> list[str]:
        """Empty its error queue."""
        errors: list[str] = []
        while self._error_query and len(errors) < _MAX_QUEUED_ERRORS:
            if _NO_ERROR.fullmatch(answer := self.ask(self._error_query)):
                break
            errors.append(answer)
        return errors

    def check(self, doing: str) -> None:
        if errors := self.errors():
            raise RunError(
                f"the meter {self.name} reports an error after {doing}: "
                f"{self._error_query} gives {errors[0][:200]}\n"
                "Look at its screen. If it needs other commands, change a copy of its description."
            )

    def unexpected(self, query: str, answer: str) -> RunError:
        return RunError(
            f"the meter {self.name} answered {query} with {quoted(answer)}.\n"
            "Is it that kind of instrument, and is no other program using it?"
        )

    def close(self) -> None:
        self._link.close()

    def _receive(self, wait_s: float) -> str:
        deadline = time.monotonic() + wait_s
        while not (line := self._link.receive(deadline - time.monotonic()).strip()):
            if time.monotonic() > deadline:
                raise TimeoutError
        _log.debug("%s > %.200s", self.name, line)
        return line

    @contextmanager
    def _failures(self, command: str) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise RunError(
                f"the meter {self.name} did not answer {command} within {self.timeout_s:g} s.\n"
                "Does it wait for a trigger, or show an error? `timeout_s=` allows it longer."
            ) from None
        except OSError as error:
            raise RunError(
                f"lost the meter {self.name} at {command}: {error.strerror or error}.\n"
                "Check its cable, and that no other program has taken it over."
            ) from None
