"""The OpenSourceRIS text protocol as pure functions over bytes."""

import re
from enum import Enum
from typing import NamedTuple

import numpy as np

from irs_hw.layout import Layout, Table

BAUD = 115_200
LAYOUT = Layout(16, 16, bits=1, pitch_x_m=0.020, pitch_y_m=0.013, band_hz=(5.15e9, 5.875e9))
BUFFER_BYTES = 128
LONGEST_ANSWER_BYTES = 68

# Ends whatever the board has half received. The space makes it discard that, not carry it out.
DISCARD = b" \n"


class Topic(Enum):
    """What a command, and its answer, are about. The value starts the command."""

    WRITE = b"!0x"
    PATTERN = b"?Pattern"
    SERIAL_NUMBER = b"?SerialNo"
    VOLTAGE = b"?Vext"
    RESET = b"!Reset"
    BLUETOOTH_KEY = b"!BT-Key="


class Message(NamedTuple):
    topic: Topic
    value: bytes = b""


_DIGITS = rb"([0-9A-F]{64})"
_VALUES = {Topic.WRITE: _DIGITS, Topic.BLUETOOTH_KEY: rb"(\d{6})"}
_COMMANDS = {
    topic: re.compile(re.escape(topic.value) + _VALUES.get(topic, b"()"), re.I) for topic in Topic
}
# Only a line's end is matched, as noise may come before an answer.
_ANSWERS = {
    Topic.WRITE: re.compile(rb"#OK()\Z"),
    Topic.PATTERN: re.compile(rb"#0X" + _DIGITS + rb"\Z", re.I),
    Topic.SERIAL_NUMBER: re.compile(rb"#SerNo: *(\d{1,3})\Z"),
    Topic.VOLTAGE: re.compile(rb"#(\d\d\.\d\d) V\Z"),
    Topic.RESET: re.compile(rb"#READY!?()\Z"),
}
_ANSWER_FORMS = {
    Topic.WRITE: b"#OK%s\n",
    Topic.BLUETOOTH_KEY: b"#OK%s\n",
    Topic.PATTERN: b"#0X%s\n",
    Topic.SERIAL_NUMBER: b"#SerNo: %3s\n",
    Topic.VOLTAGE: b"#%s V\n",
    Topic.RESET: (
        b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.: %3s\n"
        b"Row count: 16\nColumn count: 16\n\n#READY!\n"
    ),
}


def to_digits(table: Table) -> bytes:
    """The first digit's highest bit is the top left cell; then row by row."""
    return np.packbits(table).tobytes().hex().upper().encode()


def from_digits(digits: bytes) -> Table:
    packed = np.frombuffer(bytes.fromhex(digits.decode()), np.uint8)
    return np.unpackbits(packed).reshape(LAYOUT.shape)


def encode_command(command: Message) -> bytes:
    return command.topic.value + command.value + b"\n"


def decode_command(line: bytes) -> Message | None:
    for topic, form in _COMMANDS.items():
        if found := form.fullmatch(line):
            return Message(topic, found[1].upper())
    return None


def encode_answer(answer: Message) -> bytes:
    return _ANSWER_FORMS[answer.topic] % answer.value


def decode_answer(line: bytes) -> Message | None:
    for topic, form in _ANSWERS.items():
        if found := form.search(line.removesuffix(b"\r")):
            return Message(topic, found[1].upper())
    return None


class Lines:
    """Cuts a stream into lines. Of an endless one it keeps the end."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, rest = (self._rest + data).split(b"\n")
        self._rest = rest[-BUFFER_BYTES:]
        return [line[-BUFFER_BYTES:] for line in lines]
