"""The board's side of the OpenSourceRIS protocol, without any I/O."""

import re
from collections.abc import Iterator

from irs_core.errors import InputError
from irs_hw.boards.kind import Cells
from irs_hw.boards.opensourceris import codec
from irs_hw.boards.opensourceris.codec import Message, Topic

_SUPPLY_VOLTS = b"09.14"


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
        self._lines = codec.Lines()
        self._cells.clear()
        return codec.encode_answer(Message(Topic.RESET, self._serial_number))

    def receive(self, data: bytes) -> Iterator[bytes]:
        for command in filter(None, map(codec.decode_command, self._lines.feed(data))):
            match command.topic:
                case Topic.RESET:
                    yield self.start()
                    return
                case Topic.WRITE:
                    self._cells.latch(codec.from_digits(command.value))
                    value = b""
                case Topic.PATTERN:
                    value = codec.to_digits(self._cells.table)
                case Topic.SERIAL_NUMBER:
                    value = self._serial_number
                case Topic.VOLTAGE:
                    value = _SUPPLY_VOLTS
            yield codec.encode_answer(Message(command.topic, value))
