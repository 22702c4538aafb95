"""Writing files so that they appear whole or not at all."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from irs_core import claims
from irs_core.errors import InputError

StrPath = str | os.PathLike[str]
FailedWrite = Callable[[Path, bytes, Exception], None]

_Content = bytes | Callable[[], Iterable[bytes]]

PICTURES = ".png", ".pdf", ".svg"

_on_failure: ContextVar[FailedWrite | None] = ContextVar("on_failure", default=None)


def check_ending(path: StrPath, *endings: str) -> str:
    """The file's ending in lower case, which must be one of `endings`."""
    if (ending := Path(path).suffix.lower()) not in endings:
        raise InputError(f"{path} must end in {' or '.join(endings)}.")
    return ending


def check_writable(path: StrPath) -> None:
    """Refuse an output path before the work starts, rather than lose the work after it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder. Name a file.")
    claims.will_write(target)
    if _is_stream(target):
        return
    folder = Path(os.path.realpath(target)).parent if target.is_symlink() else target.parent
    if not folder.is_dir():
        raise InputError(f"cannot write {target}: the folder {folder} does not exist.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {target}: no permission to write in {folder}.")


def write_whole(path: StrPath, data: _Content, *, durable: bool = True) -> None:
    """Replace `path` in one step. `durable` also waits for the disk, against power cuts.

    For a large file, `data` is a function that gives it piece by piece.
    """
    try:
        _write(Path(path), data, durable)
    except (OSError, InputError) as error:
        if (handle := _on_failure.get()) is None:
            raise
        handle(Path(path), b"".join(_pieces(data)), error)
    else:
        claims.has_written(path)


@contextmanager
def on_failed_write(handle: FailedWrite) -> Iterator[None]:
    """In this block, `write_whole` calls `handle(path, data, error)` in place of raising."""
    token = _on_failure.set(handle)
    try:
        yield
    finally:
        _on_failure.reset(token)


def _pieces(data: _Content) -> Iterable[bytes]:
    return data() if callable(data) else [data]


def _write(path: Path, data: _Content, durable: bool) -> None:
    check_writable(path)
    try:
        if _is_stream(path):
            path.write_bytes(b"".join(_pieces(data)))
        else:
            _replace(Path(os.path.realpath(path)), data, durable)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _is_stream(path: Path) -> bool:
    """A device or a pipe, which must not be replaced."""
    return path.exists() and not path.is_file()


def _replace(target: Path, data: _Content, durable: bool) -> None:
    partial = target.with_name(f".{os.urandom(6).hex()}.partial")
    try:
        with partial.open("xb") as file:
            file.writelines(_pieces(data))
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()
