"""The packages' messages name Python arguments. On the page they name its fields and units."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from irs_core.errors import InputError
from irs_lab.cli.spelling import as_options

_FIELDS = {
    "axes": "Axes",
    "first_state": "First state",
    "flat": "One table a line",
    "goal": "Goal",
    "noise_dbm": "Noise",
    "null": "Keep away",
    "readings": "Readings",
    "unit": "Values",
    "variable": "Variable",
    "weights": "Weight",
}
_CHOICES = {"deg": "degrees", "rad": "radians", "rows|columns": "by rows or by columns"}
_ARGUMENT = re.compile(rf"`({'|'.join(_FIELDS)})=([^`\n]{{0,200}})`")
_IN_HZ = re.compile(r"Give it in Hz, such as ([\d.]+)e9")
_ANGLE = "an angle from -90 to 90 degrees"
_NEEDS = {
    "frequency_hz": "the carrier in GHz, above 0",
    "state": "the state as a whole number",
    "readings": "Readings as a whole number",
    **dict.fromkeys(("az_deg", "el_deg", "start", "stop"), _ANGLE),
}
_POLICIES = {
    "fnn": "the neural network",
    "co": "the optimizer",
    "paper": "the paper's algorithm",
    "exhaustive": "an exhaustive search",
    "random": "a random choice",
}
_upload: ContextVar[tuple[Path, str] | None] = ContextVar("upload", default=None)


def for_page(message: str) -> str:
    """An argument that the page has no field for becomes the option of `irs console`."""
    message = _IN_HZ.sub(r"Give it in GHz, such as \1", _named(message))
    return as_options(_ARGUMENT.sub(_field, message))


def field_problem(error: Exception) -> str | None:
    """What to type in place of a value that the decoder refused, if a user can have typed it."""
    key = re.search(r"\.(\w+)`$", str(error))
    return f"give {_NEEDS[key[1]]}." if key and key[1] in _NEEDS else None


def policy_name(source: str) -> str:
    return _POLICIES.get(source, f"the policy {source}")


def per_user(levels: list[str]) -> str:
    if len(levels) == 1:
        return levels[0]
    return "; ".join(f"user {user}: {level}" for user, level in enumerate(levels))


@contextmanager
def called(path: Path, name: str) -> Iterator[None]:
    """In this block, errors and warnings give a temporary file the name that its user knows."""
    before = _upload.set((path, name))
    try:
        yield
    except InputError as error:
        raise InputError(_named(str(error))) from None
    finally:
        _upload.reset(before)


def _named(message: str) -> str:
    if (upload := _upload.get()) is None:
        return message
    path, name = upload
    return re.sub(f"{re.escape(str(path))}|{re.escape(path.name)}", lambda _: name, message)


def _field(match: re.Match[str]) -> str:
    value = match[2].strip("'")
    return f"“{_FIELDS[match[1]]}{value and ': '}{_CHOICES.get(value, value)}”"
