"""What a kind of board must provide."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from irs_hw.driver import Driver
from irs_hw.layout import Layout, Table


class Cells(Protocol):
    """The shift registers behind an emulated firmware."""

    layout: Layout
    table: Table

    def latch(self, table: Table) -> None: ...

    def clear(self) -> None: ...


class Firmware(Protocol):
    """The board's side of a protocol, without I/O."""

    def start(self) -> bytes:
        """Forget everything, as at power-on, and return what the board then prints."""

    def receive(self, data: bytes) -> Iterator[bytes]:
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
