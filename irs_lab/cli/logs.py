"""Showing what the packages log: warnings and errors always, and all of it with --verbose."""

import logging
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import click

from irs_lab.cli import output

_PACKAGES = (
    *("irs_core", "irs_hw", "irs_measure", "irs_lab"),
    *("protocol", "controller", "bs_sim", "training"),
)


def _set_level(level: int) -> None:
    for package in _PACKAGES:
        logging.getLogger(package).setLevel(level)


def _turn_on(_context: click.Context, _option: click.Parameter, wanted: bool) -> None:
    if wanted:
        _set_level(logging.DEBUG)


VERBOSE = click.Option(
    ["--verbose"],
    is_flag=True,
    expose_value=False,
    callback=_turn_on,
    help="Show every step on stderr: the boards' bytes, and where errors arose.",
)


def is_verbose() -> bool:
    return logging.getLogger("irs_lab").level == logging.DEBUG


@contextmanager
def shown() -> Iterator[None]:
    logging.getLogger().addHandler(handler := _Notes())
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        _set_level(logging.NOTSET)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        is_error = record.levelno >= logging.ERROR
        if getattr(record, "fails_run", False):
            output.fail_later(record.getMessage())
        elif record.levelno >= logging.WARNING:
            output.note(f"{'error' if is_error else 'note'}: {record.getMessage()}")
        elif is_verbose() and record.name.partition(".")[0] in _PACKAGES:
            clock = time.strftime("%H:%M:%S", time.localtime(record.created))
            output.note_as_is(f"{clock}.{record.msecs:03.0f} {record.name}: {record.getMessage()}")
        else:
            return
        if record.exc_info and record.exc_info[1] and (is_error or is_verbose()):
            output.note_as_is("".join(traceback.format_exception(record.exc_info[1])).rstrip())
