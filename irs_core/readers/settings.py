"""Settings in TOML files, each of a known version and shape."""

from typing import Any, TypeVar

import msgspec

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.text import quoted, read_text

T = TypeVar("T")

MAX_SETTINGS_BYTES = 1 << 20


def read_toml(
    path: StrPath, *, version: int, max_bytes: int = MAX_SETTINGS_BYTES
) -> dict[str, Any]:
    """The file's keys, less `format_version`, which must not be newer than `version`."""
    try:
        keys = msgspec.toml.decode(read_text(path, max_bytes=max_bytes), type=dict[str, Any])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if not keys:
        raise InputError(f"{path} is empty. Was it saved?")
    check_version(path, keys.pop("format_version", version), version)
    return keys


def check_version(path: StrPath, found: object, newest: int) -> None:
    """Refuse a version that this release does not read. Only a newer one needs an upgrade."""
    if found in range(1, newest + 1):
        return
    if isinstance(found, int) and found > newest:
        raise InputError(
            f"{path} has format_version {found}, but this release reads up to {newest}. "
            "Upgrade irs-lab."
        )
    if isinstance(found, str) and found.strip().replace(".", "", 1).isdecimal():
        raise InputError(f"{path}: format_version {quoted(found)} is text, so drop the quotes.")
    raise InputError(
        f"{path}: format_version must be a whole number, such as {newest}, not {found!r:.40}."
    )


def validate(keys: dict[str, Any], kind: type[T], *, source: StrPath) -> T:
    try:
        return msgspec.convert(keys, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: {str(error).replace('`$.', '`').rstrip('.')}.") from None
