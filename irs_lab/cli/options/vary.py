"""`--vary` and `--axis`, KEY=V1,V2,...: values as in a scenario's file, or ranges as in MATLAB."""

import math
import re
import tomllib
from decimal import Decimal
from typing import Any

import click

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_RANGE = re.compile(rf"({_NUMBER})(?::({_NUMBER}))?:({_NUMBER})")


class Variation(click.ParamType[tuple[str, list[Any]]]):
    name = "KEY=V1,V2,..."

    def __init__(self, most: int, example: str) -> None:
        self._most, self._example = most, example

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        key, _, text = str(value).replace("\N{MINUS SIGN}", "-").partition("=")
        if not (key.strip() and all(items := _items(text))):
            self.fail(f"write it as KEY=V1,V2,..., such as {self._example}, not {value}.", param)
        return key.strip(), [value for item in items for value in _values(item, self._most)]


def _values(item: str, most: int) -> list[Any]:
    if not (parts := _RANGE.fullmatch(item)):
        return [_value(item)]
    start, step, stop = map(Decimal, parts.groups("1"))  # So that steps of 0.1 add up.
    if not step or (steps := (stop - start) / step) < 0:
        raise click.BadParameter(
            f"{item} holds no value. The step is in the middle: START:STEP:STOP."
        )
    if steps >= most:
        raise click.BadParameter(f"{item} has more values than the limit of {most}.")
    return [float(start + number * step) for number in range(math.floor(steps) + 1)]


def _items(text: str) -> list[str]:
    """Split at each comma outside brackets."""
    items: list[str] = []
    for piece in text.split(","):
        if items and items[-1].count("[") > items[-1].count("]"):
            items[-1] += f",{piece}"
        else:
            items.append(piece)
    return [item.strip() for item in items]


def _value(item: str) -> Any:
    if item.lower() == "none":
        return None
    if re.fullmatch(_NUMBER, item):  # TOML takes neither .5 nor 05.
        return float(item)
    try:
        return tomllib.loads(f"value = {item}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):  # A word needs no quotes.
        return item
