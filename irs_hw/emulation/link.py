"""A symbolic link that gives an emulator's port a name that lasts."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from irs_core.errors import InputError

_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")


@contextmanager
def linked(link: Path, port: str) -> Iterator[None]:
    """Point `link` at `port`. It replaces nothing but the link of an emulator that was killed."""
    if not _PSEUDO_TERMINAL.fullmatch(port):
        raise InputError("a link needs pseudo-terminals, which this system lacks. Leave it out.")
    try:
        if link.is_symlink() and _PSEUDO_TERMINAL.fullmatch(str(link.readlink())):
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
