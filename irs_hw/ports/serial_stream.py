"""A serial port, opened as boards in the field need it."""

import errno
import os
import re
import sys
import time
from contextlib import suppress
from weakref import WeakValueDictionary

import serial

from irs_core.errors import InputError
from irs_hw.errors import BoardError
from irs_hw.ports.waiting import is_writable, readable

# An unplugged port raises SerialException (an OSError), OSError or termios.error, by the call.
if sys.platform == "win32":
    FAILURES: tuple[type[Exception], ...] = (OSError,)
else:
    import fcntl
    import termios

    FAILURES = (OSError, termios.error)

PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")

_POLL_S = 0.02
_WRITE_TIMEOUT_S = 1.0
_DRAIN_S = 0.2
_STANDARD_BAUD = 38_400

_open_here: WeakValueDictionary[str, "SerialStream"] = WeakValueDictionary()


class SerialStream:
    """pyserial reconfigures a port whose time-out is changed, so it never is."""

    def __init__(self, name: str, baud: int) -> None:
        self._device = os.path.realpath(name)
        try:
            self._serial = serial.serial_for_url(
                name, baud or _STANDARD_BAUD, do_not_open=True, exclusive=True
            )
        except (ValueError, serial.SerialException) as error:
            raise not_a_port(name, error) from None
        self._serial.timeout = _POLL_S
        # pyserial's RFC 2217 client refuses a write time-out; its socket has one of its own.
        self._serial.write_timeout = None if name.startswith("rfc2217:") else _WRITE_TIMEOUT_S
        try:
            self._open()
        except (*FAILURES, ValueError) as error:
            raise BoardError(_why_not_open(name, error, self._device in _open_here)) from None
        _open_here[self._device] = self
        _prepare(self._serial)
        # pyserial's read and write take twice the system calls, and fail on high descriptors.
        direct = os.name == "posix" and "://" not in name
        self._descriptor = self._serial.fileno() if direct else None

    def write(self, data: bytes) -> None:
        if self._descriptor is None:
            size = self._serial.baudrate // 20  # Half a second's worth, so an upload is in time.
            for start in range(0, len(data), size):
                self._serial.write(data[start : start + size])
            return
        while data:
            with suppress(BlockingIOError):
                data = data[os.write(self._descriptor, data) :]
            # The kernel asks for more only when its buffer is nearly empty.
            patience_s = _WRITE_TIMEOUT_S + 50_000 / self._serial.baudrate
            if data and not is_writable(self._descriptor, patience_s):
                raise OSError("it takes no more bytes")

    def read(self, timeout_s: float) -> bytes:
        if self._descriptor is None:
            return self._serial.read(self._serial.in_waiting or int(timeout_s > 0))
        if not readable([self._descriptor], timeout_s):
            return b""
        if data := os.read(self._descriptor, 4096):
            return data
        raise OSError("the other end is gone, or another program reads the port too")

    def close(self) -> None:
        _open_here.pop(self._device, None)
        with suppress(*FAILURES):
            deadline = time.monotonic() + _DRAIN_S
            while isinstance(self._serial, serial.Serial) and self._serial.out_waiting:
                # The kernel would wait 30 s for bytes that a hung device does not take.
                if time.monotonic() > deadline:
                    self._serial.reset_output_buffer()
                    break
                time.sleep(0.002)
        if sys.platform == "win32" and isinstance(self._serial, serial.Serial):
            with suppress(*FAILURES):
                # Windows would drop DTR first, and RTS without DTR resets an ESP32.
                self._serial.rts = False
                self._serial.dtr = False
        with suppress(*FAILURES):
            self._serial.close()

    def _open(self) -> None:
        try:
            self._serial.open()
        except (*FAILURES, ValueError, NotImplementedError):
            if not PSEUDO_TERMINAL.fullmatch(self._device):
                raise
            # It has no real speed, and macOS refuses to give it an unusual one.
            self._serial.baudrate = _STANDARD_BAUD
            self._serial.open()


def not_a_port(name: str, reason: object) -> InputError:
    return InputError(
        f"{name!r} is not a port ({reason}).\n"
        "Ports look like /dev/ttyUSB0, COM3, socket://127.0.0.1:7000 or udp://127.0.0.1:7000."
    )


def _prepare(port: serial.Serial) -> None:
    """Each step helps where the port allows it, and a port that does not is still usable."""
    with suppress(*FAILURES):
        port.dtr = True  # Some boards wait for it. A pseudo-terminal has none, and raises.
        if sys.platform != "win32":
            # pyserial's lock binds only programs that ask for it. This binds all, but on a
            # pseudo-terminal it would outlast us.
            fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    if sys.platform != "win32":
        with suppress(*FAILURES):
            # DTR then stays up when we close, so that the next open does not reset an Arduino.
            settings = termios.tcgetattr(port.fileno())
            settings[2] &= ~termios.HUPCL
            termios.tcsetattr(port.fileno(), termios.TCSANOW, settings)
        with suppress(ValueError, NotImplementedError, AttributeError):
            port.set_low_latency_mode(True)  # Or FTDI chips hold each short answer for 16 ms.


def _why_not_open(name: str, error: Exception, is_ours: bool) -> str:
    code, text = getattr(error, "errno", None), str(error)
    # On Windows pyserial keeps only the text of the cause, and "denied" means "in use".
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError(" in text:
        if is_ours:
            return (
                f"{name} is already open in this program.\n"
                "Close the board or surface that has it. In a notebook, an earlier cell may have "
                "left it open: use a `with` block, or restart the kernel."
            )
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
            "`irs boards` lists what is attached. On Linux, a port that vanishes just after "
            "plugging in was probably taken by the braille service; remove brltty."
        )
    return (
        f"cannot open {name} as a serial port ({error.__context__ or error}).\n"
        "Check the name; `irs boards` lists what is attached."
    )
