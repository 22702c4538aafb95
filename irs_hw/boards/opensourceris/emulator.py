"""The board's side of the OpenSourceRIS protocol, without any I/O."""

import re
import string
from collections.abc import Iterator

from irs_core.errors import InputError
from irs_hw.boards.kind import Cells, FirmwareReply
from irs_hw.boards.opensourceris import codec
from irs_hw.boards.opensourceris.codec import Message, Topic

_SUPPLY_VOLTS = b"00.00"  # It measures an external supply, and an emulator has none.
_RESET_S = 0.54
_BLUETOOTH_KEY_S = 3.0

# What may follow each sign that starts a command.
_BODIES = {
    ord("!"): (string.ascii_letters + string.digits + "-=").encode(),
    ord("?"): string.ascii_letters.encode(),
}


class OpenSourceRisFirmware:
    def __init__(self, cells: Cells, serial_number: str) -> None:
        if cells.layout != codec.LAYOUT:
            raise InputError("an OpenSourceRIS has a fixed layout. Use the kind native for others.")
        if not re.fullmatch(r"[0-9]{1,3}", serial_number):
            raise InputError(
                f"the serial number {serial_number!r} does not fit an OpenSourceRIS. Use 0 to 999."
            )
        self._cells = cells
        self._serial_number = serial_number.encode()
        self.start()

    def start(self) -> bytes:
        self._command = b""
        self._cells.clear()
        return codec.encode_answer(Message(Topic.RESET, self._serial_number))

    def receive(self, data: bytes) -> Iterator[bytes | FirmwareReply]:
        for byte in data:
            begun, self._command = self._command, b""
            if not begun:
                self._command = bytes([byte]) if byte in _BODIES else b""
            elif byte in _BODIES[begun[0]] and len(begun) < codec.BUFFER_BYTES:
                self._command = begun + bytes([byte])
            elif byte == ord("\n") and (command := codec.decode_command(begun)):
                yield self._carry_out(command)
            # Any other byte drops what was begun, and does not begin anything itself.

    def _carry_out(self, command: Message) -> bytes | FirmwareReply:
        value = b""
        match command.topic:
            case Topic.RESET:
                return FirmwareReply(self.start(), _RESET_S)
            case Topic.BLUETOOTH_KEY:
                return FirmwareReply(codec.encode_answer(Message(command.topic)), _BLUETOOTH_KEY_S)
            case Topic.WRITE:
                self._cells.latch(codec.from_digits(command.value))
            case Topic.PATTERN:
                value = codec.to_digits(self._cells.table)
            case Topic.SERIAL_NUMBER:
                value = self._serial_number
            case Topic.VOLTAGE:
                value = _SUPPLY_VOLTS
        return codec.encode_answer(Message(command.topic, value))
