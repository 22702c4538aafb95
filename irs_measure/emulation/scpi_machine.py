"""What the emulated SCPI instruments share: settings, an error queue, and sweeps that take time."""

import math
import re
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from irs_core.array_types import ComplexArray
from irs_measure.emulation.antenna import Antenna, Span

CommandHandler = Callable[[str], str | None]
Parser = Callable[[str], str]

_MAX_POINTS = 1601
_UNITS = {"": 1, "K": 1e3, "M": 1e6, "G": 1e9}


class ScpiError(Exception):
    """Its text is the entry for the error queue."""


class ScpiMachine(ABC):
    """Lines in, lines out. A sweep sees the cells as they were when it began, and shows at its end.

    Headers are written as in a manual: `[SENSe:]FREQuency:CENTer`. Each command counts from the
    root, and a channel's or a marker's number may be 1 or absent.

    Attributes:
        settings: By header, each as the instrument would answer.
        errors: The queue, oldest first.
        trace: What the last finished sweep left.
        greeting: What it sends to a new client, unasked.
        line_end: What follows each answer.
    """

    MODEL: ClassVar[str]
    READS_ONE_LINE: ClassVar[bool] = False
    """Whether lines that arrive together wait, all but the first, until more data arrive."""
    greeting = ""
    line_end = "\n"

    def __init__(self, antenna: Antenna, sweep_s: float) -> None:
        self.antenna, self.sweep_s = antenna, sweep_s
        self.settings: dict[str, str] = {}
        self.errors: deque[str] = deque(maxlen=100)
        self.trace: ComplexArray = np.zeros(0, complex)
        self.sweep_ends_at = math.inf
        self._coming = self.trace
        self._handlers: list[tuple[re.Pattern[str], CommandHandler]] = []
        self.on("*IDN?", lambda _: self.identity())
        self.on("*CLS", lambda _: self.errors.clear())
        self.on("*WAI", lambda _: self._wait())
        self.on("*OPC?", lambda _: self.complete())
        self.define()
        self.trace = antenna.measure(self.span(), triggered=False)

    def define(self) -> None:
        """Add the model's settings and commands."""
        self.on("SYSTem:ERRor[:NEXT]?", self._next_error)

    def identity(self) -> str:
        return f"IRS Lab,emulated {self.MODEL},0,1"

    def complete(self) -> str:
        """The answer to *OPC?."""
        self._wait()
        return "1"

    def span(self) -> Span:
        return self.antenna.carrier

    @abstractmethod
    def is_free_running(self) -> bool: ...

    def merged(self, sweep: ComplexArray) -> ComplexArray:
        """The trace after one more sweep: averaging and max-hold keep something of the old one."""
        return sweep

    def on(self, header: str, handler: CommandHandler) -> None:
        self._handlers.append((_pattern(header), handler))

    def setting(self, name: str, header: str, value: object, parse: Parser) -> None:
        self.settings[name] = parse(str(value))
        self.on(f"{header}?", lambda _: self.settings[name])
        self.on(header, lambda argument: self.settings.__setitem__(name, parse(argument)))

    def hear(self, line: str) -> str | None:
        """Carry out a line, and return its answer if it has one."""
        answers = []
        for command in filter(None, map(str.strip, line.split(";"))):
            header, _, argument = command.removeprefix(":").partition(" ")
            self.advance()
            try:
                answers.append(self._handler(header)(argument.strip()))
            except ScpiError as error:
                self.errors.append(str(error))
                break
        return ";".join(filter(None, answers)) or None

    def advance(self) -> None:
        """Show the sweep that has ended, and start another if it runs freely."""
        if time.monotonic() >= self.sweep_ends_at:
            fits = self._coming.shape == self.trace.shape
            self.trace = self.merged(self._coming) if fits else self._coming
            self.sweep_ends_at = math.inf
        if self.is_free_running() and not self.is_sweeping:
            self.start_sweep(triggered=False)

    def start_sweep(self, *, triggered: bool = True) -> None:
        self.sweep_ends_at = time.monotonic() + self.sweep_s
        self._coming = self.antenna.measure(self.span(), triggered=triggered)

    @property
    def is_sweeping(self) -> bool:
        return self.sweep_ends_at < math.inf

    def _handler(self, header: str) -> CommandHandler:
        for pattern, handler in self._handlers:
            if pattern.fullmatch(header):
                return handler
        raise ScpiError('-113,"Undefined header"')

    def _wait(self) -> None:
        while self.is_sweeping and not self.is_free_running():
            time.sleep(max(0, self.sweep_ends_at - time.monotonic()))
            self.advance()

    def _next_error(self, _: str) -> str:
        return self.errors.popleft() if self.errors else '+0,"No error"'


def illegal() -> ScpiError:
    return ScpiError('-224,"Illegal parameter value"')


def one_of(*choices: str) -> Parser:
    """Takes each word in its long or short form, and gives the short one."""

    def parse(argument: str) -> str:
        for choice in choices:
            if _pattern(choice).fullmatch(argument):
                return re.sub("[a-z]", "", choice)
        raise illegal()

    return parse


def switch(argument: str) -> str:
    return "1" if one_of("ON", "OFF", "1", "0")(argument) in ("ON", "1") else "0"


def hertz(argument: str) -> str:
    match = re.fullmatch(r"(\+?\d+\.?\d*(?:E[+-]?\d\d?)?) *(?:([KMG]?)HZ)?", argument.upper())
    if not match:
        raise illegal()
    return f"{float(match[1]) * _UNITS[match[2] or '']:.0f}"


def count(argument: str) -> str:
    if not (re.fullmatch(r"\+?[0-9]{1,4}", argument) and 1 <= int(argument) <= _MAX_POINTS):
        raise illegal()
    return str(int(argument))


def _pattern(header: str) -> re.Pattern[str]:
    text = re.sub(r"[*?]", r"\\\g<0>", header).replace("[", "(?:").replace("]", ")?")
    return re.compile(re.sub("[a-z]+", r"(?:\g<0>)?1?", text), re.IGNORECASE)
