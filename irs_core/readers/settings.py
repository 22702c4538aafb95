"""Settings in TOML files, each of a known version and shape."""

from typing import Any, TypeVar

import msgspec

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.text import read_text
from irs_core.readers.versions import check_version as check_version

T = TypeVar("T")

MAX_SETTINGS_BYTES = 1 << 20


def read_toml(
    path: StrPath, *, version: int, max_bytes: int = MAX_SETTINGS_BYTES, wanted: str = "a TOML file"
) -> dict[str, Any]:
    """The file's keys, less `format_version`, which must not be newer than `version`."""
    text = read_text(path, max_bytes=max_bytes, wanted=wanted)
    try:
        keys = msgspec.toml.decode(text, type=dict[str, Any])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if not keys:
        raise InputError(f"{path} is empty. Was it saved?")
    check_version(path, keys.pop("format_version", version), version)
    return keys


def validate(keys: dict[str, Any], kind: type[T], *, source: StrPath) -> T:
    try:
        return msgspec.convert(keys, kind)
    except msgspec.ValidationError as error:
        # A TOML file has no `$` and no objects.
        problem = str(error).replace("`$.", "`").removeprefix("Object contains ")
        raise InputError(f"{source}: {problem.removeprefix('Object ').rstrip('.')}.") from None
