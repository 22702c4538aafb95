"""What an error means for a command, and how its finished work outlives one.

A command wraps each of its last steps in `attempt()`, and prints its result after them. A step
that fails is reported at once, the others still run, and the command exits with its status.
"""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from irs_core.errors import InputError, IrsError
from irs_core.files import on_failed_write
from irs_lab.cli import output

log = logging.getLogger(__name__)


def explain(error: Exception) -> tuple[str, int]:
    """The message and the exit status."""
    from irs_lab.processes import StartError

    log.debug("where the error arose:", exc_info=error)
    match error:
        case InputError():
            return str(error), 2
        case StartError():
            return str(error), 2 if error.status == 2 else 1
        case IrsError():
            return str(error), 1
        case OSError(filename=str(path)):
            return f"{path}: {error.strerror}.", 1
        case OSError(strerror=str(reason)):
            return f"{reason}.", 1
    if os.environ.get("IRS_TRACEBACK"):
        raise error
    return f"unexpected {error!r}\nPlease report it; --verbose shows where it arose.", 1


@contextmanager
def saving() -> Iterator[list[Path]]:
    """Go on past each file that cannot be written, and yield the list of those."""
    unwritten: list[Path] = []

    def rescue(path: Path, data: bytes, error: Exception) -> None:
        unwritten.append(path)
        message, _ = explain(error)
        with suppress(OSError):
            (spare := spare_path(path)).write_bytes(data)
            message += f"\nIt was saved as {spare} instead."
        output.fail_later(message)

    with on_failed_write(rescue):
        yield unwritten


@contextmanager
def attempt(*, once: Callable[[], object] = lambda: True) -> Iterator[None]:
    """As `saving`, and any other error, or Ctrl-C, ends this block only.

    Until `once()` is true there is no work to keep, and an error ends the command as usual.
    """
    try:
        with saving():
            yield
    except (Exception, KeyboardInterrupt) as error:
        if not once():
            raise
        output.fail_later(*explain(error) if isinstance(error, Exception) else ("interrupted.", 1))


def spare_path(path: Path) -> Path:
    """Where to keep what cannot go to `path`. A table or a model may have taken hours."""
    import tempfile

    return Path(tempfile.mkdtemp(prefix="irs-"), path.name)
