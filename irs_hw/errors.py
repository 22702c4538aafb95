"""What can go wrong with boards, sorted by what the caller can do about it."""

import logging

import numpy as np

from irs_core.errors import IrsError
from irs_hw.layout import Layout, Table

_log = logging.getLogger(__name__)

COUNTING_ADVICE = "Does it count its beams from 0?"


class BoardError(IrsError):
    """A board could not be reached or did not answer. What it holds is unknown."""


class RefusedError(BoardError):
    """The board is there, but said no to a table. What it holds is unknown."""


class MismatchError(BoardError):
    """The board answers, but after every retry it holds another table than the one written.

    Args:
        message: Which board, and where the tables differ.
        held: What it holds, (rows, columns). It is also an attribute.
    """

    def __init__(self, message: str, held: Table) -> None:
        super().__init__(message)
        self.held = held


def mismatch(name: str, layout: Layout, wanted: Table, held: Table, advice: str) -> MismatchError:
    if beams := layout.beams:
        found = f"beam {beams.number(held)}, not beam {beams.number(wanted)}"
        return MismatchError(f"{name} holds {found}.\n{advice}", held)
    wrong = np.argwhere(held != wanted)
    return MismatchError(
        f"{name} holds another table: {len(wrong)} of {held.size} cells differ, the first at "
        f"[{wrong[0, 0]}, {wrong[0, 1]}].\n{advice}",
        held,
    )


def warn_of_echo(name: str, advice: str) -> None:
    _log.warning(
        "%s answered with our own bytes, as an echo would, so that answer proves nothing.\n%s",
        *(name, advice),
    )
