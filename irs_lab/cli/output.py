"""How commands speak: results on stdout; notes, progress and errors on stderr."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

import click

from irs_core.progress import Progress, no_progress
from irs_lab.cli.spelling import as_options

_json_owed = False


def _remember_json(_context: click.Context, _option: click.Parameter, wanted: bool) -> None:
    global _json_owed
    _json_owed = wanted


json_option = click.option(
    "--json",
    is_flag=True,
    expose_value=False,
    callback=_remember_json,
    help="Print the result as one JSON object.",
)


def json_wanted() -> bool:
    return _json_owed


def printable(text: str) -> str:
    """Spell out control characters, so that names from files and peers cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def result(data: Any, text: str) -> None:
    """Print `data` (a dict, dataclass or struct) under --json, and otherwise `text`."""
    global _json_owed
    if _json_owed:
        import msgspec

        _json_owed = False
        click.echo(msgspec.json.encode(data))
    elif text:
        click.echo(printable(text))


def note(text: str) -> None:
    # Not click.echo, which would go round a live view.
    print(printable(as_options(text)), file=sys.stderr)


class Notes(logging.Handler):
    """Prints what the packages log."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # A closed terminal must not stop a controller.
            note(f"{'error' if record.levelno >= logging.ERROR else 'note'}: {record.getMessage()}")


def fail(message: str, status: int = 1) -> NoReturn:
    """End the command. Under --json a failed run that has printed no result prints the error."""
    if _json_owed and status == 1:
        result({"error": printable(as_options(message))}, "")
    note(f"error: {message}")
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
