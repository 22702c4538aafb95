"""Option types and options that commands of every kind share."""

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from irs_core import claims
from irs_core.files import PICTURES, check_writable

CommandFunction = Callable[..., Any]


class Number(click.FloatRange):
    """A finite number. Click's own range lets NaN through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


class Whole(click.IntRange):
    """A whole number whose limits would only clutter --help. A mistake still gets them."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return click.IntRange(self.min, self.max).convert(value, param, ctx)

    def _describe_range(self) -> str:
        return ""


class InputFile(click.Path):
    """A file to read, which no output of the same run may replace."""

    def __init__(self) -> None:
        super().__init__(exists=True, dir_okay=False, path_type=Path)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        super().convert(value, param, ctx)
        claims.will_read(value)
        return Path(value)


class OutputFile(click.Path):
    """A file to write, checked before the work starts. `suffixes` are the endings it may have."""

    def __init__(self, *suffixes: str) -> None:
        super().__init__(dir_okay=False, path_type=Path)
        self.suffixes = suffixes

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = Path(value)
        if self.suffixes and path.suffix.lower() not in self.suffixes:
            self.fail(f"{path} must end in {' or '.join(self.suffixes)}.", param, ctx)
        claims.will_write(path, f"{param.opts[0]} {path}" if param else None)
        check_writable(path)
        return path


def with_options(
    options: Sequence[Callable[[CommandFunction], CommandFunction]], command: CommandFunction
) -> CommandFunction:
    return functools.reduce(lambda inner, option: option(inner), reversed(options), command)


POSITIVE = Number(min=0, min_open=True)
COUNT = click.IntRange(min=1)
INPUT_FILE = InputFile()


def report_option(help_text: str) -> Callable[[CommandFunction], CommandFunction]:
    text = f"{help_text} Also .pdf or .svg."
    return click.option("--report", type=OutputFile(*PICTURES), metavar="FILE.png", help=text)


seed_option = click.option(
    "--seed", type=Whole(0, 2**32 - 1), metavar="N", help="Make what is random repeatable."
)
