"""The packages' messages name Python arguments. On the command line they name options."""

import re

_ARGUMENT = re.compile(r"`([a-z][a-z_]*)=([^`\n]{0,200})`")
_RENAMED = {"maps": "map", "timeout_s": "meter_timeout_s"}


def as_options(message: str) -> str:
    """`unit=` becomes --unit, `unit='deg'` --unit deg, and `insecure=True` --insecure."""
    return _ARGUMENT.sub(_option, message)


def flag(argument: str) -> str:
    return "--" + _RENAMED.get(argument, argument).replace("_", "-")


def _option(match: re.Match[str]) -> str:
    import ast

    try:
        value = ast.literal_eval(match[2]) if match[2] else True
    except (ValueError, SyntaxError, TypeError):  # Then it is a piece of a user's file.
        return match[0]
    values = value if isinstance(value, list) else [value]
    return " ".join(flag(match[1]) + ("" if one is True else f" {one}") for one in values)
