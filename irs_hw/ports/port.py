"""A serial port, opened as boards in the field need it, whose every failure is a BoardError."""

import errno
import os
import select
import sys
import time
from contextlib import suppress
from urllib.parse import urlsplit

import serial

from irs_core.errors import InputError
from irs_hw.driver import BITS_PER_BYTE
from irs_hw.errors import BoardError

# An unplugged port raises SerialException (an OSError), OSError or termios.error, by the call.
if sys.platform == "win32":
    _FAILURES: tuple[type[Exception], ...] = (OSError,)
else:
    import fcntl
    import termios

    _FAILURES = (OSError, termios.error)

_POLL_S = 0.02
_WRITE_TIMEOUT_S = 1.0


class Port:
    """The Line of a real port. pyserial reconfigures a port whose time-out is set, so none is."""

    now = staticmethod(time.monotonic)

    def __init__(self, name: str, baud: int) -> None:
        self.name, self.baud = name, baud
        self.wire_time_s = 0.0
        self._cancelled = False
        try:
            if name.startswith("socket://") and urlsplit(name).port is None:
                raise ValueError("it has no port number")
            self._serial = serial.serial_for_url(name, baud, do_not_open=True, exclusive=True)
        except (ValueError, serial.SerialException) as error:
            raise InputError(
                f"{name!r} is not a port ({error}).\n"
                "Ports look like /dev/ttyUSB0, COM3 or socket://127.0.0.1:7000."
            ) from None
        self._serial.timeout = _POLL_S
        # pyserial's RFC 2217 client refuses a write time-out; its socket has one of its own.
        self._serial.write_timeout = None if name.startswith("rfc2217:") else _WRITE_TIMEOUT_S
        try:
            self._serial.open()
        except (*_FAILURES, ValueError) as error:
            raise BoardError(_why_not_open(name, error)) from None
        _prepare(self._serial)
        # pyserial's read and write take twice the system calls, which shows with several boards.
        direct = os.name == "posix" and ("://" not in name or name.startswith("socket://"))
        self._descriptor = self._serial.fileno() if direct else None

    def send(self, data: bytes) -> None:
        try:
            sent = 0
            if self._descriptor is not None:
                with suppress(BlockingIOError):
                    sent = os.write(self._descriptor, data)
            if sent < len(data):
                self._serial.write(data[sent:])
        except _FAILURES as error:
            raise self._lost(error) from None
        self.wire_time_s += len(data) * BITS_PER_BYTE / self.baud

    def receive(self, timeout_s: float) -> bytes:
        if self._cancelled:
            raise BoardError(f"{self.name} was closed.")
        try:
            if self._descriptor is None:
                data = self._serial.read(self._serial.in_waiting or 1)
            else:
                data = _read(self._descriptor, timeout_s)
        except _FAILURES as error:
            raise self._lost(error) from None
        self.wire_time_s += len(data) * BITS_PER_BYTE / self.baud
        return data

    def cancel(self) -> None:
        """Make the thread that uses the port give up. Closing it under that thread is unsafe."""
        self._cancelled = True

    def close(self) -> None:
        # The kernel would wait 30 s for bytes that a hung device does not take.
        with suppress(*_FAILURES):
            if isinstance(self._serial, serial.Serial) and self._serial.out_waiting:
                self._serial.reset_output_buffer()
        with suppress(*_FAILURES):
            self._serial.close()

    def _lost(self, error: Exception) -> BoardError:
        return BoardError(
            f"lost the connection to {self.name} ({error}).\n"
            "Was the board unplugged? If not, check its cable and its USB hub's power."
        )


def _read(descriptor: int, timeout_s: float) -> bytes:
    if not select.select([descriptor], [], [], timeout_s)[0]:
        return b""
    if data := os.read(descriptor, 4096):
        return data
    raise OSError("the other end is gone, or another program reads the port too")


def _prepare(port: serial.Serial) -> None:
    """Each step helps where the port allows it, and a port that does not is still usable."""
    with suppress(*_FAILURES):
        port.dtr = True  # Some boards wait for it. A pseudo-terminal has none, and raises.
        if sys.platform != "win32":
            # pyserial's lock binds only programs that ask for it. This binds all, but on a
            # pseudo-terminal it would outlast us.
            fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    if sys.platform != "win32":
        with suppress(*_FAILURES):
            # DTR then stays up when we close, so that the next open does not reset an Arduino.
            settings = termios.tcgetattr(port.fileno())
            settings[2] &= ~termios.HUPCL
            termios.tcsetattr(port.fileno(), termios.TCSANOW, settings)
        with suppress(ValueError, NotImplementedError, AttributeError):
            port.set_low_latency_mode(True)  # Or FTDI chips hold each short answer for 16 ms.


def _why_not_open(name: str, error: Exception) -> str:
    code, text = getattr(error, "errno", None), str(error)
    # On Windows pyserial keeps only the text of the cause, and "denied" means "in use".
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError(" in text:
        return (
            f"{name} is in use by another program.\n"
            "Close that program. After plugging in, ModemManager may hold the port for a while."
        )
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"no permission to open {name}.\n"
            "Join the port's group (`sudo usermod -aG dialout $USER`), then log in again."
        )
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError(" in text:
        return (
            f"the port {name} does not exist.\n"
            "`irs boards` lists what is attached. If ports vanish after plugging, remove brltty."
        )
    return (
        f"cannot open {name} as a serial port ({error.__context__ or error}).\n"
        "Check the name; `irs boards` lists what is attached."
    )
