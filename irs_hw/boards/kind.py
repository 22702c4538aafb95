"""What a kind of board must provide."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from irs_core.array_types import ComplexArray, FloatArray
from irs_hw.boards.guarded import GuardedDriver
from irs_hw.driver import Driver
from irs_hw.layout import Layout, Table
from irs_hw.wiring import Wiring


class Cells(Protocol):
    """The cells that an emulated firmware drives. Emulated faults act on them.

    Attributes:
        layout: Their rows, columns and states.
        table: What the firmware can report of them, (rows, columns).
    """

    layout: Layout
    table: Table

    def latch(self, table: Table) -> None:
        """Switch all cells at once.

        Args:
            table: Their new state numbers, (rows, columns).
        """

    def clear(self) -> None:
        """Set every cell to state 0, as at power-on."""


class FirmwareReply(NamedTuple):
    """An emulated firmware's answer, where plain bytes say too little."""

    data: bytes
    after_s: float = 0
    """How long the board works before it answers."""
    then: Literal["hang up", "stop"] | None = None
    """What a server does next: close this connection, or end altogether."""


class Firmware(Protocol):
    """The board's side of a protocol, for an emulator: bytes in and bytes out, without I/O."""

    def start(self) -> bytes:
        """Forget everything, as at power-on, and return what the board then prints."""

    def receive(self, data: bytes) -> Iterator[bytes | FirmwareReply]:
        """Carry out each command that has now arrived in full.

        Args:
            data: The next bytes from the host, cut anywhere. Keep an unfinished command for later.

        Yields:
            The answer to each command, or b"" for one that has none.
        """


@dataclass(frozen=True, kw_only=True)
class Habits:
    """How an emulated board treats its line."""

    deaf_while_busy: bool = False
    """Whether bytes are lost from the end of a command to the end of its answer."""
    pause_s: float | None = None
    """After so long without bytes, and at each new connection, the firmware receives b""."""
    greeting: bytes = b""
    """What a server says to each new connection."""
    resets_on_open: bool = False
    start_s: float = 0
    """How long it hears nothing after a restart."""


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of board: either a protocol on a line, or a function that opens one by other means.

    A plug-in names one in the entry-point group `irs_lab.boards`.

    Attributes:
        baud: Of its serial line; 0 for a network.
        layout: Its cells. None if only an open board can tell.
        driver: Makes the host's side of the protocol, an `irs_hw.driver.Driver`.
        firmware: Makes the board's side, for an emulator, from the `Cells` and a serial number.
            It raises InputError for those that the board cannot have.
        reports_layout: Whether each board has a layout of its own. Then `layout` is the usual one.
        open: In place of a driver: takes the text after `KIND:`, and returns a Board, or an
            object as `Mount.of` takes it.
        line: What the driver speaks over: "serial", "tcp" or "udp". A serial line may also be
            reached through a socket.
        survives_garbage: Whether stray bytes and half messages are sure to leave its table alone.
            The conformance suite sends some only if so.
        states: What each state reflects, (S,) complex. None for ideal states.
    """

    baud: int = 0
    layout: Layout | None = None
    driver: Callable[[], Driver] | None = None
    firmware: Callable[[Cells, str], Firmware] | None = None
    _: KW_ONLY
    reports_layout: bool = False
    open: Callable[[str], object] | None = None
    line: Literal["serial", "tcp", "udp"] = "serial"
    survives_garbage: bool = True
    states: ComplexArray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class FullKind(Kind):
    """A Kind as it is used here, with what only our own kinds set. No plug-in may rely on it.

    Attributes:
        habits: Those of its emulator.
        wiring: The order of cells on the line, where a user may have got it wrong.
        volts: Each state's bias, (S,), for varactors.
        configure: Takes the settings in `PORT?NAME=VALUE&...`, and returns the kind so set.
        part: Which of the boards behind one port this is, if several share its connection.
        serves_one_client: Whether its server leaves a connection waiting, unread, until the one
            before has ended, and closes one that ends without a byte.
        answer_port: The UDP port of this computer that the board answers to, if not the sender's.
        locate: Takes a port from a file, and that file's folder; makes paths in it absolute.
    """

    habits: Habits = Habits()
    wiring: Wiring | None = None
    volts: FloatArray | None = None
    configure: "Callable[[Mapping[str, str]], FullKind] | None" = None
    part: str | None = None
    serves_one_client: bool = False
    answer_port: int | None = None
    locate: Callable[[str, Path], str] | None = None

    @classmethod
    def of(cls, kind: Kind) -> "FullKind":
        if isinstance(kind, FullKind):
            return kind
        given = {one.name: getattr(kind, one.name) for one in fields(Kind)}
        if kind.driver:  # Our own drivers know their protocols' echoes and late answers.
            given["driver"] = partial(GuardedDriver, kind.driver)
        return cls(**given)

    @property
    def reports_tiles(self) -> bool:
        return self.reports_layout and self.driver is not None

    @property
    def is_unreadable(self) -> bool:
        """Whether that is known without opening a board."""
        return self.driver is not None and not self.driver().readable
