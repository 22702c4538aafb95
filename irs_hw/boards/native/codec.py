"""The native protocol as pure functions over bytes. docs/native-protocol.md is its definition."""

import struct
import zlib
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from irs_hw.layout import Layout, Table

VERSION = 1
BAUD = 500_000
PAPER_LAYOUT = Layout(20, 80, bits=2, pitch_x_m=0.005353, pitch_y_m=0.005353, tile_grid=(1, 4))

ANSWER = 0x80
MAX_TABLE_BYTES = 0xFFFF
MIN_PAYLOAD = 16

CHECKSUM = struct.Struct("<I")
SPAN = struct.Struct("<HH")  # offset, length
STATE = struct.Struct("<II")  # latches since start-up, checksum of the live table
_HEADER = struct.Struct("<BI")  # command, sequence
_IDENTITY = struct.Struct("<BBBBHHIIIIHI")

_FLAG, _ESCAPE = b"\x7e", b"\x7d"
_ESCAPED_FLAG, _ESCAPED_ESCAPE = b"\x7d\x5e", b"\x7d\x5d"
_LONGEST_ON_WIRE = 2 * (MAX_TABLE_BYTES + 32)


class Command(IntEnum):
    STARTED = 0
    IDENTIFY = 1
    STAGE = 2
    LATCH = 3
    READ = 4


class Result(IntEnum):
    OK = 0
    UNKNOWN_COMMAND = 1
    BAD_PAYLOAD = 2
    WRONG_TABLE = 3


class Packet(NamedTuple):
    """A request, or an answer: then `command` has the ANSWER bit and a Result leads `payload`."""

    command: int
    sequence: int
    payload: bytes = b""


class Identity(NamedTuple):
    layout: Layout
    serial_number: str
    max_payload: int
    latches: int


STARTED = Packet(Command.STARTED | ANSWER, 0, bytes([Result.OK]))


def checksum(data: bytes | bytearray) -> int:
    return zlib.crc32(data)


def encode(frame: Packet) -> bytes:
    body = _HEADER.pack(frame.command, frame.sequence) + frame.payload
    body += CHECKSUM.pack(checksum(body))
    return _FLAG + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_FLAG, _ESCAPED_FLAG) + _FLAG


class Decoder:
    """Finds the intact frames in a stream of bytes, however it is cut and whatever lies between."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[Packet]:
        *pieces, rest = (self._rest + data).split(_FLAG)
        self._rest = rest[-_LONGEST_ON_WIRE:]
        return [frame for piece in pieces if (frame := _decode(piece))]


def _decode(piece: bytes) -> Packet | None:
    body = piece.replace(_ESCAPED_FLAG, _FLAG).replace(_ESCAPED_ESCAPE, _ESCAPE)
    end = len(body) - CHECKSUM.size
    if end < _HEADER.size or body[end:] != CHECKSUM.pack(checksum(body[:end])):
        return None
    command, sequence = _HEADER.unpack_from(body)
    return Packet(command, sequence, body[_HEADER.size : end])


def tile_bytes(layout: Layout) -> int:
    rows, columns = layout.tile_shape
    return (rows * columns * layout.bits + 7) // 8


def table_bytes(layout: Layout) -> int:
    return layout.tile_count * tile_bytes(layout)


def pack(layout: Layout, table: Table) -> bytes:
    """Tile after tile, highest bit first, each tile padded with zeros to a whole byte."""
    tiles = layout.split(table)
    bits = np.empty((*tiles.shape, layout.bits), np.uint8)
    for place in range(layout.bits):
        bits[..., place] = tiles & (1 << layout.bits - 1 - place)
    return np.packbits(bits.reshape(len(tiles), -1), axis=1).tobytes()


def unpack(layout: Layout, packed: bytes | bytearray) -> Table:
    rows, columns = layout.tile_shape
    tiles = np.frombuffer(packed, np.uint8).reshape(layout.tile_count, -1)
    bits = np.unpackbits(tiles, axis=1, count=rows * columns * layout.bits)
    weights = (1 << np.arange(layout.bits)[::-1]).astype(np.uint8)
    return layout.join(bits.reshape(-1, layout.bits) @ weights)


def encode_records(spans: Iterable[tuple[int, bytes]], room: int) -> list[bytes]:
    """Turn (offset, data) spans into as few payloads of at most `room` bytes as hold them."""
    payloads = [b""]
    for offset, data in spans:
        while data:
            if len(payloads[-1]) + SPAN.size >= room:
                payloads.append(b"")
            part = data[: room - len(payloads[-1]) - SPAN.size]
            payloads[-1] += SPAN.pack(offset, len(part)) + part
            offset, data = offset + len(part), data[len(part) :]
    return payloads


def decode_records(payload: bytes, table_size: int) -> list[tuple[int, bytes]] | None:
    """The (offset, data) spans of a payload, or None if one is cut off or leaves the table."""
    spans = []
    while payload:
        if len(payload) < SPAN.size:
            return None
        offset, length = SPAN.unpack_from(payload)
        data, payload = payload[SPAN.size : SPAN.size + length], payload[SPAN.size + length :]
        if len(data) < length or offset + length > table_size:
            return None
        spans.append((offset, data))
    return spans


def encode_identity(identity: Identity) -> bytes:
    layout = identity.layout
    pitch_um = (round(pitch_m * 1e6) for pitch_m in (layout.pitch_x_m, layout.pitch_y_m))
    band_mhz = (round(edge_hz / 1e6) for edge_hz in layout.band_hz or (0, 0))
    geometry = (layout.bits, *layout.tile_grid, *layout.tile_shape, *pitch_um, *band_mhz)
    fixed = _IDENTITY.pack(VERSION, *geometry, identity.max_payload, identity.latches)
    return fixed + identity.serial_number.encode("ascii")


def decode_identity(payload: bytes) -> Identity:
    """Raises ValueError with a reason that continues "the board ..."."""
    if payload and payload[0] != VERSION:
        raise ValueError(
            f"speaks version {payload[0]} of the native protocol, and this release only "
            f"version {VERSION}. Upgrade irs-lab, or load the firmware of `irs firmware`"
        )
    serial_number = payload[_IDENTITY.size :].decode("latin-1")
    if not is_serial_number(serial_number):
        raise ValueError("reports no serial number of 1 to 32 visible ASCII characters")
    _, bits, down, across, rows, columns, x_um, y_um, low_mhz, high_mhz, max_payload, latches = (
        _IDENTITY.unpack_from(payload)
    )
    band_hz = (low_mhz * 1e6, high_mhz * 1e6) if high_mhz else None
    shape = down * rows, across * columns
    layout = Layout(*shape, bits, x_um / 1e6, y_um / 1e6, (down, across), band_hz)
    if reason := misfit(layout):
        raise ValueError(f"reports a layout that cannot be: {reason}")
    if max_payload < MIN_PAYLOAD:
        raise ValueError(f"takes payloads of {max_payload} bytes; the least is {MIN_PAYLOAD}")
    return Identity(layout, serial_number, max_payload, latches)


def is_serial_number(text: str) -> bool:
    return 1 <= len(text) <= 32 and all("!" <= character <= "~" for character in text)


def misfit(layout: Layout) -> str | None:
    """Why the protocol cannot describe `layout`, if it cannot."""
    if not 1 <= layout.bits <= 8:
        return f"{layout.bits} bits per cell, where 1 to 8 are possible"
    if not all(1 <= count <= 0xFF for count in layout.tile_grid):
        return "1 to 255 tiles are possible in each direction"
    if layout.rows % layout.tile_grid[0] or layout.columns % layout.tile_grid[1]:
        return "the cells do not divide into equal tiles"
    if not all(1 <= count <= 0xFFFF for count in layout.tile_shape):
        return "a tile has 1 to 65535 rows and columns"
    if table_bytes(layout) > MAX_TABLE_BYTES:
        return f"its table takes {table_bytes(layout)} bytes, and the limit is {MAX_TABLE_BYTES}"
    if not all(1e-6 <= pitch_m <= 1000 for pitch_m in (layout.pitch_x_m, layout.pitch_y_m)):
        return "the cell pitch lies between a micrometre and a kilometre"
    if layout.band_hz and not 0 <= layout.band_hz[0] <= layout.band_hz[1] <= 1e15:
        return "the band's edges are out of order or out of range"
    return None
