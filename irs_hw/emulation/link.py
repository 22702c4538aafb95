"""A symbolic link that gives an emulator's port a name that lasts."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from irs_core.errors import InputError
from irs_hw.ports.serial_stream import PSEUDO_TERMINAL


@contextmanager
def linked(link: Path, port: str) -> Iterator[None]:
    """Point `link` at `port`. It replaces nothing but the link of an emulator that was killed."""
    if not PSEUDO_TERMINAL.fullmatch(port):
        raise InputError(
            f"a link needs a pseudo-terminal, and this board is on {port}. Leave it out."
        )
    try:
        if link.is_symlink() and PSEUDO_TERMINAL.fullmatch(str(link.readlink())):
            link.unlink()
        link.symlink_to(port)
    except FileExistsError:
        raise InputError(f"{link} exists already. Remove it, or choose another link.") from None
    except OSError as error:
        raise InputError(f"cannot make the link {link}: {error.strerror}.") from None
    try:
        yield
    finally:
        with suppress(OSError):
            if os.fspath(link.readlink()) == port:
                link.unlink()
