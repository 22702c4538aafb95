"""The five messages of the backhaul. Readers ignore keys that they do not know."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from msgspec import Meta, Struct

from protocol.channels import MAX_DIMENSIONS, Channels
from protocol.tiles import Tile

UNCONFIRMED = ("acknowledged", "sent")
"""The statuses of a tile that was served as well as its board can prove, without a read-back."""


class Code(StrEnum):
    """Why a request was refused."""

    MALFORMED = "malformed"
    UNKNOWN_VERSION = "unknown_version"
    BAD_FRAME = "bad_frame"
    STALE = "stale"
    UNKNOWN_RUN = "unknown_run"
    RUN_ENDED = "run_ended"
    TAKEN_OVER = "taken_over"
    POLICY_FAILED = "policy_failed"
    INTERNAL = "internal"


class Header(Struct, frozen=True):
    """A reply repeats the run and number of its request."""

    run: Annotated[str, Meta(max_length=64)]
    number: Annotated[int, Meta(ge=0, le=2**53)]


class Hello(Header, frozen=True, tag="hello"):
    """Opens a run, and ends the one before."""


class Welcome(Header, frozen=True, tag="welcome"):
    tiles: Annotated[tuple[Tile, ...], Meta(min_length=1, max_length=MAX_DIMENSIONS["tiles"])]
    max_message_bytes: int
    max_dimensions: dict[str, int]


@dataclass(frozen=True)
class Frame:
    """Channels to decide on. The only message that is more than its header."""

    run: str
    number: int
    channels: Channels


class TileResult(Struct, frozen=True):
    status: str
    states: list[Annotated[int, Meta(ge=0, le=255)]] | None
    """Cell by cell, what the board says it holds; None if that is unknown.

    For `acknowledged` and `sent`, what it was sent.
    """
    detail: str = ""

    @property
    def served(self) -> bool:
        """Whether the status is the best that the board can give."""
        return self.status == "confirmed" or self.status in UNCONFIRMED


class Answer(Header, frozen=True, tag="answer"):
    association: list[int]
    source: str
    fallback: str | None
    decision_ms: Annotated[float, Meta(ge=0)]
    write_ms: Annotated[float, Meta(ge=0)]
    tiles: list[TileResult]


class Refusal(Header, frozen=True, tag="error"):
    code: str
    message: str


Request = Hello | Frame
Reply = Welcome | Answer | Refusal
