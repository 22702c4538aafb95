"""The options that follow a meter's address, as in PLACE?name=value&name=value."""

from typing import TypeVar
from urllib.parse import parse_qsl

import msgspec

from irs_core.errors import InputError

_Schema = TypeVar("_Schema", bound=msgspec.Struct)


def split_address(
    address: str, schema: type[_Schema], *, name: str, usage: str
) -> tuple[str, _Schema]:
    """The place, and the checked options. `usage` ends the message about a wrong one."""
    place, _, query = address.partition("?")
    # A plus is no space here, but part of a path or of 1e+6.
    pairs = parse_qsl(query.replace("+", "%2B"), keep_blank_values=True)
    try:
        if len(dict(pairs)) < len(pairs):
            raise msgspec.ValidationError("An option is given twice")
        return place, msgspec.convert(dict(pairs), schema, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{name}: {str(error).replace('`$.', '`')}.\n{usage}") from None
