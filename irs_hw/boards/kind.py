"""What a kind of board must provide."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from irs_hw.driver import Driver
from irs_hw.layout import Layout, Table


class Cells(Protocol):
    """What an emulated firmware drives. `table` is what it can report of them."""

    layout: Layout
    table: Table

    def latch(self, table: Table) -> None: ...

    def clear(self) -> None: ...


class Reply(NamedTuple):
    """An emulated firmware's answer, where plain bytes say too little."""

    data: bytes
    after_s: float = 0
    """How long the board works before it answers."""


class Firmware(Protocol):
    """The board's side of a protocol, without I/O."""

    def start(self) -> bytes:
        """Forget everything, as at power-on, and return what the board then prints."""

    def receive(self, data: bytes) -> Iterator[bytes | Reply]:
        """Carry out each command that `data` completes, and yield its answer."""


@dataclass(frozen=True)
class Kind:
    baud: int
    layout: Layout
    driver: Callable[[], Driver]
    firmware: Callable[[Cells, str], Firmware]
    """Takes the cells and the serial number; raises InputError for those it cannot have."""
    reports_layout: bool = False
    """Whether each board has a layout and tiles of its own. Then `layout` is only the usual one."""
    deaf_while_busy: bool = False
    """Whether bytes are lost from the end of a command to the end of its answer."""
