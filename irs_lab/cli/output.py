"""How commands speak: results on stdout; notes, progress and errors on stderr."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn, TextIO

import click

from irs_core import claims
from irs_core.progress import Progress, no_progress
from irs_core.readers.text import printable as printable_line
from irs_lab.cli.spelling import as_options

_json_wanted = _json_owed = False
_errors: list[tuple[str, int]] = []  # Those told so far, each with its exit status.


def begin() -> None:
    """Start a command afresh."""
    global _json_wanted, _json_owed
    _json_wanted = _json_owed = False
    _errors.clear()
    if sys.stderr is None:  # It was closed, and `print` would then fall back on stdout.
        sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
    if _stdout_overwrites():
        claims.will_write("/dev/stdout", "standard output")


def _stdout_overwrites() -> bool:
    """After the shell's `>>`, stdout only adds to a file, and may share it with a log."""
    with suppress(ImportError, OSError):
        import fcntl

        return not fcntl.fcntl(1, fcntl.F_GETFL) & os.O_APPEND
    return False


def _remember_json(_context: click.Context, _option: click.Parameter, wanted: bool) -> None:
    global _json_wanted, _json_owed
    _json_wanted = _json_owed = wanted


json_option = click.option(
    "--json",
    is_flag=True,
    expose_value=False,
    callback=_remember_json,
    help="Print the result as one JSON object.",
)


def json_wanted() -> bool:
    return _json_wanted


def printable(text: str) -> str:
    """Spell out control characters, so that names from files and peers cannot drive a terminal."""
    return "\n".join(map(printable_line, text.split("\n")))


def result(data: Any, text: str) -> None:
    """Print `data` (a dict, dataclass or struct) under --json, and otherwise `text`.

    After `fail_later`, the object's `error` says what failed.
    """
    global _json_owed
    try:
        if _json_owed:
            _json_owed = False
            click.echo(_json(data))
        elif text and not _json_wanted:
            click.echo(printable(text))
    except OSError as error:
        _discard(sys.stdout)
        fail_later(f"cannot write the result to standard output: {error.strerror}.")


def _json(data: Any) -> bytes:
    import msgspec

    if _errors:
        data = msgspec.to_builtins(data)
        texts = [*(text for text, _ in _errors), data.get("error")]
        data["error"] = "\n".join(filter(None, texts))
    return msgspec.json.encode(data)


def note(text: str) -> None:
    note_as_is(as_options(text))


def note_as_is(text: str) -> None:
    try:  # Not click.echo, which would go round a live view.
        print(printable(text), file=sys.stderr)
    except OSError:  # A closed terminal must not stop a run.
        _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Or Python would try the stream again as it exits, and change the exit status."""
    with suppress(OSError), Path(os.devnull).open("wb") as void:
        os.dup2(void.fileno(), stream.fileno())


def fail_later(message: str, status: int = 1) -> None:
    """Tell of an error now, and let the command finish what it still can."""
    _errors.append((printable(as_options(message)), status))
    note(f"error: {message}")


def fail(message: str, status: int = 1) -> NoReturn:
    """End the command with an error."""
    fail_later(message, status)
    end()


def end(status: int | None = None) -> NoReturn:
    """Exit as the first error says. Under --json a failed run without a result prints the error."""
    if _errors:
        status = _errors[0][1]
        if status == 1:
            result({}, "")
    sys.exit(status)


@contextmanager
def progress() -> Iterator[Progress]:
    """Yield `report(stage, done, total)`, which draws one bar per stage on a terminal."""
    if not sys.stderr.isatty():
        yield no_progress
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress as Bars
    from rich.progress import TaskID

    with Bars(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        tasks: dict[str, TaskID] = {}

        def report(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(escape(printable(stage)))
            bars.update(tasks[stage], completed=done, total=total)

        yield report
