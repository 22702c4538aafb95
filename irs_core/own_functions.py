"""Calling a function that a user wrote."""

import inspect
import traceback
from collections.abc import Callable
from typing import Any

from irs_core.errors import RunError


def name_of(function: str | Callable[..., Any]) -> str:
    if isinstance(function, str):
        return function
    function = getattr(function, "func", function)  # That of a partial.
    return str(getattr(function, "__name__", type(function).__name__))


def call(role: str, function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
    """Its answer. What it raises becomes a RunError, with the user's traceback."""
    try:
        return function(*arguments, **named)
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException.from_exception(error)
        del report.stack[0]
        raise RunError(
            f"the {role} {name_of(function)} raised {type(error).__name__}: {error}\n"
            + "".join(report.format()).rstrip()
        ) from error


def asks_for(function: Callable[..., Any], name: str) -> bool:
    """Whether it has an argument of that name, after its first, that lacks a default."""
    try:
        _, *further = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # Some built-in functions tell no signature.
        return False
    return any(one.name == name and one.default is one.empty for one in further)
