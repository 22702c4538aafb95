"""Calling a function that a user wrote."""

import inspect
from collections.abc import Callable
from typing import Any


def asks_for(function: Callable[..., Any], name: str) -> bool:
    """Whether it has an argument of that name, after its first, that lacks a default."""
    try:
        _, *further = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # Some built-in functions tell no signature.
        return False
    return any(one.name == name and one.default is one.empty for one in further)
