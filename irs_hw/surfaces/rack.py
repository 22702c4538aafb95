"""The boards behind a surface, whether this program drives them or another."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from irs_hw.board import Proof
from irs_hw.errors import BoardError, MismatchError
from irs_hw.layout import Layout, Table

Status = Literal[
    "confirmed", "acknowledged", "sent", "mismatch", "unreachable", "unknown", "dry-run"
]


class BoardReport(NamedTuple):
    """As a TileReport, for a whole board."""

    status: Status
    table: Table | None
    detail: str = ""
    wrong: NDArray[np.bool_] | None = None
    """For a mismatch, the cells that are not known to be right."""

    @classmethod
    def of(cls, error: BoardError, wanted: Table) -> "BoardReport":
        if isinstance(error, MismatchError):
            return cls("mismatch", error.held, str(error), error.held != wanted)
        return cls("unreachable", None, str(error))


class Rack(ABC):
    """Open boards. Each list has an entry for each, and tables are in a board's own orientation.

    Attributes:
        layouts: Their cells.
        serial_numbers: None for a board that did not open.
        readable: Whether each can tell its table.
    """

    layouts: list[Layout]
    serial_numbers: list[str | None]
    readable: list[bool]

    @abstractmethod
    def proofs(self) -> list[Proof | None]: ...

    @abstractmethod
    def wire_times_s(self) -> list[float]: ...

    @abstractmethod
    def write(self, tables: Sequence[Table]) -> list[BoardReport]:
        """Apply tables that fit the layouts, side by side."""

    @abstractmethod
    def read(self) -> list[BoardReport]:
        """Ask the boards that can be read; of the others, tell what they were last sent."""

    @abstractmethod
    def recall(self) -> list[BoardReport]:
        """What is known without asking a board."""

    @abstractmethod
    def true_tables(self) -> list[Table | None]: ...

    @abstractmethod
    def close(self) -> None: ...

    def relay(self) -> None:  # noqa: B027
        """A controller serves these boards from now on, so every fault must become a report."""

    def hosts(self) -> list[str]:
        """What identifies each other program through which the boards are reached."""
        return []
