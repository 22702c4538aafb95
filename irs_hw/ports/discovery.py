"""Finding boards. A port that the user did not name gets bytes only when asked, or once known."""

import json
import logging
import os
import re
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from irs_core.errors import InputError
from irs_core.files import write_whole
from irs_hw.driver import SilenceError
from irs_hw.errors import BoardError
from irs_hw.kinds import EMULATED, KINDS, find_kind
from irs_hw.ports import devices
from irs_hw.ports.devices import Device
from irs_hw.ports.port import Port

_log = logging.getLogger(__name__)

_KNOWN_VERSION = 1


def list_boards(*, probe: bool = False, ports: Sequence[str] = ()) -> list[Device]:
    """List the serial ports and running emulators, as `irs boards` does.

    Args:
        probe: Ask each USB port, or each of `ports`, for its board. That sends a few bytes and may
            reset an Arduino. The answers are remembered, so that those boards can be opened by
            serial number from then on. Without it, no port is opened.
        ports: Only these, such as ["/dev/ttyUSB0"].

    Returns:
        A Device for each port. A port that fails a probe raises nothing; see its `note`.
    """
    attached = devices.attached()
    listed = [replace(_device_at(port, attached) or Device(port), port=port) for port in ports]
    if not probe:
        return _with_known_boards(listed or attached)

    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(16) as pool:
        found = list(
            pool.map(lambda one: _probe(one) if ports or one.usb_id else one, listed or attached)
        )
    _remember(found)
    return found


@dataclass
class BoardAddress:
    """Where a board was first found, and what tells its port from a stranger's."""

    port: str
    target: str
    device: Device | None

    def vouches_for(self, serial_number: str, reported: str) -> bool:
        """Whether the port itself has that number. An emulator's counts for a board with none."""
        if (device := self.device) is None:
            return False
        lent = device.serial_number if device.emulated and not reported else None
        return serial_number in (device.usb_serial_number, lent)

    def current_port(self) -> str:
        if self.device is None or self.device.identity is None:
            return self.port
        same = [one.port for one in devices.attached() if one.identity == self.device.identity]
        target = real_port(self.port)
        if target in same:
            self.target = target
            return self.port
        # A name proves nothing, but a link that left an emulator was moved on purpose.
        if not same and self.device.emulated and target != self.target and Path(target).exists():
            return self.port
        if len(same) == 1:
            return same[0]
        raise BoardError(
            f"the board that was on {self.port} is not attached.\n"
            "Plug it in again; it is recognized under another port name too."
        )


def locate(kind: str, port: str | None, serial_number: str | None) -> BoardAddress:
    """The address of a named port, or else of the one board with that serial number."""
    attached = devices.attached()
    if port is not None:
        return BoardAddress(port, real_port(port), _device_at(port, attached))
    matches = [
        one
        for one in _with_known_boards(attached)
        if one.usb_serial_number == serial_number
        or (one.kind, one.serial_number) == (kind, serial_number)
    ]
    matches = [one for one in matches if not one.emulated] or matches
    if not matches:
        raise BoardError(
            f"no {kind} board with the serial number {serial_number} is known to be attached.\n"
            "Plug it in and run `irs boards --probe` once, or give its port."
        )
    if len(matches) > 1:
        raise InputError(
            f"the serial number {serial_number} fits {' and '.join(one.port for one in matches)}. "
            "Name the board by its port."
        )
    (device,) = matches
    if device.emulated:
        _log.warning("%s no. %s is the emulator on %s.", kind, serial_number, device.port)
    return BoardAddress(device.port, real_port(device.port), device)


def real_port(port: str) -> str:
    """The same for all names of one port."""
    is_path = os.name == "posix" and "://" not in port and port != EMULATED
    return os.path.realpath(port) if is_path else port


def _device_at(port: str, attached: list[Device]) -> Device | None:
    return next((one for one in attached if one.port == real_port(port)), None)


def _probe(device: Device) -> Device:
    if device.emulated and device.kind not in KINDS:
        return replace(device, note="not asked: its kind answers no probe.")
    if re.search(r"://.*:(13591|13585)\b", device.port):
        return replace(device, note="not asked: a probe would end an OpenRIS server on this port.")
    device = replace(device, kind=None, serial_number=None)
    for name in KINDS:
        kind = find_kind(name)
        assert kind.driver
        driver = kind.driver()
        try:
            with closing(Port(device.port, kind.baud)) as port:
                _, serial_number = driver.identify(port)
        except SilenceError:
            continue
        except BoardError as error:
            return replace(device, note=str(error))
        note = "opening the port reset the board." if driver.restarts else ""
        return replace(device, kind=name, serial_number=serial_number, note=note)
    return replace(device, note="no board answered.")


def _known_path() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    return Path(cache, "irs-lab", "boards.json")


def _known() -> dict[str, tuple[str, str]]:
    """The kind and serial number that probing found behind each USB device."""
    path = _known_path()
    # It only saves probing again, so a missing or damaged file counts as an empty one.
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        stored = json.loads(path.read_bytes())
        if stored["version"] == _KNOWN_VERSION:
            return {key: (one["kind"], one["serial_number"]) for key, one in stored["usb"].items()}
        _log.warning("%s is from a newer release, and is ignored. Probe again.", path)
    return {}


def _with_known_boards(listed: list[Device]) -> list[Device]:
    known = _known() if any(one.usb_id for one in listed) else {}
    return [
        replace(one, kind=board[0], serial_number=board[1], note="as last probed.")
        if (board := known.get(one.identity or ""))
        else one
        for one in listed
    ]


def _remember(probed: list[Device]) -> None:
    found = {one.identity: (one.kind, one.serial_number) for one in probed if one.usb_id}
    if boards := {key: board for key, board in found.items() if board[0]}:
        # A board that moved to another socket must not be looked for in the old one.
        kept = {key: board for key, board in _known().items() if board not in boards.values()}
        usb = {
            key: {"kind": kind, "serial_number": serial_number}
            for key, (kind, serial_number) in [*kept.items(), *boards.items()]
        }
        text = json.dumps({"version": _KNOWN_VERSION, "usb": usb}, indent=2) + "\n"
        try:
            _known_path().parent.mkdir(parents=True, exist_ok=True)
            write_whole(_known_path(), text.encode())
        except (OSError, InputError) as error:
            _log.warning("the boards cannot be remembered by serial number: %s", error)
