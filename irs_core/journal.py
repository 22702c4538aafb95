"""JSON-lines logs. Lines are written at once, so a crash loses only the last."""

import json
import logging
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, Self

from irs_core import claims
from irs_core.errors import InputError
from irs_core.files import StrPath, check_writable
from irs_core.readers.versions import check_version

FORMAT_VERSION = 1
MAX_LOG_BYTES = 256 << 20


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


def is_started(path: StrPath) -> bool:
    return Path(path).is_file() and Path(path).stat().st_size > 0


def idle_size(path: StrPath) -> int:
    """A log's length in bytes. Raises InputError if a run is still writing to it."""
    with Path(path).open("rb") as file:
        _lock(file, path)
        return os.fstat(file.fileno()).st_size


class Journal:
    """A file that lines are added to. It is unbuffered, so a kill loses at most one line.

    A failure on the way is logged as an error and not raised, since the run matters more.
    An `exclusive` one is locked for as long as it is open, or its process lives.
    `written` counts the bytes since it was opened.
    """

    def __init__(self, path: StrPath, *, exclusive: bool = False) -> None:
        self._path = Path(path)
        self._file = self._path.open("ab", buffering=0)
        if exclusive and self._path.is_file():
            _lock(self._file, path)
        self._lead = b"\n" if _ends_mid_line(self._path) else b""
        self._failed = False
        self.written = 0

    @classmethod
    def start(
        cls, path: StrPath, kind: str, version: int = FORMAT_VERSION, /, **header: Any
    ) -> Self:
        """Write a header. A file with anything in it may be someone's data, so it is refused."""
        check_writable(path)
        record = {"format": kind, "format_version": version, "time": now(), **header}
        journal = cls(path, exclusive=True)
        if is_started(path):
            journal.close()
            raise InputError(f"the log {path} exists already. Name another file, or remove it.")
        try:
            journal._write(json.dumps(record).encode() + b"\n")
        except OSError as error:
            with journal, suppress(OSError):  # Half a header would block the next try.
                journal._file.truncate(0)
            raise OSError(error.errno, error.strerror, str(path)) from None
        claims.has_written(path)
        return journal

    @classmethod
    def resume(cls, path: StrPath, size: int) -> Self:
        """Go on from a log that was read at this `size`, without a line that a crash cut off."""
        journal, data = cls(path, exclusive=True), Path(path).read_bytes()
        if len(data) != size:
            journal.close()
            raise InputError(f"another run has just added to the log {path}. Start again.")
        journal._file.truncate(len(_whole_lines(data)))
        journal._lead = b"\n" if _ends_mid_line(journal._path) else b""
        return journal

    def add(self, **record: Any) -> None:
        """Add a record, with the time."""
        time = now()
        self.add_line(json.dumps({"time": time, **record}).encode(), f"the record of {time}")

    def add_line(self, text: bytes, what: str) -> None:
        """After a failure nothing more is added, so the log has no gap. `what` names the line."""
        if self._failed:
            return
        line, self._lead = self._lead + text + b"\n", b""
        try:
            self._write(line)
        except OSError as error:
            self._fail(f"{error.strerror}. The log lacks {what} and later ones.")

    def _write(self, data: bytes) -> None:
        self.written += len(data)
        while data:
            data = data[self._file.write(data) :]

    def close(self) -> None:
        if not self._file.closed and self._is_deleted():
            self._fail("the log was deleted during the run.")
        self._file.close()

    def _is_deleted(self) -> bool:
        return not self._path.exists() and os.fstat(self._file.fileno()).st_nlink == 0

    def _fail(self, reason: str) -> None:
        self._failed = True
        logging.getLogger(__name__).error("%s: %s", self._path, reason, extra={"fails_run": True})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def read(path: StrPath, formats: str | Mapping[str, int]) -> list[dict[str, Any]]:
    """Every whole line, the header first. A last line that was cut off is left out.

    `formats` is the one that the log must have, or several, each with its newest version.
    """
    newest = {formats: FORMAT_VERSION} if isinstance(formats, str) else formats
    if Path(path).stat().st_size > MAX_LOG_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_LOG_BYTES >> 20} MB for logs.")
    lines = _whole_lines(Path(path).read_bytes()).removesuffix(b"\n").split(b"\n")
    header = _record(lines[0])
    if header is None or header.get("format") not in list(newest):
        kind = next(iter(newest))
        raise InputError(f"{path} is not an {kind} log in UTF-8. Name another file.")
    check_version(path, header.get("format_version"), newest[header["format"]])
    records = []
    for number, line in enumerate(lines, start=1):
        if (record := _record(line)) is None:
            raise InputError(
                f"{path}, line {number} is damaged. Mend it, or delete it and the lines below."
            )
        records.append(record)
    return records


def _lock(file: IO[bytes], path: StrPath) -> None:
    """Hold the file until it is closed. A file system that has no locks is no reason to stop."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(1 << 30)  # A locked byte cannot be read there, so it lies past any log's end.
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        raise InputError(
            f"another run is still writing to the log {path}. Wait for it, or name another log."
        ) from None
    except OSError as error:
        logging.getLogger(__name__).info("%s cannot be locked: %s.", path, error.strerror)


def _whole_lines(data: bytes) -> bytes:
    """Without a line that was cut off, and the blank ones that an editor leaves at the end."""
    if _record(data.rpartition(b"\n")[2]) is not None:  # An editor dropped only the line end.
        return data
    end = len(data[: data.rfind(b"\n") + 1].rstrip())
    return data[: data.find(b"\n", end) + 1]


def _ends_mid_line(path: Path) -> bool:
    if not path.is_file() or not path.stat().st_size:
        return False
    with path.open("rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() != b"\n"


def _record(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None
