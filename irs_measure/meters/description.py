"""How to read a SCPI instrument, as data: the built-in descriptions, and users' copies of them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, Struct
from msgspec.structs import replace

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.settings import read_toml, validate
from irs_core.readers.text import quoted

FORMAT_VERSION = 2
BUILT_IN = {
    kind: Path(__file__).with_name("descriptions") / f"{kind}.toml"
    for kind in ("analyzer", "fieldfox", "rigol", "pna", "ena", "rs-vna", "librevna")
}
CARRIER, FOUND = "{frequency_hz}", "{found}"
COMPLETE = "*OPC?"


class SetupStep(Struct, frozen=True, forbid_unknown_fields=True):
    """One change to the instrument, and its way back."""

    ask: str | None = None
    when: str | None = None
    """The step is taken only if the answer holds this."""
    send: str | None = None
    undo: str | None = None
    optional: bool | str = False
    """Skipped if `ask` is not understood. Steps with the same text here are alternatives."""


class Poll(Struct, frozen=True, forbid_unknown_fields=True):
    """A query that tells whether the sweep has ended."""

    ask: str
    when: str | None = None
    busy_bit: Annotated[int, Meta(ge=0, le=15)] | None = None
    start_s: Annotated[float, Meta(ge=0, le=3600)] = 0
    """For so long after the trigger, "finished" may still mean the sweep before."""

    def means_finished(self, answer: str) -> bool:
        """Raises ValueError if `busy_bit` finds no register in the answer."""
        if self.busy_bit is not None:
            return not int(answer) >> self.busy_bit & 1
        return answer.lstrip("+").lower() == str(self.when).lower()


class CwQuery(Struct, frozen=True, forbid_unknown_fields=True):
    """Where a VNA tells its frequency while it sweeps over time, points or power."""

    read: str
    ask: str | None = None
    when: str | None = None
    """`read` counts only if the answer to `ask` holds this."""


class AnalyzerTrace(Struct, frozen=True, forbid_unknown_fields=True):
    """What an analyzer is asked for a band, in place of its marker."""

    read: list[str]
    start: str
    stop: str
    setup: list[SetupStep] = []


class MeterDescription(Struct, frozen=True, forbid_unknown_fields=True):
    trigger: list[str]
    read: list[str]
    """Each query in it gives one user."""
    answer: Literal["dbm", "re,im", "hz,re,im"]
    setup: list[SetupStep] = []
    finished: Poll | None = None
    frequencies: str | None = None
    cw_frequency: list[CwQuery] = []
    """The first that applies counts."""
    trace: AnalyzerTrace | None = None
    errors: str | None = None
    port: Annotated[int, Meta(ge=1, le=65535)] = 5025


def is_query(command: str) -> bool:
    return "?" in re.sub(r"'[^']*'|\"[^\"]*\"", "", command)


def awaits_completion(command: str) -> bool:
    return command.upper().endswith(COMPLETE)


def load_description(path: StrPath) -> MeterDescription:
    """Raises InputError, with the key, for whatever would only fail on the instrument."""
    description = validate(read_toml(path, version=FORMAT_VERSION), MeterDescription, source=path)
    for key, problem in _problems(description):
        raise InputError(f"{path}: `{key}` {problem}.")
    if trace := description.trace:
        own = replace(description, read=trace.read, setup=trace.setup)
        for key, problem in _problems(own):
            raise InputError(f"{path}: `trace.{key}` {problem}.")
    return description


def for_traces(description: MeterDescription) -> MeterDescription:
    """The same instrument as it is read over a band."""
    if (trace := description.trace) is None:
        return description
    return replace(description, read=trace.read, setup=[*description.setup, *trace.setup])


def _problems(found: MeterDescription) -> Iterator[tuple[str, str]]:
    for key, command, query in _commands(found):
        if not (command.strip() and command.isascii() and command.isprintable()):
            yield key, f"must be one line of plain ASCII, not {quoted(command)}"
        if query is not None and is_query(command) != query:
            yield key, "must be a query, with a ?" if query else "must not be a query"
        allowed = {"send": [CARRIER], "undo": [FOUND]}.get(key.rpartition(".")[2], [])
        for blank in set(re.findall(r"\{[^}]*\}?", command)) - set(allowed):
            yield key, f"holds {quoted(blank)}, but only `send` takes {CARRIER}, and `undo` {FOUND}"
    for number, step in enumerate(found.setup):
        if step.ask is None and (step.when or step.optional or FOUND in (step.undo or "")):
            yield f"setup[{number}]", f"needs `ask` for its `when`, `optional` or {FOUND}"
        if step.send is None and step.undo is None:
            yield f"setup[{number}]", "does nothing. Give it `send` or `undo`"
    for number, source in enumerate(found.cw_frequency):
        if (source.ask is None) != (source.when is None):
            yield f"cw_frequency[{number}]", "needs both `ask` and `when`, or neither"
    if found.finished and (found.finished.when is None) == (found.finished.busy_bit is None):
        yield "finished", "needs either `when` or `busy_bit`"
    if not any(map(is_query, found.read)):
        yield "read", "needs a query, with a ?, for each user"
    if found.frequencies and found.answer != "re,im":
        yield "frequencies", 'goes only with answer = "re,im"'
    if found.trace and found.answer != "dbm":
        yield "trace", 'goes only with answer = "dbm"'


def _commands(found: MeterDescription) -> Iterator[tuple[str, str, bool | None]]:
    """Each command with its key, and whether it must be a query (None: it may be)."""
    commands: list[tuple[str, str | None, bool | None]] = [
        ("errors", found.errors, True),
        ("frequencies", found.frequencies, True),
        ("finished.ask", found.finished.ask if found.finished else None, True),
        ("trace.start", found.trace.start if found.trace else None, True),
        ("trace.stop", found.trace.stop if found.trace else None, True),
        *((f"trigger[{number}]", one, None) for number, one in enumerate(found.trigger)),
        *((f"read[{number}]", one, None) for number, one in enumerate(found.read)),
    ]
    for number, step in enumerate(found.setup):
        for name, query in ("ask", True), ("send", None), ("undo", False):
            commands.append((f"setup[{number}].{name}", getattr(step, name), query))
    for number, source in enumerate(found.cw_frequency):
        for name in "ask", "read":
            commands.append((f"cw_frequency[{number}].{name}", getattr(source, name), True))
    return ((key, command, query) for key, command, query in commands if command is not None)
