"""The messages of the backhaul. Readers ignore keys that they do not know."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType

from protocol.boards import BoardDescription
from protocol.channels import MAX_DIMENSIONS, Channels
from protocol.tiles import Tile

UNCONFIRMED = ("acknowledged", "sent")
"""The statuses of a tile that was served as well as its board can prove, without a read-back."""

HOLD_S = 10.0
"""How long a silent run counts as having the surface, unless its claim says otherwise."""
MAX_HOLD_S = 3600

_Tiles = Annotated[tuple[Tile, ...], Meta(min_length=1, max_length=MAX_DIMENSIONS["tiles"])]
_States = list[Annotated[int, Meta(ge=0, le=255)]]
_Time = Annotated[float, Meta(ge=0)]


class Code(StrEnum):
    """Why a request was refused."""

    MALFORMED = "malformed"
    UNKNOWN_VERSION = "unknown_version"
    BAD_FRAME = "bad_frame"
    BAD_TABLE = "bad_table"
    STALE = "stale"
    UNKNOWN_RUN = "unknown_run"
    RUN_ENDED = "run_ended"
    TAKEN_OVER = "taken_over"
    IN_USE = "in_use"
    STARTING = "starting"
    POLICY_FAILED = "policy_failed"
    INTERNAL = "internal"


class Header(Struct, frozen=True):
    """A reply repeats the run and number of its request."""

    run: Annotated[str, Meta(max_length=64)]
    number: Annotated[int, Meta(ge=0, le=2**53)]


class Hello(Header, frozen=True, tag="hello"):
    """Opens a run, and ends the one before."""


class Claim(Header, frozen=True, tag="claim"):
    """As a hello, but without `take_over` it is refused while another run has the surface."""

    take_over: bool = False
    hold_s: Annotated[float, Meta(ge=0, le=MAX_HOLD_S)] = HOLD_S


class Welcome(Header, frozen=True, tag="welcome"):
    tiles: _Tiles
    max_message_bytes: int
    max_dimensions: dict[str, int]
    hold_s: _Time | None = None
    """None from release 1.0, which knows only hellos and frames."""


class Release(Header, frozen=True, tag="release"):
    """Leaves the surface to others, until the run writes again."""


class Released(Header, frozen=True, tag="released"):
    pass


@dataclass(frozen=True)
class Frame:
    """Channels to decide on."""

    run: str
    number: int
    channels: Channels


class TileResult(Struct, frozen=True):
    """What a controller reports of one tile.

    Attributes:
        status: "confirmed" if the board gave the table back, "acknowledged" if it only said yes,
            and "sent" if it never answers. "mismatch" and "unreachable" are failures.
        states: The state number of each cell, row by row, as the board reports them; None if
            unknown. For "acknowledged" and "sent", what it was sent.
        detail: Why the tile is not served, for people.
    """

    status: str
    states: _States | None
    detail: str = ""

    @property
    def served(self) -> bool:
        """Whether the status is the best that the board can give."""
        return self.status == "confirmed" or self.status in UNCONFIRMED


class Answer(Header, frozen=True, tag="answer"):
    """A controller's answer to a frame, from `Client.exchange`.

    Attributes:
        run: The id of the client's run, as in the request.
        number: The request's number in that run.
        association: The user of each of the I tiles, from 0. All are -1 if a policy set the cells
            itself.
        source: The policy that decided, such as "fnn" for the network or "co" for the solver.
        fallback: Why the solver decided in the network's place, or None.
        decision_ms: How long deciding took.
        write_ms: How long writing and verifying took.
        tiles: For each tile, its status and the states that it holds.
    """

    association: list[int]
    source: str
    fallback: str | None
    decision_ms: _Time
    write_ms: _Time
    tiles: list[TileResult]


@dataclass(frozen=True)
class Apply:
    """Tables to write as they are. It counts as a frame of its run."""

    run: str
    number: int
    cells: bytes
    """A state's number for each cell, tile after tile."""
    restore: bool = False
    """Whether only the hardware's own groups must be kept."""


class Applied(Header, frozen=True, tag="applied"):
    """A controller's answer to given tables, from `Client.apply`.

    Attributes:
        run: The id of the client's run, as in the request.
        number: The request's number in that run.
        write_ms: How long writing and verifying took.
        tiles: For each tile, its status and the states that it holds.
    """

    write_ms: _Time
    tiles: list[TileResult]


class Describe(Header, frozen=True, tag="describe"):
    """Asks for the boards, and opens no run."""


class Description(Header, frozen=True, tag="description"):
    """A controller's boards and limits, from `Client.describe`.

    Attributes:
        run: The id of the client's run, as in the request.
        number: The request's number in that run.
        instance: Changes when the controller restarts.
        frequency_hz: The carrier that the controller was started with, if any.
        boards: Each board, in the controller's order.
        tiles: Those of the first board, row by row, then those of the second, and so on.
        max_message_bytes: The largest request that it takes.
        max_dimensions: The most "tiles", "users", "cells" and "antennas" that a frame may have.
        behind: The `instance` of each other controller through which it reaches its boards. If
            there is none, `msgspec.UNSET`, which is false.
    """

    instance: str
    frequency_hz: float | None
    boards: Annotated[tuple[BoardDescription, ...], Meta(min_length=1)]
    tiles: _Tiles
    max_message_bytes: int
    max_dimensions: dict[str, int]
    behind: tuple[str, ...] | UnsetType = UNSET


class _Query(Header, frozen=True):
    """Asks what the boards hold, and opens no run."""

    truth: bool = False
    """Whether to add what emulated cells truly hold."""


class Watch(_Query, frozen=True, tag="watch"):
    """Answered from the controller's memory."""


class Read(_Query, frozen=True, tag="read"):
    """Answered once each board that can be read was asked."""


class LastFrame(Struct, frozen=True):
    """The newest frame that a controller decided, for whichever client.

    Attributes:
        association: The user of each tile, from 0; all -1 if a policy set the cells itself.
        source: The policy that decided, such as "fnn" or "co".
        fallback: Why the solver decided in the network's place, or None.
        decision_ms: How long deciding took.
        write_ms: How long writing and verifying took.
        age_s: How long ago it was written.
        live: False once other tables have replaced its own.
    """

    association: list[int]
    source: str
    fallback: str | None
    decision_ms: _Time
    write_ms: _Time
    age_s: _Time
    live: bool


class View(Header, frozen=True, tag="view"):
    """What a controller's boards hold, and what it has done since it started.

    Attributes:
        run: The id of the client's run, as in the request.
        number: The request's number in that run.
        instance: Changes when the controller restarts.
        holder: Who has the surface: "nobody", "you" or "other".
        tiles: Each tile's status and states. The status may also be "unknown".
        frame: The last frame's association, who decided it, and its timings; None before any.
        writes: How many frames and given tables were written.
        sources: How many frames each policy decided.
        fallbacks: How often the solver decided in the network's place, by reason.
        truth: If asked for: for each tile, what its cells hold if they are emulated, else None.
    """

    instance: str
    holder: str
    tiles: list[TileResult]
    frame: LastFrame | None
    writes: int
    sources: dict[str, int]
    fallbacks: dict[str, int]
    truth: list[_States | None] | None = None


class Refusal(Header, frozen=True, tag="error"):
    code: str
    message: str


Write = Frame | Apply
Query = Describe | Watch | Read
Request = Hello | Claim | Release | Write | Query
Reply = Welcome | Released | Answer | Applied | Description | View | Refusal
