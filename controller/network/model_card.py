"""What a model file says about itself: JSON in the TFLite metadata, sealed by a digest."""

import hashlib
import struct
from collections.abc import Iterator
from typing import Annotated, Any

import msgspec
from flatbuffers.table import Table
from msgspec import Meta, Struct

from controller.network.features import Preprocessing
from irs_core.errors import InputError

FORMAT_VERSION = 1
METADATA_NAME = "irs-lab"
MAX_MODEL_BYTES = 16 * 2**20
UNSEALED = "0" * 64

# Where the TFLite schema puts the few fields that lead to the card.
_MODEL_BUFFERS, _MODEL_METADATA = 12, 16
_METADATA_NAME, _METADATA_BUFFER = 4, 6
_BUFFER_DATA = 4

_Count = Annotated[int, Meta(ge=1, le=256)]


class ProblemSize(Struct, frozen=True, order=True):
    """A size of (P1). There is one quota for each user, in rising order."""

    tiles: _Count
    quotas: tuple[int, ...]


class SelfTest(Struct, frozen=True):
    """Gains, and what the network answered to them where it was trained."""

    reflected: list[list[float]]
    direct: list[float]
    quotas: list[int]
    output: list[float]


class Card(Struct, frozen=True, kw_only=True):
    format_version: int = FORMAT_VERSION
    sha256: str = UNSEALED  # Of the whole file, with this value unsealed.
    network: str
    preprocessing: Preprocessing
    shape: tuple[_Count, _Count]  # Tiles and users of the input; smaller problems are padded.
    serves: Annotated[list[ProblemSize], Meta(min_length=1)]
    threshold: Annotated[float, Meta(ge=0)]
    training: dict[str, Any]
    scores: dict[str, Any]
    self_tests: Annotated[list[SelfTest], Meta(min_length=1)]


class _Version(Struct):
    format_version: int


def seal(content: bytes) -> bytes:
    """Put the digest into a file whose card is still unsealed."""
    digest = hashlib.sha256(content).hexdigest()
    return content.replace(f'"{UNSEALED}"'.encode(), f'"{digest}"'.encode())


def read_card(content: bytes, source: str) -> Card:
    """The card of an intact file. Asked before any runtime, which a damaged file can crash."""
    if content[4:8] != b"TFL3":
        raise InputError(f"{source} is not a TFLite model. `irs train` makes one.")
    try:
        text = _metadata(content, METADATA_NAME)
    except (struct.error, TypeError, IndexError):
        raise _damaged(source, "it is cut short or garbled") from None
    if text is None:
        raise InputError(
            f"{source} is a TFLite model without IRS Lab's metadata, so it is foreign or damaged. "
            "Use a model from `irs train`."
        )
    try:
        version = msgspec.json.decode(text, type=_Version).format_version
        if version > FORMAT_VERSION:
            raise InputError(
                f"{source} has model format version {version}, but this release reads up to "
                f"{FORMAT_VERSION}. Upgrade irs-lab."
            )
        card = msgspec.json.decode(text, type=Card)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise _damaged(source, f"its metadata is unreadable ({error})") from None
    unsealed = content.replace(f'"{card.sha256}"'.encode(), f'"{UNSEALED}"'.encode())
    if hashlib.sha256(unsealed).hexdigest() != card.sha256:
        raise _damaged(source, "its checksum does not match")
    return card


def _damaged(source: str, sign: str) -> InputError:
    return InputError(f"{source} is damaged: {sign}. Copy it again, or train it again.")


def _metadata(content: bytes, name: str) -> bytes | None:
    model = Table(content, struct.unpack_from("<I", content)[0])
    for entry in _tables(model, _MODEL_METADATA):
        if _bytes(entry, _METADATA_NAME) == name.encode():
            (index,) = struct.unpack_from("<I", content, entry.Pos + entry.Offset(_METADATA_BUFFER))
            return _bytes(list(_tables(model, _MODEL_BUFFERS))[index], _BUFFER_DATA)
    return None


def _tables(table: Table, field: int) -> Iterator[Table]:
    if offset := table.Offset(field):
        for index in range(table.VectorLen(offset)):
            yield Table(table.Bytes, table.Indirect(table.Vector(offset) + 4 * index))


def _bytes(table: Table, field: int) -> bytes:
    offset = table.Offset(field)
    return table.String(table.Pos + offset) if offset else b""
