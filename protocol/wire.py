"""Messages as bytes: a fixed prefix, a JSON header and a write's raw arrays."""

import itertools
import math
import struct
from typing import Any

import msgspec
import numpy as np

from irs_core.errors import InputError, IrsError
from protocol.channels import MAX_FRAME_BYTES, Channels, Precoder, check_size
from protocol.messages import (
    Apply,
    Claim,
    Code,
    Frame,
    Header,
    Hello,
    Query,
    Refusal,
    Release,
    Reply,
    Request,
)

VERSION = 1
MAX_REQUEST_HEADER_BYTES = 2**16

_MAGIC = b"IRSB"
_PREFIX = struct.Struct("<4sII")  # Magic, version, length of the header.
_COMPLEX = np.dtype("<c8")
_ALIGNMENT = 8
_UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)

MAX_MESSAGE_BYTES = _PREFIX.size + MAX_REQUEST_HEADER_BYTES + MAX_FRAME_BYTES


class WireError(IrsError):
    """The peer's bytes are no valid message. `refusal` is what to tell it."""

    def __init__(self, code: Code, message: str, header: Header | None = None) -> None:
        super().__init__(message)
        run, number = (header.run, header.number) if header else ("", 0)
        self.refusal = Refusal(run, number, code, message)


class _FrameHeader(Header, frozen=True, tag="frame", omit_defaults=True):
    tiles: int
    users: int
    cells: int
    antennas: int
    power_dbm: float
    noise_dbm: float
    bandwidth_hz: float
    tiles_per_user: list[int] | None = None
    frequency_hz: float | None = None
    weights: list[float] | None = None


class _SharedFrameHeader(_FrameHeader, frozen=True, tag="shared_frame", omit_defaults=True):
    """A type of its own, since an older controller would ignore a new key, and decide wrongly."""

    precoder: Precoder | None = None


class _ApplyHeader(Header, frozen=True, tag="apply", omit_defaults=True):
    restore: bool = False


_RequestHeader = Hello | Claim | Release | _FrameHeader | _SharedFrameHeader | _ApplyHeader | Query
_REQUESTS: msgspec.json.Decoder[_RequestHeader] = msgspec.json.Decoder(_RequestHeader)
_REPLIES: msgspec.json.Decoder[Reply] = msgspec.json.Decoder(Reply)


def encode(message: Request | Reply) -> bytes:
    if isinstance(message, Apply):
        return _pack(_ApplyHeader(message.run, message.number, message.restore)) + message.cells
    if not isinstance(message, Frame):
        return _pack(message)
    channels = message.channels
    header = _FrameHeader(
        message.run,
        message.number,
        channels.tiles,
        channels.users,
        channels.cells,
        channels.antennas,
        channels.power_dbm,
        channels.noise_dbm,
        channels.bandwidth_hz,
        channels.tiles_per_user.tolist(),
        channels.frequency_hz,
        None if channels.weights is None else channels.weights.tolist(),
    )
    if channels.access == "shared":
        header = _SharedFrameHeader(**msgspec.structs.asdict(header), precoder=channels.precoder)
    arrays = channels.direct, channels.tile_user, channels.bs_tile
    return b"".join([_pack(header), *(each.astype(_COMPLEX, copy=False).data for each in arrays)])


def decode_request(data: bytes | memoryview) -> Request:
    """A frame's arrays are views of `data`, unless they lie unaligned in it."""
    text, payload = _unpack(data, MAX_REQUEST_HEADER_BYTES)
    header = _parse(_REQUESTS, text)
    if not header.run:
        raise WireError(Code.MALFORMED, "the run id is empty.", header)
    if isinstance(header, _ApplyHeader):
        return Apply(header.run, header.number, bytes(payload), header.restore)
    if not isinstance(header, _FrameHeader):
        return header
    try:
        return Frame(header.run, header.number, _channels(header, payload))
    except InputError as error:
        raise WireError(Code.BAD_FRAME, str(error), header) from None


def decode_reply(data: bytes | memoryview) -> Reply:
    text, _ = _unpack(data, MAX_MESSAGE_BYTES)
    return _parse(_REPLIES, text)


def _pack(header: Header) -> bytes:
    text = msgspec.json.encode(header)
    text += b" " * (-(_PREFIX.size + len(text)) % _ALIGNMENT)
    return _PREFIX.pack(_MAGIC, VERSION, len(text)) + text


def _unpack(data: bytes | memoryview, max_header_bytes: int) -> tuple[memoryview, memoryview]:
    view = memoryview(data)
    if len(view) < _PREFIX.size or view[: len(_MAGIC)] != _MAGIC:
        raise WireError(Code.MALFORMED, "the message does not start with the 12-byte IRSB prefix.")
    _, version, length = _PREFIX.unpack_from(view)
    if version != VERSION:
        raise WireError(
            Code.UNKNOWN_VERSION,
            f"backhaul version {version} is unknown to an end that speaks version {VERSION}. "
            "Upgrade the older one.",
        )
    rest = view[_PREFIX.size :]
    if length > (room := min(len(rest), max_header_bytes)):
        raise WireError(Code.MALFORMED, f"the header claims {length} bytes; at most {room} fit.")
    return rest[:length], rest[length:]


def _parse(decoder: msgspec.json.Decoder[Any], text: memoryview) -> Any:
    try:
        return decoder.decode(text)
    except _UNREADABLE as error:
        message = f"the header is wrong: {str(error)[:200]}."
    try:  # The refusal is of more use if it says which request it is about.
        header = msgspec.json.decode(text, type=Header)
    except _UNREADABLE:
        header = None
    raise WireError(Code.MALFORMED, message, header)


def _channels(header: _FrameHeader, payload: memoryview) -> Channels:
    tiles, users, cells, antennas = header.tiles, header.users, header.cells, header.antennas
    check_size(tiles=tiles, users=users, cells=cells, antennas=antennas)
    shapes = (users, antennas), (tiles, users, cells), (tiles, cells, antennas)
    first, second, count = itertools.accumulate(map(math.prod, shapes))
    if len(payload) != (size := count * _COMPLEX.itemsize):
        raise InputError(f"arrays of the shapes {shapes} take {size} bytes, not {len(payload)}.")
    values = np.frombuffer(payload, _COMPLEX)
    values = values.astype(np.complex64, copy=not values.flags.aligned)
    return Channels(
        values[:first].reshape(shapes[0]),
        values[first:second].reshape(shapes[1]),
        values[second:].reshape(shapes[2]),
        header.power_dbm,
        header.noise_dbm,
        header.bandwidth_hz,
        header.tiles_per_user,
        header.frequency_hz,
        "shared" if isinstance(header, _SharedFrameHeader) else "separate",
        getattr(header, "precoder", None),
        header.weights,
    )
