"""What is behind each port, as far as can be told without sending it a byte.

USB devices have descriptors. A running emulator has the like: a file in a private folder, locked
for as long as the emulator lives, so that a pseudo-terminal's next user is never taken for it.
"""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from serial.tools.list_ports import comports

if sys.platform != "win32":
    import fcntl

# A later format takes another ending, so that releases side by side overlook each other's files.
_ENDING = ".v1.json"


@dataclass(frozen=True)
class Device:
    """A serial port or a running emulator, from `list_boards`.

    Attributes:
        port: Its name, such as "/dev/ttyUSB0" or "COM3".
        description: What the system calls it.
        usb_id: The vendor and product in hex, such as "0403:6001"; None if it is not on USB.
        usb_serial_number: That of the USB adapter, if it has one.
        identity: What stays the same when the port's name changes.
        emulated: Whether an emulator is behind it.
        kind: That of its board, if a probe or the emulator has told.
        serial_number: That of its board, likewise.
        note: What a probe ran into, such as "no board answered."
    """

    port: str
    description: str = ""
    usb_id: str | None = None
    usb_serial_number: str | None = None
    identity: str | None = None
    emulated: bool = False
    kind: str | None = None
    serial_number: str | None = None
    note: str = ""


def attached() -> list[Device]:
    return [*_serial_ports(), *emulators()]


def _serial_ports() -> Iterator[Device]:
    for port in sorted(comports()):
        description = "" if port.description == "n/a" else port.description
        if port.vid is None:
            yield Device(port.device, description)
            continue
        usb_id = f"{port.vid:04x}:{port.pid:04x}"
        # Cheap adapters have no serial number; then the USB socket is all that tells them apart.
        unit = port.serial_number or f"at {port.location or port.device}"
        channel = (port.location or "").partition(":")[2]  # Of an adapter with several ports.
        identity = f"{usb_id} {unit} {channel}".rstrip()
        yield Device(port.device, description, usb_id, port.serial_number, identity)


def emulators() -> Iterator[Device]:
    folder = _folder()
    for path in sorted(folder.glob(f"*{_ENDING}")) if folder else ():
        with suppress(OSError, ValueError, TypeError), path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                yield Device(**json.load(file))
            else:
                path.unlink()


@contextmanager
def announced(device: Device) -> Iterator[None]:
    """List an emulator among the attached devices, where this computer has a place for that."""
    folder = _folder()
    if folder is None:
        yield
        return
    draft = folder / os.urandom(8).hex()
    with draft.open("x") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        json.dump(asdict(device), file)
        file.flush()
        path = draft.rename(draft.with_suffix(_ENDING))
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


def _folder() -> Path | None:
    if sys.platform == "win32":
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"irs-lab-emulators-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    # Whoever can write here can point us at any port.
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None
