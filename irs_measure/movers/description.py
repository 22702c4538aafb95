"""How to set a SCPI instrument's axes, as data."""

import math
import re
from collections.abc import Iterator
from typing import Annotated

from msgspec import Meta, Struct

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.settings import read_toml, validate
from irs_core.readers.text import printable, quoted
from irs_measure.meters.description import FOUND, is_query

FORMAT_VERSION = 1
VALUE = "{value}"


class SettingChange(Struct, frozen=True, forbid_unknown_fields=True):
    """One change to the instrument. Unlike a meter's, it must have a way back."""

    send: str
    undo: str
    ask: str | None = None
    optional: bool = False
    """Skipped if `ask` is not understood."""


class ScpiAxis(Struct, frozen=True, forbid_unknown_fields=True):
    set: str
    read: str
    min: float
    max: float
    tolerance: Annotated[float, Meta(ge=0)]
    still_s: Annotated[float, Meta(ge=0, le=3600)] | None = None
    """For a motor: `read` is asked until it has stood for so long."""
    stop: str | None = None
    put_back: bool = True


class MoverDescription(Struct, frozen=True, forbid_unknown_fields=True):
    axes: dict[str, ScpiAxis]
    setup: list[SettingChange] = []
    enable: list[SettingChange] = []
    """Taken once every open axis has a value, so that no output comes on at an old level."""
    errors: str | None = None
    port: Annotated[int, Meta(ge=1, le=65535)] = 5025


def load_mover_description(path: StrPath) -> MoverDescription:
    """Raises InputError, with the key, for whatever would only fail on the instrument."""
    keys = read_toml(path, version=FORMAT_VERSION)
    if "axes" not in keys:
        raise InputError(f"{path} describes no mover: it has no [axes.NAME] table.")
    description = validate(keys, MoverDescription, source=path)
    for key, problem in _problems(description):
        raise InputError(f"{path}: `{printable(key)}` {problem}.")
    return description


def _problems(found: MoverDescription) -> Iterator[tuple[str, str]]:
    if not found.axes:
        yield "axes", "is empty"
    yield from _command_problems("errors", found.errors, query=True)
    for name, axis in found.axes.items():
        key = f"axes.{name}"
        yield from _command_problems(f"{key}.set", axis.set, blank=VALUE)
        yield from _command_problems(f"{key}.read", axis.read, query=True)
        yield from _command_problems(f"{key}.stop", axis.stop)
        if VALUE not in axis.set:
            yield f"{key}.set", f"needs {VALUE}"
        if not -math.inf < axis.min <= axis.max < math.inf:
            yield key, "needs a finite `min` and `max`, in that order"
        if axis.stop and axis.still_s is None:
            yield f"{key}.stop", "needs `still_s`"
        if math.isinf(axis.tolerance):
            yield f"{key}.tolerance", "must be finite"
    for stage, changes in ("setup", found.setup), ("enable", found.enable):
        for number, change in enumerate(changes):
            key = f"{stage}[{number}]"
            yield from _command_problems(f"{key}.ask", change.ask, query=True)
            yield from _command_problems(f"{key}.send", change.send)
            yield from _command_problems(f"{key}.undo", change.undo, blank=FOUND)
            if change.ask is None and (change.optional or FOUND in change.undo):
                yield key, f"needs `ask` for its `optional` or {FOUND}"


def _command_problems(
    key: str, command: str | None, *, query: bool = False, blank: str = ""
) -> Iterator[tuple[str, str]]:
    if command is None:
        return
    if not (command.strip() and command.isascii() and command.isprintable()):
        yield key, f"must be one line of plain ASCII, not {quoted(command)}"
    if is_query(command) != query:
        yield key, "must be a query, with a ?" if query else "must not be a query"
    for other in set(re.findall(r"\{[^}]*\}?", command)) - {blank}:
        yield key, f"holds {quoted(other)}, but only `set` takes {VALUE}, and `undo` {FOUND}"
