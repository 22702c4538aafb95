"""A mover's address, and the options after it."""

from typing import TypeVar
from urllib.parse import parse_qsl

import msgspec

from irs_core.errors import InputError
from irs_core.readers.text import printable

T = TypeVar("T", bound=msgspec.Struct)


def split_options(address: str, kind: type[T]) -> tuple[str, T]:
    """Part PLACE?KEY=VALUE&KEY=VALUE."""
    place, _, query = address.partition("?")
    given = parse_qsl(query, keep_blank_values=True)
    try:
        if len(dict(given)) < len(given):
            raise msgspec.ValidationError("an option is given twice")
        return place, msgspec.convert(dict(given), kind, strict=False)
    except msgspec.ValidationError as error:
        problem = str(error).replace("`$.", "`").removeprefix("Object contains ")
        raise InputError(
            f"{printable(address)}: {printable(problem)}.\n"
            f"This mover's options are {', '.join(kind.__struct_fields__)}."
        ) from None
