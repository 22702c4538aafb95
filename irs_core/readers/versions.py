"""The version that each stored format states."""

from irs_core.errors import InputError
from irs_core.files import StrPath
from irs_core.readers.text import quoted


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
